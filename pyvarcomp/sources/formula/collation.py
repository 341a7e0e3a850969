"""The order in which R sorts text, which decides a factor's reference level.

This follows Unicode's default collation, as R does in English and most other locales:
punctuation, then digits, then letters; accents only break ties, and after them case.
"""

import unicodedata

_BEFORE_LETTERS = "\t\n\r _-–—,;:!?.'’\"()[]{}§@*/\\&#%`^°+±<=>|~≤≥$£€0123456789"
_RANKS = {ord(character): rank for rank, character in enumerate(_BEFORE_LETTERS)}
# Letters that have no decomposition, yet sort as a plain letter with a mark.
_MARKED = str.maketrans(
    {"ø": "o\u0338", "ł": "l\u0335", "đ": "d\u0335", "æ": "a\u036fe", "œ": "o\u036fe"}
)
_ACCENT_RANKS = {
    ord(mark): rank for rank, mark in enumerate("\u0301\u0300\u0306\u0302\u030c\u030a", 0x200)
}


def collation_key(label: str) -> tuple[str, str, str]:
    """
    >>> sorted(["B", "a", "A", "é", "f", "a_1", "a1"], key=collation_key)
    ['a', 'A', 'a_1', 'a1', 'B', 'é', 'f']
    """
    accented = letters = label.casefold()
    if not label.isascii():
        accented = unicodedata.normalize("NFKD", accented).translate(_MARKED)
        letters = "".join(c for c in accented if not unicodedata.combining(c))
        accented = accented.translate(_ACCENT_RANKS)
    return letters.translate(_RANKS), accented, label.swapcase()
