"""The spline bases of R's splines package, from SciPy's B-splines. Parameters have R's names."""

import numpy as np

from pyvarcomp.design import MAX_FIXED_COLUMNS, Floats
from pyvarcomp.errors import DataError, FormulaError
from pyvarcomp.sources.formula.numeric_functions import FALSE, quantiles
from pyvarcomp.sources.formula.operators import numbers, scalar
from pyvarcomp.sources.formula.values import Numbers, Value

_CUBIC = Numbers(np.array([3.0]))
_MAX_DEGREE = 20


def bs(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value = _CUBIC,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> Value:
    """B-splines, whose end pieces go on as polynomials beyond the boundary."""
    power, skipped = _whole(degree, "the degree", _MAX_DEGREE), not scalar(intercept, "intercept")
    values = numbers(x)
    sequence = _knots(values, df, knots, Boundary_knots, power, least=power + 1 - skipped)
    return Numbers(_b_splines(sequence, power, values)[:, skipped:])


def ns(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value = FALSE,
    Boundary_knots: Value | None = None,
) -> Value:
    """The cubic splines with no curvature at the boundary, which go on as straight lines."""
    values, skipped = numbers(x), not scalar(intercept, "intercept")
    sequence = _knots(values, df, knots, Boundary_knots, 3, least=2 - skipped)
    ends = sequence[[0, -1]]
    basis = _b_splines(sequence, 3, np.clip(values, *ends))
    slopes = _b_splines(sequence, 3, ends, derivative=1)
    for end, slope, beyond in zip(ends, slopes, (values < ends[0], values > ends[1]), strict=True):
        basis[beyond] += np.outer(values[beyond] - end, slope)
    curvatures = _b_splines(sequence, 3, ends, derivative=2)
    return Numbers(basis[:, skipped:] @ _null_space(curvatures[:, skipped:]))


def _whole(value: Value, what: str, most: int) -> int:
    number = scalar(value, what)
    if not (1 <= number <= most and number.is_integer()):
        raise FormulaError(f"{what} must be a whole number from 1 to {most:,}")
    return int(number)


def _knots(
    values: Floats,
    df: Value | None,
    given: Value | None,
    boundary: Value | None,
    degree: int,
    least: int,
) -> Floats:
    """The whole sequence, with the boundary repeated. `least` is df with no inner knot."""
    present = values[~np.isnan(values)]
    if not (len(present) and np.isfinite(present).all()):
        raise DataError("a spline needs finite numbers; remove the rows with infinite values")
    ends = np.sort(numbers(boundary)) if boundary else np.array([present.min(), present.max()])
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise DataError("a spline needs a column that varies, and two different Boundary.knots")
    inner = np.empty(0)
    if given is not None:
        inner = np.sort(numbers(given))
    elif df is not None and (count := _whole(df, "df", MAX_FIXED_COLUMNS) - least) > 0:
        within = present[(ends[0] <= present) & (present <= ends[1])]
        inner = quantiles(within, np.linspace(0, 1, count + 2)[1:-1])
    if len(inner) > MAX_FIXED_COLUMNS:
        raise FormulaError(f"a spline can have at most {MAX_FIXED_COLUMNS:,} knots")
    # Releases of R differ on a knot at the boundary: some move it inside, and some leave it.
    if not ((ends[0] < inner) & (inner < ends[1])).all():
        mend = "move it" if given else "many values are tied there, so lower df or give knots ="
        raise DataError(f"a knot is not strictly between {ends[0]:g} and {ends[1]:g}; {mend}")
    return np.concatenate([np.full(degree + 1, ends[0]), inner, np.full(degree + 1, ends[1])])


def _b_splines(sequence: Floats, degree: int, points: Floats, derivative: int = 0) -> Floats:
    """Points × B-splines; a missing point has a missing row."""
    from scipy.interpolate import BSpline

    each_alone = np.eye(len(sequence) - degree - 1)
    return np.asarray(BSpline(sequence, each_alone, degree)(points, derivative))


def _null_space(constraints: Floats) -> Floats:
    """The last columns of Q in the QR factors of the transpose, which is R's choice of basis.

    A pivot is often exactly 0. R's QR counts that as positive, where LAPACK looks at its sign bit.
    """
    basis = np.eye(constraints.shape[1])
    for constraint in constraints:
        mirror = constraint @ basis
        mirror /= np.linalg.norm(mirror) * (-1 if mirror[0] < 0 else 1)
        mirror[0] += 1
        basis = (basis - np.outer(basis @ mirror, mirror / mirror[0]))[:, 1:]
    return basis
