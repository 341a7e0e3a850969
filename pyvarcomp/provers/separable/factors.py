"""Factorisations in doubles that bound an exact matrix from one side."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.arithmetic import ROUNDOFF

_SAFETY = 4  # more than is needed, so that the verifier's own rounding fits inside ours
_FLOOR = 2.0**-400  # covers underflow


class Eliminated(NamedTuple):
    lower: Floats  # L, for the leading columns
    rest: Floats  # what is left of the others


def rounding(terms: int) -> float:
    """The relative error of a sum of so many products, with room for a few operations more."""
    return 1.1 * (terms + 8) * ROUNDOFF


def eliminate(matrix: Floats, count: int, side: int, errors: Floats | None = None) -> Eliminated:
    """Bound a leading block by LL′, and its Schur complement: below if `side` is −1, else above.

    Each entry is within four roundings, plus `errors`, of the exact one. With F the computed
    columns, FF′ + (0 ⊕ rest) differs from the shifted matrix by at most E = γ(|F||F′| + |matrix|)
    in each entry, and for any p > 0 such a difference lies between ±diag(Ep/p). Shifting the
    diagonal by that much puts it on one side. Raises LinAlgError if a pivot is not positive.
    """
    level, sizes = _SAFETY * rounding(count), np.abs(matrix)
    shift = level * min(4 + count / 4, 40) * sizes.diagonal()[:count]
    for _ in range(3):
        lower: Any = np.linalg.cholesky(matrix[:count, :count] + np.diag(side * shift))
        border = matrix[:count, count:]
        if border.size:
            border = solve_triangular(lower, border, lower=True, check_finite=False)
        columns = np.abs(np.hstack([lower.T, border]))
        squares = np.einsum("ij,ij->j", columns, columns)
        weights = 1 / np.sqrt(np.maximum(sizes.diagonal(), squares) + _FLOOR)
        needed = level * (columns @ weights @ columns + sizes @ weights)
        if errors is not None:
            needed += _SAFETY * (errors @ weights)
        needed = needed / weights + _FLOOR
        if (needed[:count] <= shift).all():
            rest = matrix[count:, count:] - border.T @ border + np.diag(side * needed[count:])
            if np.isfinite(rest).all():
                return Eliminated(lower, rest)
        shift = 1.2 * needed[:count]
    raise np.linalg.LinAlgError


def eigenvalues_below(root: Floats) -> Floats:
    """Numbers below the eigenvalues of RR′, one for each.

    RR′ = QΛQ′ + E. By Ostrowski's theorem Q moves each of Λ by a factor within ‖Q′Q − I‖ of 1,
    and by Weyl's E moves it by at most ‖E‖. A symmetric matrix's norm is at most a row sum's.
    """
    size, square = len(root), root @ root.T
    values, vectors = np.linalg.eigh(square)
    values = np.maximum(values, 0)
    level, turned, plain = rounding(size), np.abs(vectors), np.abs(root)
    skew = np.abs(vectors.T @ vectors - np.eye(size)).sum(axis=1)
    skew += level * (turned.sum(axis=1) @ turned)
    residual = np.abs(square - vectors * values @ vectors.T).sum(axis=1)
    residual += level * (plain @ plain.sum(axis=0) + turned @ (values * turned.sum(axis=0)))
    return values * (1 - _SAFETY * skew.max()) - _SAFETY * residual.max() - _FLOOR
