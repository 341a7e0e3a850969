"""A chain family's *tail*: its levels' products with the columns of the dense block.

Where a level meets few of those columns, only the pairs that share a row are stored. Either way, a
tail's values lead with an axis for the points, and the families of one factor share their shape.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.numerics.double_double import DoubleDouble, split, two_sum
from pyvarcomp.provers.cells.arithmetic import DOUBLE_DOUBLES, DOUBLES, Arithmetic, Numbers

Nesting = tuple[NDArray, NDArray]  # each level's ancestor, and where each one's descendants start

_LONG_PIECE = 2048
_SPARSE_PRODUCT_COST = 150  # of a multiplication in a sparse product, in those of BLAS


class DenseTail:
    """Values are points × columns × levels."""

    def __init__(self, levels: int, columns: int) -> None:
        self.levels, self.columns = levels, columns
        self.shape: tuple[int, ...] = columns, levels
        self.products = levels * columns**2  # in `squares`, in the time of those of BLAS

    def index(self, levels: NDArray, columns: NDArray) -> tuple[NDArray, ...]:
        return columns, levels

    def piece_length(self, arithmetic: Arithmetic) -> int:
        """A sum over levels is taken in pieces, so that in doubles its rounding grows slowly."""
        return max(128, math.isqrt(self.levels)) if arithmetic is DOUBLES else _LONG_PIECE

    def spread(self, by_level: Numbers) -> Numbers:
        """A number for each level, shaped to multiply the values."""
        return by_level[:, None]

    def raised(self, values: Numbers, to: Any, nesting: Nesting, arithmetic: Arithmetic) -> Numbers:
        """Summed over the descendants of each level of another tail."""
        return arithmetic.segment_sums(values, nesting[1])

    def squares(self, values: Numbers, arithmetic: Arithmetic) -> Iterator[Numbers]:
        """Σ tt′ over the levels' rows t, piece by piece."""
        for start in range(0, self.levels, length := self.piece_length(arithmetic)):
            rows = values[:, :, start : start + length].swapaxes(1, 2)
            yield arithmetic.cross(rows, rows)

    def times(self, values: Numbers, vectors: Numbers, arithmetic: Arithmetic) -> Numbers:
        """t′x at each level, for one x at each point."""
        if arithmetic is not DOUBLES:
            products = (values * vectors[:, :, None]).swapaxes(1, 2)
            return arithmetic.segment_sums(products, np.zeros(1, int))[:, :, 0]
        return vectors @ values[0] if len(values) == 1 else (vectors[:, None] @ values)[:, 0]

    def pooled(self, values: Floats, pools: list[NDArray]) -> Any:
        """Σ tt′ over each pool of levels, as a row."""
        return np.array([((rows := values[0][:, pool]) @ rows.T).ravel() for pool in pools])

    def pooling_pays(self, pools: int) -> bool:
        return 8 * pools <= self.levels and pools * self.columns**2 <= 4_000_000


