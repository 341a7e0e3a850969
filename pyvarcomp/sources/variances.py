"""Estimates given as variances and covariances, turned into lme4's theta."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pyvarcomp.design import Fit, Floats
from pyvarcomp.errors import DataError

# Entries copied from a printout with four digits move a correlation by up to this much.
_ROUNDING = 1e-3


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
    theta: list[float] = []
    for term in terms:
        what = f"the variance of {term.name!r}"
        matrix = _square_matrix(variances[term.name], what)
        size = len(term.columns)
        if len(matrix) != size:
            wanted = "one number" if size == 1 else f"a {size} × {size} covariance matrix"
            raise DataError(f"{what} must be {wanted}, for {', '.join(term.columns)}")
        theta += (entry / math.sqrt(residual) for entry in _theta(matrix, what))
    if not all(map(math.isfinite, theta)):
        raise DataError("the variances are too large beside the residual variance; check them")
    return Fit("given", tuple(theta), residual_variance=residual)


def theta_from_covariance(matrix: ArrayLike) -> tuple[float, ...]:
    """The lower triangle, column by column, of an L with LL′ = matrix. It may be singular.

    >>> theta_from_covariance([[4, 2], [2, 10]])
    (2.0, 1.0, 3.0)
    """
    what = "the covariance matrix"
    return _theta(_square_matrix(matrix, what), what)


def _check_names(names: list[str], variances: Mapping[str, ArrayLike]) -> None:
    known = f"the model's terms are {', '.join(map(repr, names))}"
    if not isinstance(variances, Mapping):
        raise DataError(f"give the variances as a dict from each term's name to its value; {known}")
    if unknown := [name for name in variances if name not in names]:
        raise DataError(f"there is no random term {unknown[0]!r}; {known}")
    if missing := [name for name in names if name not in variances]:
        raise DataError(f"no variance is given for {missing[0]!r}; {known}")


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


def _theta(matrix: Floats, what: str) -> tuple[float, ...]:
    if (matrix.diagonal() < 0).any():
        raise DataError(f"{what} has a negative variance; the least possible is 0")
    deviations = np.sqrt(matrix.diagonal())
    scales = np.outer(deviations, deviations)
    if matrix[scales == 0].any():
        raise DataError(f"{what} has a covariance beside a variance of 0; make that 0 too")
    if (abs(matrix - matrix.T) > _ROUNDING * scales).any():
        raise DataError(f"{what} is not symmetric; give both triangles of the covariance matrix")
    varying = np.ix_(deviations > 0, deviations > 0)
    factor = np.zeros_like(matrix)
    try:
        factor[varying] = np.linalg.cholesky(matrix[varying])
    except np.linalg.LinAlgError:
        factor[varying] = _singular_factor(matrix[varying] / scales[varying], what)
        factor *= deviations[:, None]
    return tuple(factor.T[np.triu_indices(len(factor))].tolist())


def _singular_factor(correlation: Floats, what: str) -> Floats:
    """Triangular L with LL′ = correlation, once rounding's negative eigenvalues are set to 0."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < -_ROUNDING * (len(correlation) - 1):
        raise DataError(
            f"{what} is not positive semidefinite, as when a correlation is beyond ±1; "
            "give covariances off the diagonal, and variances on it"
        )
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    factor = np.linalg.qr(root.T)[1].T
    return factor * np.where(factor.diagonal() < 0, -1.0, 1.0) + 0.0  # + 0.0 turns -0.0 into 0.0
