"""An exact change of coordinates that makes the statistics well scaled for floats.

Each term's columns become nearly orthonormal on average over its levels, and those of [X y]
nearly orthonormal; of very many columns, only those that need it are changed. Floats choose the
matrices; any triangular, invertible choice is sound.
"""

import math

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics, as_matrix, product

_MANY_COLUMNS = 100  # beyond it, a full exact product takes seconds
_WEAK_PIVOT = 1e-2  # of a column's square, the share that earlier columns leave


class Basis:
    """Upper triangular matrices: Z_a takes terms[a], and [X y] data_numerators/data_denominator."""

    def __init__(self, statistics: Statistics) -> None:
        denominator = statistics.denominator
        self._terms = [
            _whitening(statistics.own(a).sum(axis=0), denominator * term.levels)
            for a, term in enumerate(statistics.model.terms)
        ]
        self.terms = [fmpq_mat(as_matrix(top)) / bottom for top, bottom in self._terms]
        self.data_numerators, self.data_denominator = _whitening(statistics.data, denominator)

    def whitened(self, statistics: Statistics, with_data: bool = True) -> Statistics:
        whitening = self.data_numerators, self.data_denominator
        bases = [*self._terms, whitening if with_data else (_identity(len(statistics.data)), 1)]
        scale = math.lcm(*(bottom for _, bottom in bases))
        *terms, data = (top * (scale // bottom) for top, bottom in bases)
        return statistics.in_basis(terms, data, scale)


def is_regular(gram: Integers) -> bool:
    """Is a Gram matrix nonsingular? Floats can prove that it is, and do so far sooner.

    Rounding the entries, each below 2, and factorising move it by less than size²·2⁻⁴⁹ in norm.
    So if a larger downward shift leaves positive pivots, it is positive definite.
    """
    scaled = _scaled(gram)[0]
    try:
        np.linalg.cholesky(scaled - _shift(len(gram)))
    except np.linalg.LinAlgError:
        return bool(as_matrix(gram).rank() == len(gram))
    return True


def _identity(size: int) -> Integers:
    return np.eye(size, dtype=int).astype(object)


def _shift(size: int) -> Floats:
    return np.eye(size) * size**2 * 2.0**-48


def _scaled(gram: Integers) -> tuple[Floats, Integers]:
    """Doubles with a diagonal in [½, 2), or 0; and the power of two that divides each column."""
    powers = np.array([1 << int(entry).bit_length() // 2 for entry in gram.diagonal()], object)
    scaled, (rows, columns) = np.zeros(gram.shape), np.nonzero(gram)
    scaled[rows, columns] = gram[rows, columns] / (powers[rows] * powers[columns])
    return scaled, powers


def _whitening(gram: Integers, denominator: int) -> tuple[Integers, int]:
    """Numerators and their denominator. Each shifted Cholesky step gains some twelve digits."""
    size, basis = len(gram), _identity(len(gram))
    scaled, powers = _scaled(gram)
    if is_regular(gram):
        while True:
            lower = np.linalg.cholesky(scaled + _shift(size))
            if not len(columns := _columns_to_change(scaled, lower)):
                break
            wanted = np.triu(np.linalg.inv(lower.T))[:, columns]
            whole = np.frompyfunc(int, 1, 1)(np.rint(wanted * 256 * size**2))
            whole *= (max(powers) // powers)[:, None]
            step = _identity(size)
            step[:, columns] = whole // np.array([math.gcd(*c) for c in whole.T.tolist()], object)
            basis, gram = product(basis, step), product(product(gram, step).T, step)
            scaled, powers = _scaled(gram)
    unit = 1 << denominator.bit_length() // 2
    powers[powers == 1] = unit  # a column of zeros, or of a single 1, stays as it is
    common = max(unit, *powers)
    return basis * (common // powers), common // unit


def _columns_to_change(scaled: Floats, lower: NDArray) -> NDArray:
    """All, until they are nearly orthogonal. Of many: those nearly spanned, and the last, y."""
    norms = np.sqrt(scaled.diagonal())
    if len(scaled) <= _MANY_COLUMNS:
        is_white = np.abs(scaled / np.outer(norms, norms)).sum(axis=1).max() < 1.1
        return np.arange(0 if is_white else len(scaled))
    left = (lower.diagonal() / norms) ** 2
    return np.flatnonzero(left < [*[_WEAK_PIVOT] * (len(left) - 1), 0.99])
