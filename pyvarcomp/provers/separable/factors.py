"""Factorisations in doubles that bound an exact matrix from one side."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import ROUNDOFF

_SAFETY = 4  # more than is needed, so that the verifier's own rounding fits inside ours
_GUESS = 6  # of the shift that will be needed, in rows of |A|
_FLOOR = 2.0**-400  # covers underflow


class Eliminated(NamedTuple):
    lower: Floats  # L, for the leading columns
    rest: Floats  # what is left of the others


def rounding(terms: int) -> float:
    """The relative error of a sum of so many products, with room for a few operations more."""
    return 1.1 * (terms + 8) * ROUNDOFF


def with_diagonal(matrix: Floats, added: Floats) -> Floats:
    """Adds to the first entries of the diagonal, in place."""
    matrix[np.diag_indices(len(added))] += added
    return matrix


def cholesky(matrix: Floats) -> Floats:
    """It may overwrite the matrix, which must be symmetric. Raises unless it seems definite."""
    lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError
    return lower


def eliminate(matrix: Floats, count: int, side: int, errors: Floats | None = None) -> Eliminated:
    """Bound a leading block by LL′, and its Schur complement: below if `side` is −1, else above.

    Each entry is within four roundings, plus `errors`, of the exact one. With F the computed
    columns, FF′ + (0 ⊕ rest) differs from the shifted matrix by at most E = γ(|F||F′| + |matrix|)
    in each entry, and for any p > 0 such a difference lies between ±diag(Ep/p). Shifting the
    diagonal by that much puts it on one side. Raises LinAlgError if a pivot is not positive.
    """
    level, sizes = _SAFETY * rounding(count), np.abs(matrix)
    diagonal = sizes.diagonal()
    roots = np.sqrt(diagonal[:count] + _FLOOR)
    shift = level * _GUESS * (sizes[:count, :count] @ (1 / roots) + 2 * roots) * roots
    for _ in range(3):
        lower = cholesky(with_diagonal(matrix[:count, :count].copy(), side * shift))
        border = matrix[count:, :count]
        if border.size:
            border = blas.dtrsm(1.0, lower, border, side=1, lower=True, trans_a=True)
        parts = np.abs(lower), np.abs(border)  # the rows of |F|
        squares = np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])
        weights = 1 / np.sqrt(np.maximum(diagonal, squares) + _FLOOR)
        image = weights[:count] @ parts[0] + weights[count:] @ parts[1]
        needed = level * (np.concatenate([part @ image for part in parts]) + sizes @ weights)
        if errors is not None:
            needed += _SAFETY * (errors @ weights)
        needed = needed / weights + _FLOOR
        if (needed[:count] <= shift).all():
            rest = with_diagonal(matrix[count:, count:] - border @ border.T, side * needed[count:])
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
