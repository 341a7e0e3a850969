"""Sources: each turns what a user has into a `Design`, or into exact statistics."""
