"""Matrices of intervals, on BLAS. Leading axes count separate matrices.

Floats propose a congruence, and intervals show what it achieves. NaN proves nothing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat
from scipy.linalg import lapack

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import ROUNDOFF, Intervals, as_balls, numbers


def exactly(values: Any) -> Intervals:
    values = np.asarray(values, float)
    return Intervals(values, np.zeros(values.shape))


def enclosing(ball: arb) -> Intervals:
    return numbers(np.array([ball], object), quickly=True)[0]


def as_ball(value: Intervals) -> arb:
    return as_balls(value)


def rounded_matrix(matrix: fmpq_mat | arb_mat) -> Intervals:
    """Python rounds a quotient of integers to the nearest double."""
    shape = matrix.nrows(), matrix.ncols()
    if isinstance(matrix, arb_mat):
        return numbers(np.array(matrix.entries(), object).reshape(shape), quickly=True)
    numerators, denominator = matrix.numer_denom()
    divisor = int(denominator)
    nearest = np.array([int(entry) / divisor for entry in numerators.entries()], float)
    return Intervals.rounded(nearest.reshape(shape), 0.0)


def magnitude(values: Intervals) -> Any:
    return np.nextafter(np.abs(values.mid) + values.rad, np.inf) + 2.0**-500


def transposed(matrix: Intervals) -> Intervals:
    return Intervals(matrix.mid.swapaxes(-1, -2), matrix.rad.swapaxes(-1, -2))


def permuted(values: Intervals, *axes: int) -> Intervals:
    return Intervals(values.mid.transpose(axes), values.rad.transpose(axes))


def reshaped(values: Intervals, *shape: int) -> Intervals:
    return Intervals(values.mid.reshape(shape), values.rad.reshape(shape))


def joined(parts: Sequence[Intervals], axis: int) -> Intervals:
    mid, rad = zip(*((part.mid, part.rad) for part in parts), strict=True)
    return Intervals(np.concatenate(mid, axis), np.concatenate(rad, axis))


def negated(values: Intervals) -> Intervals:
    return Intervals(-values.mid, values.rad)


def identity(size: int) -> Intervals:
    return exactly(np.eye(size))


def symmetric_units(size: int) -> Any:
    """A basis of the symmetric matrices, in doubles: 1 at an entry and its mirror image."""
    i, j = np.tril_indices(size)
    units = np.zeros((len(i), size, size))
    units[range(len(i)), i, j] = units[range(len(i)), j, i] = 1
    return units


def block_diagonal(blocks: Sequence[Intervals]) -> Intervals:
    matrix = exactly(np.zeros(np.sum([block.mid.shape for block in blocks], 0)))
    row = column = 0
    for block in blocks:
        rows, columns = block.mid.shape
        matrix[row : row + rows, column : column + columns] = block
        row, column = row + rows, column + columns
    return matrix


def total(values: Intervals) -> Intervals:
    return reshaped(values, values.mid.size).sum(0)


def product(left: Intervals, right: Intervals) -> Intervals:
    """In any order, a sum of n products errs by under (n + 1)𝐮·Σ|each|."""
    level = (left.mid.shape[-1] + 1) * ROUNDOFF
    sizes = np.abs(right.mid)
    spread = (left.rad + level * np.abs(left.mid)) @ sizes
    if right.rad.any():
        spread += (np.abs(left.mid) + left.rad) @ right.rad
    return Intervals.rounded(left.mid @ right.mid, spread * (1 + 4 * level))


def squared(matrix: Intervals) -> Intervals:
    """XX′. With T = |X| + rad and E = rad + level·|X|/2, the error is within TE′ + ET′."""
    level = (matrix.mid.shape[-1] + 1) * ROUNDOFF
    sizes = np.abs(matrix.mid)
    half = (sizes + matrix.rad) @ (matrix.rad + level / 2 * sizes).swapaxes(-1, -2)
    spread = (half + half.swapaxes(-1, -2)) * (1 + 4 * level)
    return Intervals.rounded(matrix.mid @ matrix.mid.swapaxes(-1, -2), spread)


def congruent(matrix: Intervals, basis: Intervals) -> Intervals:
    """B′AB, for a symmetric A."""
    return product(transposed(product(matrix, basis)), basis)


def is_definite(matrix: Intervals) -> Any:
    """Is the symmetric matrix within these intervals proved positive definite?

    It is if some C′AC is I + E, where no row of |E| adds up to 1.
    """
    return (_departure(matrix)[1].sum(-1) < 0.99).all(-1)


def whitened(border: Intervals, matrix: Intervals) -> Intervals:
    """Some F with FF′ = B·A⁻¹·B′. A must be symmetric, and is proved positive definite."""
    basis, error = _departure(matrix)
    require((error.sum(-1) < 0.49).all(), "a matrix is not shown to be positive definite")
    return times_inverse_root(product(border, exactly(basis)), error)


def solved(matrix: Intervals, right: Intervals) -> Intervals:
    """A⁻¹B, with each row accurate for its own size. It is NaN unless A is proved invertible.

    With A's columns scaled by its diagonal, and E = I − XA, the solution is Y = XB + EY.
    """
    scales = exactly(1 / np.abs(np.diagonal(matrix.mid, 0, -2, -1))[..., None, :])
    matrix = matrix * scales
    try:
        guess = exactly(np.linalg.inv(matrix.mid))
    except np.linalg.LinAlgError:
        guess = exactly(np.full(matrix.mid.shape, np.nan))
    error = magnitude(identity(matrix.mid.shape[-1]) - product(guess, matrix))
    first, sums = product(guess, right), error.sum(-1, keepdims=True)
    second = error @ magnitude(first)
    is_contracting = sums.max(-2, keepdims=True) < 0.49
    doubt = np.where(is_contracting, second + 2 * sums * second.max(-2, keepdims=True), np.nan)
    return Intervals.rounded(first.mid, first.rad + 1.001 * doubt) * transposed(scales)


def narrower(first: Intervals, second: Intervals) -> Intervals:
    """Entry by entry, of two enclosures of the same numbers."""
    is_better = second.rad < first.rad
    return Intervals(
        np.where(is_better, second.mid, first.mid), np.where(is_better, second.rad, first.rad)
    )


def times_inverse_root(matrix: Intervals, error: Any) -> Intervals:
    """X(I + E)^(−1/2), for a symmetric E with |E| ≤ `error`, whose rows add up to under ½.

    The root's series is within |E|/2 of I but for its later terms, whose entry (i, j) is below the
    product of the lengths of E's rows i and j.
    """
    lengths = np.sqrt((error * error).sum(-1))
    doubt = error / 2 + lengths[..., :, None] * lengths[..., None, :]
    spread = (np.abs(matrix.mid) + matrix.rad) @ doubt
    return Intervals.rounded(matrix.mid, matrix.rad + 1.001 * spread)


def _departure(matrix: Intervals) -> tuple[Any, Any]:
    """C, and bounds on the entries of |C′AC − I|."""
    basis = whitener(np.where(np.isfinite(matrix.mid), matrix.mid, 0.0))
    return basis, magnitude(congruent(matrix, exactly(basis)) - identity(basis.shape[-1]))


def whitener(matrix: Any) -> Any:
    """A guess at an upper-triangular C with C′AC = I."""
    if not matrix.size:
        return matrix
    if matrix.ndim == 2:
        return np.triu(lapack.dtrtri(lapack.dpotrf(matrix)[0])[0])
    basis = np.broadcast_to(np.eye(matrix.shape[-1]), matrix.shape).copy()
    for j in range(matrix.shape[-1]):  # LAPACK would stop at the stack's first indefinite matrix
        pivot = np.sqrt(matrix[..., :1, :1])
        row = matrix[..., :1, 1:] / pivot
        basis[..., j : j + 1] /= pivot
        basis[..., j + 1 :] -= basis[..., j : j + 1] * row
        matrix = matrix[..., 1:, 1:] - row.swapaxes(-1, -2) * row
    return basis
