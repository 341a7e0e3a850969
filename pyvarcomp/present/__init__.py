"""What a person sees. Everything here reads a certificate's record; nothing here proves."""
