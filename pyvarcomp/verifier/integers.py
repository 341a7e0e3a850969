"""Arrays of rationals, as Python integers over one denominator."""

import math
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat


class Exact(NamedTuple):
    numerators: Any  # an array of Python integers
    denominator: int

    def over(self, denominator: int) -> Any:
        factor = denominator // self.denominator
        return self.numerators if factor == 1 else self.numerators * factor

    def rounded(self) -> Any:
        """Python rounds a quotient of integers to the nearest double. NaN proves nothing."""
        try:
            return (self.numerators / self.denominator).astype(float)
        except OverflowError:
            return np.full(self.numerators.shape, np.nan)


def integers(matrix: fmpq_mat, by: Any = 1, over: int = 1) -> Exact:
    """matrix·by/over, where `by` is a whole number or matrix."""
    numerators, denominator = matrix.numer_denom()
    entries = np.array(list(map(int, (product := numerators * by).entries())), object)
    return Exact(entries.reshape(product.nrows(), product.ncols()), int(denominator) * over)


def joined(parts: list[Exact]) -> Exact:
    denominator = math.lcm(*(part.denominator for part in parts))
    return Exact(np.concatenate([part.over(denominator) for part in parts]), denominator)


def turned(sums: Exact, basis: Exact) -> Exact:
    """A term's sums once its columns are times a basis, as levels × columns × columns of [X y]."""
    by_level = sums.numerators.reshape(-1, len(basis.numerators), sums.numerators.shape[1])
    return Exact(basis.numerators.T @ by_level, sums.denominator * basis.denominator)
