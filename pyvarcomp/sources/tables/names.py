"""R's rules for names, which read.csv applies to a header and formulas then use."""

import re

_RESERVED = frozenset(
    {"if", "else", "repeat", "while", "function", "for", "next", "break", "in"}
    | {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"}
)


def syntactic_name(name: str) -> str:
    """
    >>> [syntactic_name(name) for name in ("soil pH", "2020", "in", "yield")]
    ['soil.pH', 'X2020', 'in.', 'yield']
    """
    prefix = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return prefix + re.sub(r"[^\w.]", ".", name) + "." * (name in _RESERVED)


def is_syntactic(name: str) -> bool:
    return syntactic_name(name) == name