class SparseTail(DenseTail):
    """Values are points × entries, level by level. Each level meets the last `data` columns."""

    def __init__(self, levels: int, columns: int, data: int, met: NDArray) -> None:
        """`met` lists level·columns + column for the other entries."""
        self.levels, self.columns = levels, columns
        with_data = np.arange(levels)[:, None] * columns + np.arange(columns - data, columns)
        self._keys = np.sort(np.concatenate([met, with_data.ravel()]))
        self._level, self._column = np.divmod(self._keys, columns)
        self._starts = self._keys.searchsorted(np.arange(levels + 1) * columns)
        self.shape = (len(self._keys),)
        self._pairs = int((np.diff(self._starts) ** 2).sum())
        self.products = min(_SPARSE_PRODUCT_COST * self._pairs, levels * columns**2)
        self._raising: dict[int, tuple[NDArray, NDArray]] = {}

    def index(self, levels: NDArray, columns: NDArray) -> tuple[NDArray, ...]:
        return (self._keys.searchsorted(levels * self.columns + columns),)

    def piece_length(self, arithmetic: Arithmetic) -> int:
        return _LONG_PIECE

    def spread(self, by_level: Numbers) -> Numbers:
        return by_level[:, self._level]

    def raised(self, values: Numbers, to: Any, nesting: Nesting, arithmetic: Arithmetic) -> Numbers:
        """An ancestor meets just the columns that its descendants meet."""
        if to.levels not in self._raising:
            (targets,) = to.index(nesting[0][self._level], self._column)
            order = np.argsort(targets, kind="stable")
            self._raising[to.levels] = order, np.flatnonzero(np.diff(targets[order], prepend=-1))
        order, starts = self._raising[to.levels]
        return arithmetic.segment_sums(values[:, order], starts)

    def squares(self, values: Numbers, arithmetic: Arithmetic) -> Iterator[Numbers]:
        is_sparse = self.products < self.levels * self.columns**2
        for start in range(0, self.levels, _LONG_PIECE):
            stop = min(start + _LONG_PIECE, self.levels)
            entries = slice(self._starts[start], self._starts[stop])
            if is_sparse and arithmetic in (DOUBLES, DOUBLE_DOUBLES):
                yield self._sparse_squares(values[:, entries], start, stop, arithmetic)
                continue
            rows = arithmetic.zeros(len(values), stop - start, self.columns)
            rows[:, self._level[entries] - start, self._column[entries]] = values[:, entries]
            yield arithmetic.cross(rows, rows)

    def _sparse_squares(
        self, values: Numbers, start: int, stop: int, arithmetic: Arithmetic
    ) -> Numbers:
        squares = arithmetic.zeros(len(values), self.columns, self.columns)
        columns = self._column[self._starts[start] : self._starts[stop]]
        for point in range(len(values)):
            own = values[point]
            if arithmetic is DOUBLES:
                rows = self._matrix(own, start, stop)
                squares[point] = (rows.T @ rows).toarray()
                continue
            # As in `double_double.cross`, with a′b + b′a + b′b = c + c′ for c = (a + b/2)′b.
            a, b = split(own, np.bincount(columns, own.high * own.high)[columns])
            leading, middle, rest = (self._matrix(x, start, stop) for x in (a, a + b / 2, b))
            exact, half = (leading.T @ leading).toarray(), (middle.T @ rest).toarray()
            squares[point] = DoubleDouble(*two_sum(exact, half + half.T))
        return squares

    def times(self, values: Numbers, vectors: Numbers, arithmetic: Arithmetic) -> Numbers:
        if arithmetic is DOUBLES and len(values) == 1:
            return (self._matrix(values[0], 0, self.levels) @ vectors.T).T
        return arithmetic.segment_sums(values * vectors[:, self._column], self._starts[:-1])

    def pooled(self, values: Floats, pools: list[NDArray]) -> Any:
        pool_of = np.empty(self.levels, np.intp)
        pool_of[np.concatenate(pools)] = np.arange(len(pools)).repeat(list(map(len, pools)))
        apart = self._sparse(
            (values[0], pool_of[self._level] * self.columns + self._column, self._starts),
            shape=(self.levels, len(pools) * self.columns),
        )
        stacked = apart.T.tocsr() @ self._matrix(values[0], 0, self.levels)
        row = np.tile(np.arange(self.columns), len(pools)).repeat(np.diff(stacked.indptr))
        return self._sparse(
            (stacked.data, row * self.columns + stacked.indices, stacked.indptr[:: self.columns]),
            shape=(len(pools), self.columns**2),
        )

    def pooling_pays(self, pools: int) -> bool:
        return min(self._pairs, pools * self.columns**2) <= 20_000_000

    def _matrix(self, values: Floats, start: int, stop: int) -> Any:
        starts = self._starts[start : stop + 1]
        pattern = self._column[starts[0] : starts[-1]], starts - starts[0]
        return self._sparse((values, *pattern), shape=(stop - start, self.columns))

    @cached_property
    def _sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array
