"""The R functions of a formula that give numbers. Parameters have R's names."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from formulaic.transforms import poly as orthogonal_polynomials

from pyvarcomp.design import MAX_FIXED_COLUMNS, Floats
from pyvarcomp.errors import DataError, FormulaError
from pyvarcomp.sources.formula.operators import check_lengths, numbers, power, scalar
from pyvarcomp.sources.formula.values import Factor, Logical, Numbers, Value, per_row
from pyvarcomp.sources.tables.spellings import is_number

TRUE, FALSE = Logical(np.ones(1)), Logical(np.zeros(1))
ONE = Numbers(np.ones(1))
QUARTILES = Numbers(np.linspace(0, 1, 5))


def elementwise(function: Callable[[Floats], Floats]) -> Callable[..., Value]:
    return lambda x: Numbers(function(numbers(x)))


def parallel(function: Callable[[Floats, Floats], Floats]) -> Callable[..., Value]:
    def apply(*values: Value) -> Value:
        check_lengths(*values)
        return Numbers(reduce(function, map(numbers, values)))

    return apply


def summary(function: Callable[[Floats], float]) -> Callable[..., Value]:
    def apply(x: Value, *, na_rm: Value = FALSE) -> Value:
        present = _present(x, na_rm)
        return Numbers(np.array([function(present) if len(present) else np.nan]))

    return apply


def _present(x: Value, na_rm: Value) -> Floats:
    values = numbers(x)
    present = values[~np.isnan(values)]
    if len(present) < len(values) and not scalar(na_rm, "na.rm"):
        raise DataError("the column has missing values; add na.rm = TRUE")
    return present


def mean(values: Floats) -> float:
    # R also sums in extended precision.
    return float(values.sum(dtype=np.longdouble) / len(values))


def standard_deviation(values: Floats) -> float:
    return _root_mean_square(values - mean(values))


def _root_mean_square(values: Floats) -> float:
    squares = float((values * values).sum(dtype=np.longdouble))
    return float(np.sqrt(squares / max(len(values) - 1, 1)))


def value_range(x: Value, *, na_rm: Value = FALSE) -> Value:
    return Numbers(quantiles(_present(x, na_rm), np.array([0.0, 1.0])))


def quantile(x: Value, probs: Value = QUARTILES, na_rm: Value = FALSE) -> Value:
    shares = numbers(probs)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise FormulaError("probs must lie from 0 to 1")
    return Numbers(quantiles(_present(x, na_rm), shares))


def quantiles(values: Floats, shares: Floats) -> Floats:
    """NumPy's default definition is R's, type 7."""
    return np.quantile(values, shares) if len(values) else np.full(len(shares), np.nan)


def log(x: Value, base: Value | None = None) -> Value:
    if base is None:
        return Numbers(np.log(numbers(x)))
    radix = scalar(base, "the base")
    if radix in (2, 10):
        return Numbers((np.log2 if radix == 2 else np.log10)(numbers(x)))
    return Numbers(np.log(numbers(x)) / np.log(radix))


def as_numeric(x: Value) -> Value:
    if not isinstance(x, Factor):
        return Numbers(numbers(x))
    if x.is_text:
        return Numbers(per_row(x, [float(s) if is_number(s) else np.nan for s in x.levels]))
    return Numbers(per_row(x, range(1, len(x.levels) + 1)))


def as_integer(x: Value) -> Value:
    return Numbers(np.trunc(numbers(as_numeric(x))))


def scale(x: Value, center: Value = TRUE, scale: Value = TRUE) -> Value:
    values = numbers(x)
    present = ~np.isnan(values)
    if not isinstance(center, Logical):
        values = values - scalar(center, "center")
    elif scalar(center, "center"):
        values = values - mean(values[present])
    if not isinstance(scale, Logical):
        values = values / scalar(scale, "scale")
    elif scalar(scale, "scale"):
        spread = _root_mean_square(values[present])
        if not 0 < spread < np.inf:
            raise DataError("a constant or infinite column cannot be scaled; remove the term")
        values = values / spread
    return Numbers(values)


def poly(x: Value, degree: Value = ONE, *, raw: Value = FALSE) -> Value:
    values, order = numbers(x), scalar(degree, "the degree")
    if not (1 <= order <= MAX_FIXED_COLUMNS and order.is_integer()):
        raise FormulaError(f"the degree must be a whole number from 1 to {MAX_FIXED_COLUMNS:,}")
    if scalar(raw, "raw"):
        powers = [power(values, np.array([k + 1.0])) for k in range(int(order))]
        return Numbers(np.array(powers).T)
    if not np.isfinite(values).all():
        raise DataError(
            "as in R, orthogonal polynomials allow no missing or infinite values; "
            "remove those rows, or add raw = TRUE"
        )
    if order >= len(np.unique(values)):
        raise DataError("the degree must be less than the number of distinct values; lower it")
    return Numbers(orthonormal_basis(values, int(order)))


def orthonormal_basis(points: Floats, degree: int) -> Floats:
    # The basis does not depend on origin and unit, but its rounding errors do.
    centred = points - mean(points)
    basis = orthogonal_polynomials(centred / np.abs(centred).max(), degree=degree)
    return np.array(basis, dtype=np.float64)
