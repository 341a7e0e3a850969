"""Eliminations and eigenvalues in intervals, with a bound for each row."""

from typing import Any

import numpy as np

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import ROUNDOFF, Intervals, log
from pyvarcomp.verifier.matrices import exactly, magnitude, transposed, whitener


def below(values: Intervals) -> Any:
    return np.nextafter(values.mid - values.rad, -np.inf)


def times(left: Any, right: Intervals) -> Intervals:
    """Doubles times intervals, in two matrix products where `product` takes three.

    In any order, a sum of n products errs by under (n + 1)𝐮·Σ|each|.
    """
    level = (len(right) + 1) * ROUNDOFF
    spread = np.abs(left) @ (right.rad + level * np.abs(right.mid))
    return Intervals.rounded(left @ right.mid, spread * (1 + 4 * level))


def departure(matrix: Intervals, basis: Any) -> tuple[Intervals, Any]:
    """E = C′AC − I; and numbers e below 1, with −diag(e) ⪯ E ⪯ diag(e).

    By Gershgorin's theorem, e = |E|p/p will do for any p > 0.
    """
    error = times(basis.T, transposed(times(basis.T, matrix))) - exactly(np.eye(len(matrix)))
    sizes = magnitude(error)
    weights = 1 / np.sqrt(error.rad.diagonal())
    rows = magnitude(times(sizes, exactly(weights)) / exactly(weights))
    require((rows < 0.5).all(), "a matrix is not shown to be positive definite")
    return error, rows


def eliminated(matrix: Intervals, count: int) -> tuple[Intervals, Intervals]:
    """A lower bound on the log determinant of a leading block A, and its Schur complement.

    log(1 + x) ≥ x − x² for |x| ≤ ½. With R = B − AK for any K, B′A⁻¹B = K′B + R′K + R′A⁻¹R, and
    A⁻¹ ⪯ 2CC′ bounds the last.
    """
    if not count:
        return exactly(0), matrix
    leading, border = matrix[:count, :count], matrix[:count, count:]
    basis = whitener(leading.mid.T)
    error, rows = departure(leading, basis)
    diagonal, spread = error[np.diag_indices(count)], exactly(rows.max())
    logs = diagonal - spread * spread - exactly(2) * log(exactly(basis.diagonal()))
    solution = basis @ (basis.T @ border.mid)
    missed = border - transposed(times(solution.T, leading))
    sizes = exactly(magnitude(times(basis.T, missed)))
    lengths = np.sqrt(magnitude((sizes * sizes).sum(0)))
    rest = matrix[count:, count:] - times(solution.T, border)
    rest = rest - transposed(times(solution.T, missed))
    return logs.sum(0), Intervals.rounded(rest.mid, rest.rad + 2.1 * np.outer(lengths, lengths))


def pivot_eigenvalues(matrix: Intervals, sizes: list[int]) -> list[Any]:
    """For each diagonal block, numbers below its eigenvalues once those before it are eliminated.

    Let C be block triangular, with diagonal blocks Q·diag(c). From C′AC ⪰ I − diag(e), the block
    is at least Q⁻ᵀ·diag((1 − e)/c²)·Q⁻¹, and Q moves those by a factor of at most ‖Q‖².
    """
    # Taking the radii off the diagonal first keeps them from being magnified by C.
    weights = 1 / np.sqrt(np.abs(matrix.mid.diagonal()))
    middle = np.tril(matrix.mid) + np.tril(matrix.mid, -1).T
    radii = np.tril(matrix.rad) + np.tril(matrix.rad, -1).T
    shift = magnitude(times(radii, exactly(weights)) / exactly(weights))
    np.fill_diagonal(middle, below(exactly(middle.diagonal()) - exactly(shift)))
    basis, blocks = whitener(middle), []
    for stop, size in zip(np.cumsum(sizes), sizes, strict=True):
        own = slice(stop - size, stop)
        _, scales, turn = np.linalg.svd(basis[own, own])
        basis[:, own] = basis[:, own] @ turn.T
        vectors = exactly(basis[own, own]) / exactly(scales)
        blocks.append((own, exactly(scales) * exactly(scales) * squared_norm(vectors)))
    rows = departure(exactly(middle), basis)[1]
    return [below((exactly(1) - exactly(rows[own])) / divisors) for own, divisors in blocks]


def squared_norm(vectors: Intervals) -> Intervals:
    """A number above ‖Q‖²: the greatest row sum of |Q′Q|."""
    doubt = times(vectors.rad.T, exactly(magnitude(vectors)))
    sizes = exactly(magnitude(times(vectors.mid.T, vectors))) + doubt
    return exactly(magnitude(sizes.sum(1)).max(initial=0))
