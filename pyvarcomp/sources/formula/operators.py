"""R's arithmetic, comparisons and logic on whole columns, with its rules for missing values."""

from collections.abc import Callable

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError, FormulaError
from pyvarcomp.sources.formula.expressions import number_text
from pyvarcomp.sources.formula.values import (
    Factor,
    Logical,
    Numbers,
    Value,
    as_factor,
    missing_rows,
    per_row,
)
from pyvarcomp.sources.tables.spellings import is_number, resembles_date

MAX_SEQUENCE = 100_000


def numbers(value: Value) -> Floats:
    if isinstance(value, Factor):
        example = next((level for level in value.levels if not is_number(level)), None)
        if example is None:
            raise DataError(
                "numbers are needed, and these are labels; convert them with "
                "as.numeric(as.character(x))"
            )
        raise DataError(f"numbers are needed, not labels such as {example!r}; use a numeric column")
    if value.values.ndim > 1:
        raise FormulaError("a function that gives several columns can only be a predictor")
    return value.values


def scalar(value: Value, what: str) -> float:
    if isinstance(value, Factor) or value.values.shape != (1,) or np.isnan(value.values[0]):
        raise FormulaError(f"{what} must be a single value")
    return float(value.values[0])


def check_lengths(*values: Value) -> None:
    if len({len(value) for value in values} - {1}) > 1:
        raise FormulaError("its parts differ in length; to test for several values use %in%")


def power(base: Floats, exponent: Floats) -> Floats:
    # A square is one correctly rounded product, as in R; pow() need not be.
    return base * base if exponent.shape == (1,) and exponent[0] == 2 else base**exponent


_ARITHMETIC: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def unary(symbol: str, operand: Value) -> Value:
    if symbol == "(":
        return operand
    values = numbers(operand)
    if symbol == "!":
        return Logical(np.where(np.isnan(values), np.nan, values == 0))
    return Numbers(-values if symbol == "-" else values)


def binary(symbol: str, left: Value, right: Value) -> Value:
    if symbol == "%in%":
        return _membership(left, right)
    if symbol == ":":
        return _sequence(left, right)
    check_lengths(left, right)
    if symbol in _ARITHMETIC:
        return Numbers(_ARITHMETIC[symbol](numbers(left), numbers(right)))
    missing = missing_rows(left) | missing_rows(right)
    if symbol in _COMPARISONS:
        return Logical(
            np.where(missing, np.nan, _COMPARISONS[symbol](*_ranks(symbol, left, right)))
        )
    # One FALSE settles &, and one TRUE settles |, even beside a missing value.
    decisive = float(symbol == "|")
    settled = (np.abs(np.sign(numbers(left))) == decisive) | (
        np.abs(np.sign(numbers(right))) == decisive
    )
    return Logical(np.where(settled, decisive, np.where(missing, np.nan, 1 - decisive)))


def _ranks(symbol: str, left: Value, right: Value) -> tuple[Floats, Floats]:
    """Numbers that compare as the two values do."""
    if not (isinstance(left, Factor) or isinstance(right, Factor)):
        return numbers(left), numbers(right)
    first, second = _labels(left), _labels(right)
    for numeric, quoted in ((first, right), (second, left)):
        if isinstance(quoted, Factor) and quoted.is_text:
            _check_spelling(numeric.levels, quoted.levels)
    levels = tuple(dict.fromkeys(first.levels + second.levels))
    if symbol not in ("==", "!="):
        scale = first if first.ordered else second
        if not scale.ordered or len(levels) > len(scale.levels):
            raise DataError(
                f"{symbol} compares numbers, or an ordered factor with one of its levels; "
                "for other labels use == or %in%"
            )
        levels = scale.levels
    rank = {level: index for index, level in enumerate(levels)}
    return (
        per_row(first, [rank[level] for level in first.levels]),
        per_row(second, [rank[level] for level in second.levels]),
    )


def _check_spelling(numeric: tuple[str, ...], quoted: tuple[str, ...]) -> None:
    """R spells a date or an integer by its type. A number here has none, and would never match."""
    if not (numeric and all(map(is_number, numeric))):
        return
    for text in sorted(set(quoted) - (known := set(numeric))):
        if resembles_date(text):
            raise DataError(
                f"dates that are counted as numbers cannot be compared with {text!r}; "
                "add the comparison to the table as a column"
            )
        if text.isdecimal() and text[0] != "0" and number_text(float(text)) in known:
            raise DataError(f"write the number {text} without quotes")


def _labels(value: Value) -> Factor:
    if not isinstance(value, Factor):
        numbers(value)
    return as_factor(value)


def _membership(left: Value, right: Value) -> Logical:
    return Logical(np.isin(*_ranks("==", left, right)).astype(np.float64))


def _sequence(left: Value, right: Value) -> Numbers:
    first, last = (scalar(end, "inside a function, each side of :") for end in (left, right))
    if not abs(last - first) < MAX_SEQUENCE:
        raise FormulaError(f"a sequence can have at most {MAX_SEQUENCE:,} values")
    return Numbers(first + np.sign(last - first) * np.arange(int(abs(last - first)) + 1))
