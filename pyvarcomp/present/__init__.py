"""What a person sees. Everything here reads a typed result; nothing here proves."""
