"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Names come from users' files, and a control character could rewrite the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
