"""Cells as correctly rounded doubles, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from pyvarcomp.design import Floats

MARKS = (".", ",")

_TYPOGRAPHY = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")
_PLAIN_CHARACTERS = b"0123456789+-eE \t"
_UNDECIDED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _pattern(mark: str) -> re.Pattern[str]:
    group = "[" + ("," if mark == "." else ".") + "'’ \xa0\u2009\u202f]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    body = rf"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?"
    return re.compile(rf"[-+]?(?:{body}|inf|infinity)", re.IGNORECASE)


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}
_NOT_PYTHON = re.compile(r"[^0-9A-Za-z+\-.,]")


def parse_number(cell: str, mark: str) -> float | None:
    """
    >>> parse_number("1.234,5", ","), parse_number("1,234", "."), parse_number("1,23", ".")
    (1234.5, 1234.0, None)
    """
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    cell = cell.replace(",", "") if mark == "." else cell.replace(".", "").replace(",", ".")
    return float(_NOT_PYTHON.sub("", cell))


def parse_plain(cells: Sequence[str], mark: str) -> Floats | None:
    """All cells at once, if each is digits with at most a sign, the mark and an exponent."""
    joined = "\n".join(cells)
    if joined.encode().translate(None, _PLAIN_CHARACTERS + mark.encode() + b"\n"):
        return None
    if mark == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.fromiter(map(float, cells), dtype=np.float64, count=len(cells))
    except ValueError:
        return None


def is_undecided(cell: str) -> bool:
    """Whether the one separator could be a decimal mark or group thousands, as in 1,234."""
    return _UNDECIDED.fullmatch(cell.strip()) is not None


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks under which alone some cell is a number."""
    shown = set()
    for cell in cells:
        readable = [mark for mark in MARKS if parse_number(cell, mark) is not None]
        if len(readable) == 1:
            shown.add(readable[0])
    return shown
