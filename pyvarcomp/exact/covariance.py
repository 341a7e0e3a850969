"""Between lme4's theta and exact relative covariance matrices Γ."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import islice

import numpy as np
from flint import arb, fmpq, fmpq_mat, fmpz_mat

from pyvarcomp.design import Floats
from pyvarcomp.exact.statistics import Term
from pyvarcomp.numerics.precision import fraction, precision, rational, rational_matrix


def covariances_from_theta(terms: Sequence[Term], theta: Sequence[float]) -> list[fmpq_mat]:
    """Γ = ΛΛ′, where theta lists each lower-triangular Λ column by column."""
    entries, covariances = iter(theta), []
    for term in terms:
        root = np.zeros((term.width, term.width))
        for column in range(term.width):
            root[column:, column] = list(islice(entries, term.width - column))
        covariances.append(squared(root))
    return covariances


def squared(root: Floats) -> fmpq_mat:
    """ΛΛ′, exactly."""
    exact = rational_matrix(root.tolist())
    return exact * exact.transpose()


def theta_from_covariances(covariances: Sequence[fmpq_mat]) -> list[float]:
    """Eliminate exactly and round last, so that a singular Γ gives exact zeros.

    >>> theta_from_covariances([fmpq_mat([[4, 2], [2, 1]])])
    [2.0, 1.0, 0.0]
    """
    theta = []
    for gamma in covariances:
        matrix, diagonal = _factor(gamma, pivoting=False)
        with precision(128):
            for column, scale in enumerate(diagonal):
                root = arb(rational(scale)).sqrt()
                theta += [float(rational(row[column]) * root) + 0.0 for row in matrix[column:]]
    return theta


def trace(matrix: fmpq_mat) -> fmpq:
    return sum((matrix[i, i] for i in range(matrix.nrows())), fmpq(0))


def is_semidefinite(matrix: fmpq_mat | fmpz_mat) -> bool:
    """A symmetric matrix has no negative eigenvalue iff det(xI + it) has no negative coefficient.

    >>> is_semidefinite(fmpq_mat([[4, 2], [2, 1]])), is_semidefinite(fmpq_mat([[0, 1], [1, 9]]))
    (True, False)
    """
    return all(coefficient >= 0 for coefficient in (-matrix).charpoly().coeffs())


def shrunk(matrix: fmpq_mat, share: fmpq) -> fmpq_mat:
    """The same variances, with each correlation less by `share` of itself."""
    result = matrix * (1 - share)
    for i in range(matrix.nrows()):
        result[i, i] = matrix[i, i]
    return result


def shrunk_to_semidefinite(matrix: fmpq_mat) -> fmpq_mat:
    """Shrink the correlations by the least share that will do, found to 2⁻¹²⁸ by bisection."""
    if is_semidefinite(matrix):
        return matrix
    low, high = fmpq(0), fmpq(1)
    for _ in range(128):
        middle = (low + high) / 2
        low, high = (low, middle) if is_semidefinite(shrunk(matrix, middle)) else (middle, high)
    return shrunk(matrix, high)


def pivoted_factor(gamma: fmpq_mat) -> tuple[list[list[Fraction]], list[Fraction]]:
    """L and d with Γ = L·diag(d)·L′ and no entry of L above 1 in size."""
    return _factor(gamma, pivoting=True)


def _factor(gamma: fmpq_mat, pivoting: bool) -> tuple[list[list[Fraction]], list[Fraction]]:
    rest = [[fraction(entry) for entry in row] for row in gamma.tolist()]
    unused = list(range(len(rest)))
    columns, diagonal = [], []
    while unused:
        pivot = max(unused, key=lambda i: rest[i][i]) if pivoting else unused[0]
        unused.remove(pivot)
        scale = rest[pivot][pivot]
        column = [
            row[pivot] / scale if scale else Fraction(i == pivot) for i, row in enumerate(rest)
        ]
        rest = [
            [entry - scale * a * b for entry, b in zip(row, column, strict=True)]
            for row, a in zip(rest, column, strict=True)
        ]
        columns.append(column)
        diagonal.append(scale)
    return [list(row) for row in zip(*columns, strict=True)], diagonal
