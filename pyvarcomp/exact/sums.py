"""Exact weighted sums of products of columns, a chunk of rows at a time."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.exact.columns import ExactColumn
from pyvarcomp.exact.limbs import CHUNK_ROWS, Integers, combine, limb_count, multiply

ONES = ExactColumn("decimal", Fraction(1), 1, lambda rows: np.ones((1, rows.stop - rows.start)))


class _Chunk:
    """The limbs of columns, and of their products, in some rows. Each is made once."""

    def __init__(self, rows: slice) -> None:
        self.rows = rows
        self._made: dict[tuple[int, ...], Floats] = {}

    def limbs(self, *factors: ExactColumn) -> Floats:
        factors = _without_ones(factors)
        key = tuple(map(id, factors))
        if key not in self._made:
            self._made[key] = (
                factors[0].limbs(self.rows)
                if len(factors) == 1
                else multiply(self.limbs(*factors[:-1]), self.limbs(factors[-1]), _count(*factors))
            )
        return self._made[key]


def _without_ones(factors: Sequence[ExactColumn]) -> tuple[ExactColumn, ...]:
    return tuple(factor for factor in factors if factor is not ONES) or (ONES,)


def _count(*factors: ExactColumn) -> int:
    return limb_count(sum(factor.bits for factor in _without_ones(factors)))


class Sums:
    """Sums that are asked for first, then filled in one pass over the rows."""

    def __init__(self, rows: int, weights: ExactColumn, columns: list[ExactColumn]) -> None:
        self.rows, self.weights = rows, weights
        common = math.lcm(*(column.unit.denominator for column in columns))
        self.denominator = common**2 * weights.unit.denominator
        self._pending: list[_CrossProducts | _LevelSums] = []

    def numerator_unit(self, left: ExactColumn, right: ExactColumn) -> int:
        return int(self.denominator * self.weights.unit * left.unit * right.unit)

    def cross_products(self, columns: list[ExactColumn]) -> "_CrossProducts":
        self._pending.append(sums := _CrossProducts(self, columns))
        return sums

    def by_level(
        self, left: list[ExactColumn], right: list[ExactColumn], levels: NDArray, codes: NDArray
    ) -> "_LevelSums":
        self._pending.append(sums := _LevelSums(self, left, right, len(levels), codes))
        return sums

    def run(self, check: Callable[[], None]) -> None:
        for start in range(0, self.rows, CHUNK_ROWS):
            chunk = _Chunk(slice(start, min(start + CHUNK_ROWS, self.rows)))
            for sums in self._pending:
                check()
                sums.add(chunk)
        self._pending.clear()


class _CrossProducts:
    """Σ w·a·b over all rows, for every pair of columns."""

    _HALF = 26  # a chunk's sum takes 53 bits; in halves, 2^36 chunks fit in 64

    def __init__(self, sums: Sums, columns: list[ExactColumn]) -> None:
        self._sums, self._columns = sums, columns
        self._left = [0, *accumulate(_count(sums.weights, column) for column in columns)]
        self._right = [0, *accumulate(_count(column) for column in columns)]
        self._high, self._low = np.zeros((2, self._left[-1], self._right[-1]), np.int64)

    def add(self, chunk: _Chunk) -> None:
        left = right = np.concatenate([chunk.limbs(column) for column in self._columns])
        if (weights := self._sums.weights) is not ONES:
            left = np.concatenate([chunk.limbs(weights, column) for column in self._columns])
        exact = (left @ right.T).astype(np.int64)
        self._high += exact >> self._HALF
        self._low += exact & (2**self._HALF - 1)

    def result(self) -> Integers:
        limbs = (self._high.astype(object) << self._HALF) + self._low.astype(object)
        rows = np.array([combine(limbs[a:b]) for a, b in pairwise(self._left)])
        totals = np.array([combine(rows.T[a:b]) for a, b in pairwise(self._right)])
        by_unit = {column.unit: column for column in self._columns}
        units = {
            unit: np.array([self._sums.numerator_unit(a, b) for b in self._columns], object)
            for unit, a in by_unit.items()
        }
        return totals * np.array([units[column.unit] for column in self._columns])


class _LevelSums:
    """Σ w·a·b over the rows of each level, for a in `left` and b in `right`."""

    def __init__(
        self,
        sums: Sums,
        left: list[ExactColumn],
        right: list[ExactColumn],
        levels: int,
        codes: NDArray[np.intp],
    ) -> None:
        self._sums, self._codes, self._shape = sums, codes, (levels, len(left), len(right))
        self._totals = [
            (a, b, np.zeros((_count(sums.weights, a, b), levels))) for a in left for b in right
        ]

    def add(self, chunk: _Chunk) -> None:
        codes = self._codes[chunk.rows]
        for a, b, totals in self._totals:
            for total, limb in zip(totals, chunk.limbs(self._sums.weights, a, b), strict=True):
                np.add.at(total, codes, limb)

    def result(self) -> Integers:
        columns = [combine(total) * self._sums.numerator_unit(a, b) for a, b, total in self._totals]
        return np.column_stack(columns).reshape(self._shape)
