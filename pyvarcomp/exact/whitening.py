"""An exact change of coordinates that makes the statistics well scaled for floats.

Each term's columns become nearly orthonormal on average over its levels, and those of [X y]
nearly orthonormal. Floats choose the matrices; any triangular, invertible choice is sound.
"""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat

from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics, as_array, as_matrix, product


class Basis:
    """Z_a becomes Z_a·terms[a], and [X y] becomes [X y]·data. All are upper triangular."""

    def __init__(self, statistics: Statistics) -> None:
        denominator = statistics.denominator
        self.terms = [
            _whitening(statistics.own(a).sum(axis=0), denominator * term.levels)
            for a, term in enumerate(statistics.model.terms)
        ]
        self.data = _whitening(statistics.data, denominator)

    def whitened(self, statistics: Statistics, with_data: bool = True) -> Statistics:
        data = self.data if with_data else _identity(self.data.nrows())
        *terms, data, scale = _over_one_denominator([*self.terms, data])
        return statistics.in_basis(terms, data, scale)


def _identity(size: int) -> fmpq_mat:
    return fmpq_mat(as_matrix(np.eye(size, dtype=int)))


def _over_one_denominator(matrices: Sequence[fmpq_mat]) -> list:
    scale = math.lcm(*(int(matrix.numer_denom()[1]) for matrix in matrices))
    return [*(as_array((matrix * scale).numer_denom()[0]) for matrix in matrices), scale]


def _whitening(gram: Integers, denominator: int) -> fmpq_mat:
    """Repeat a shifted Cholesky step; each gains some twelve digits of conditioning."""
    size = len(gram)
    basis = np.eye(size, dtype=int).astype(object)
    is_regular = as_matrix(gram).rank() == size
    while True:
        exponents = [int(entry).bit_length() // 2 for entry in gram.diagonal()]
        powers = np.array([1 << exponent for exponent in exponents], object)
        scaled = (gram / np.outer(powers, powers)).astype(float)
        if not is_regular:
            break
        norms = np.sqrt(scaled.diagonal())
        if np.abs(scaled / np.outer(norms, norms)).sum(axis=1).max() < 1.1:
            break
        lower = np.linalg.cholesky(scaled + np.eye(size) * size**2 * 2.0**-48)
        step = np.rint(np.triu(np.linalg.inv(lower.T)) * 256 * size**2)
        step = np.frompyfunc(int, 1, 1)(step) * (max(powers) // powers)[:, None]
        step //= np.array([math.gcd(*column) for column in step.T.tolist()], object)
        basis, gram = product(basis, step), product(product(gram, step).T, step)
    half = denominator.bit_length() // 2
    scales = [fmpq(2) ** (half - exponent) if exponent else fmpq(1) for exponent in exponents]
    return fmpq_mat(
        [[entry * s for entry, s in zip(row, scales, strict=True)] for row in basis.tolist()]
    )
