"""Estimates given as variances and covariances, taken as the exact numbers that they are."""

import math
import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, Protocol

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike

from pyvarcomp.design import Fit, Floats
from pyvarcomp.errors import DataError
from pyvarcomp.exact.covariance import (
    is_semidefinite,
    shrunk,
    shrunk_to_semidefinite,
    theta_from_covariances,
)
from pyvarcomp.numerics.precision import rational

_COARSEST = 5e-4  # relative rounding of an entry: a printout has at least four digits
_LAST_BITS = 2.0**-49  # of an entry that was computed in doubles
_SINGLE = 2.0**-22  # and in single precision


class NamedTerm(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def columns(self) -> tuple[str, ...]: ...


def fit_from_variances(terms: Sequence[NamedTerm], variances: Any, residual_variance: Any) -> Fit:
    """Another program's estimates: a variance, or a covariance matrix, for each term's name."""
    _check_names([term.name for term in terms], variances)
    try:
        residual = float(residual_variance)
    except (TypeError, ValueError):
        residual = math.nan
    if not 0 < residual < math.inf:
        raise DataError(
            f"the residual variance must be a positive number, not {residual_variance!r}"
        )
    covariances, rounded = [], []
    for term in terms:
        what = f"the variance of {term.name!r}"
        value = _in_order(variances[term.name], term.columns, what)
        matrix = _square_matrix(value, what)
        size = len(term.columns)
        if len(matrix) != size:
            wanted = "one number" if size == 1 else f"a {size} × {size} covariance matrix"
            raise DataError(f"{what} must be {wanted}, for {', '.join(term.columns)}")
        exact = _exact_matrix(value)
        covariances.append(_semidefinite(exact, matrix, what) / rational(residual))
        if not is_semidefinite(shrunk(exact, rational(size * 4 * _LAST_BITS))):
            rounded.append(term.name)
    theta = tuple(theta_from_covariances(covariances))
    if not all(map(math.isfinite, theta)):
        raise DataError("the variances are too large beside the residual variance; check them")
    return Fit("given", theta, residual, covariances=tuple(covariances), rounded_terms=(*rounded,))


def exact_covariance(value: ArrayLike, what: str) -> fmpq_mat:
    """The matrix itself, unless its rounding has left it indefinite.

    >>> exact_covariance([[4, 2], [2, 10]], "it").det()
    36
    """
    matrix = _square_matrix(value, what)
    return _semidefinite(_exact_matrix(value), matrix, what)


def _check_names(names: list[str], variances: Mapping[str, ArrayLike]) -> None:
    known = f"the model's terms are {', '.join(map(repr, names))}"
    if not isinstance(variances, Mapping):
        raise DataError(f"give the variances as a dict from each term's name to its value; {known}")
    if unknown := [name for name in variances if name not in names]:
        raise DataError(
            f"there is no random term {unknown[0]!r}; {known}, and a term with several columns "
            "takes its covariance matrix"
        )
    if missing := [name for name in names if name not in variances]:
        raise DataError(f"no variance is given for {missing[0]!r}; {known}")


def _in_order(value: Any, columns: tuple[str, ...], what: str) -> Any:
    """A data frame goes by its labels. Labels of another program's must not contradict ours."""
    labels = list(getattr(value, "columns", ()))
    if not any(label in columns and columns.index(label) != i for i, label in enumerate(labels)):
        return value
    if set(labels) != set(columns) or np.shape(value) != (len(columns),) * 2:
        raise DataError(
            f"{what} is labelled {', '.join(map(str, labels))}; give its rows and columns in the "
            f"order {', '.join(columns)}, or with those labels"
        )
    order = [labels.index(column) for column in columns]
    return np.asarray(value, dtype=object)[np.ix_(order, order)]


def _square_matrix(value: ArrayLike, what: str) -> Floats:
    try:
        matrix = np.atleast_2d(np.asarray(value, dtype=np.float64))
    except (TypeError, ValueError):
        raise DataError(f"{what} must be a number or a square matrix of numbers") from None
    if matrix.shape != (len(matrix), len(matrix)):
        raise DataError(f"{what} must be a number or a square matrix, not of shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise DataError(f"{what} is missing or infinite; give finite numbers")
    return matrix


def _exact_matrix(value: ArrayLike) -> fmpq_mat:
    """From the lower triangle."""

    def exact(entry: Any) -> fmpq:
        if isinstance(entry, numbers.Rational):
            return fmpq(int(entry.numerator), int(entry.denominator))
        return fmpq(*(entry if isinstance(entry, Decimal) else float(entry)).as_integer_ratio())

    entries = np.atleast_2d(np.asarray(value, dtype=object))
    places = range(len(entries))
    return fmpq_mat([[exact(entries[max(i, j), min(i, j)]) for j in places] for i in places])


def _semidefinite(exact: fmpq_mat, matrix: Floats, what: str) -> fmpq_mat:
    """Rounding moves no eigenvalue of the correlations by more than a row sum of their errors."""
    if (matrix.diagonal() < 0).any():
        raise DataError(f"{what} has a negative variance; the least possible is 0")
    deviations = np.sqrt(matrix.diagonal())
    scales = np.outer(deviations, deviations)
    if matrix[scales == 0].any():
        raise DataError(f"{what} has a covariance beside a variance of 0; make that 0 too")
    if (abs(matrix - matrix.T) > 2 * _COARSEST * scales).any():
        raise DataError(f"{what} is not symmetric; give both triangles of the covariance matrix")
    errors = np.vectorize(_relative_rounding)(matrix)
    errors += np.add.outer(errors.diagonal(), errors.diagonal()) / 2
    np.fill_diagonal(errors, 0)
    if not is_semidefinite(shrunk(exact, rational(float(errors.sum(axis=1).max())))):
        raise DataError(
            f"{what} is not positive semidefinite, by more than the rounding of its digits, as "
            "when a correlation is beyond ±1; give variances on the diagonal, covariances off it"
        )
    return shrunk_to_semidefinite(exact)


def _relative_rounding(value: float) -> float:
    """Half a unit in the last digit that the value needs."""
    if value == 0:
        return 0.0
    digits = int("".join(map(str, Decimal(repr(float(value))).normalize().as_tuple().digits)))
    is_single = math.ldexp(math.frexp(value)[0], 24).is_integer()
    return min(_COARSEST, max(0.5 / digits, _SINGLE if is_single else _LAST_BITS))
