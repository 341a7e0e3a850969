"""How people and programs spell numbers, logicals and missing values in a cell."""

import re

import numpy as np

# Missing in any column.
MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NULL", "null", "\\N", "."}
)
# Missing among numbers, in any case. Among labels these can be real: "none", "-", "Na".
MISSING_NUMBER = frozenset(spelling.lower() for spelling in MISSING) | frozenset(
    {"none", "nil", "missing", "n.a.", "n.a", "-", "--", "---", "–", "—", "?", "..", "-nan"}
)
LOGICALS = {
    **dict.fromkeys(("TRUE", "True", "true", "T"), True),
    **dict.fromkeys(("FALSE", "False", "false", "F"), False),
}

_NUMBER = re.compile(
    r"\s*[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)\s*", re.IGNORECASE
)
_LOCAL_NUMBER = re.compile(r"\s*[-+−]?(?:[0-9]{1,3}(?:[.,'’\s][0-9]{3})+|[0-9]+)(?:[.,][0-9]+)?\s*")
_QUANTITY = re.compile(r"\s*[-+−(]?[$€£¥]?\s?-?[0-9]+(?:[.,][0-9]+)*\s?[^\d]{0,8}")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ T]\d.*)?")


def is_number(cell: str) -> bool:
    """Whether R's as.numeric and Python's float both read it."""
    return _NUMBER.fullmatch(cell) is not None


def resembles_number(cell: str) -> bool:
    """Also with a decimal comma or grouped thousands."""
    return is_number(cell) or _LOCAL_NUMBER.fullmatch(cell) is not None


def resembles_quantity(cell: str) -> bool:
    """Also with a currency before it or a unit after it."""
    return _QUANTITY.fullmatch(cell) is not None


def resembles_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def is_missing_number(cell: str) -> bool:
    return cell.strip().lower() in MISSING_NUMBER


def is_mostly_numeric(is_numeric: np.ndarray, is_stray: np.ndarray, codes: np.ndarray) -> bool:
    """Whether text in a column is a slip among numbers. The masks are of its distinct cells.

    Either count can decide: most rows of a measurement may say "<LOD".
    """
    if is_numeric.sum() > is_stray.sum():
        return True
    return bool(is_numeric.any() and is_numeric[codes].sum() >= is_stray[codes].sum())
