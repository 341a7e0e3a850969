"""From a design to its exact statistics, a chunk of rows at a time."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, combinations_with_replacement, pairwise

import numpy as np
from flint import arb
from numpy.typing import NDArray

from pyvarcomp.blas import one_blas_thread
from pyvarcomp.design import Design, Floats, RandomTerm
from pyvarcomp.exact.columns import ExactColumn, exact_column
from pyvarcomp.exact.level_order import in_canonical_order
from pyvarcomp.exact.limbs import CHUNK_ROWS, Integers, combine, limb_count, multiply
from pyvarcomp.exact.statistics import Model, Overlap, Statistics, Term
from pyvarcomp.precision import precision, round_down, round_up

_ONES = ExactColumn("decimal", Fraction(1), 1, lambda rows: np.ones((1, rows.stop - rows.start)))


@one_blas_thread()
def statistics_of(design: Design) -> Statistics:
    """Every sum is exact, so the order of the rows cannot matter."""
    named = [*zip(design.fixed_names, design.fixed.T, strict=True), ("(response)", design.response)]
    if design.offset is not None:
        named.append(("(offset)", design.offset))
    data = [_column(values) for _, values in named]
    slopes = [[_column(values) for values in term.values.T] for term in design.terms]
    weights = _ONES if design.weights is None else _column(design.weights)
    sums = _Sums(len(design.response), weights, [*data, *(z for term in slopes for z in term)])

    def less_offset(values: Integers) -> Integers:
        if design.offset is None:
            return values
        values[..., -2] -= values[..., -1]
        return values[..., :-1]

    pairs = {
        (a, b): _shared_levels(design.terms[a], design.terms[b])
        for a, b in combinations_with_replacement(range(len(slopes)), 2)
    }
    cross = sums.cross_products(data)
    groups = [sums.by_level(z, data, *pairs[a, a]) for a, z in enumerate(slopes)]
    overlaps = {
        (a, b): sums.by_level(slopes[a], slopes[b], *pair) for (a, b), pair in pairs.items()
    }
    sums.run()

    columns = [*zip((name for name, _ in named), data, strict=True), ("(weights)", weights)]
    for term, term_slopes in zip(design.terms, slopes, strict=True):
        columns += zip(term.columns, term_slopes, strict=True)
    model = Model(
        formula=design.formula,
        reml=design.reml,
        rows=len(design.response),
        fixed_names=design.fixed_names,
        terms=tuple(Term(t.name, t.factor, t.columns, t.levels) for t in design.terms),
        weighted=weights is not _ONES,
        weights_name=design.weights_name,
        binary_columns=tuple({name: 0 for name, column in columns if column.reading == "binary"}),
        notes=design.notes,
    )
    statistics = Statistics(
        model=model,
        denominator=sums.denominator,
        data=less_offset(less_offset(cross.result()).T),
        groups=tuple(less_offset(group.result()) for group in groups),
        overlaps={key: Overlap(pairs[key][0], value.result()) for key, value in overlaps.items()},
        log_weights=_log_sum(design.weights if model.weighted else None),
    )
    return in_canonical_order(statistics, [term.codes for term in design.terms])


def _column(values: Floats) -> ExactColumn:
    return _ONES if values[0] == 1 and (values == 1).all() else exact_column(values)


def _shared_levels(a: RandomTerm, b: RandomTerm) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """The pairs of levels that occur together, and each row's pair."""
    codes = a.codes.astype(np.intp, copy=False)
    partner = np.arange(a.levels)
    if a is not b:
        partner[codes] = b.codes
        if not np.array_equal(partner[codes], b.codes):
            keys, codes = np.unique(codes * b.levels + b.codes, return_inverse=True)
            return np.column_stack(np.divmod(keys, b.levels)), codes
    return np.column_stack([np.arange(len(partner)), partner]), codes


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
    return tuple(factor for factor in factors if factor is not _ONES) or (_ONES,)


def _count(*factors: ExactColumn) -> int:
    return limb_count(sum(factor.bits for factor in _without_ones(factors)))


class _Sums:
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

    def run(self) -> None:
        for start in range(0, self.rows, CHUNK_ROWS):
            chunk = _Chunk(slice(start, min(start + CHUNK_ROWS, self.rows)))
            for sums in self._pending:
                sums.add(chunk)
        self._pending.clear()


class _CrossProducts:
    """Σ w·a·b over all rows, for every pair of columns."""

    _HALF = 26  # a chunk's sum takes 53 bits; in halves, 2^36 chunks fit in 64

    def __init__(self, sums: _Sums, columns: list[ExactColumn]) -> None:
        self._sums, self._columns = sums, columns
        self._left = [0, *accumulate(_count(sums.weights, column) for column in columns)]
        self._right = [0, *accumulate(_count(column) for column in columns)]
        self._high, self._low = np.zeros((2, self._left[-1], self._right[-1]), np.int64)

    def add(self, chunk: _Chunk) -> None:
        left = right = np.concatenate([chunk.limbs(column) for column in self._columns])
        if (weights := self._sums.weights) is not _ONES:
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
        sums: _Sums,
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


def _log_sum(weights: Floats | None) -> tuple[float, float]:
    """Bounds on Σ log w, from a product of doubles.

    Each weight is within one part in 2^52 of its exact reading, and each multiplication of
    mantissas rounds by one part in 2^53. Sorting makes the result independent of row order.
    """
    if weights is None:
        return 0.0, 0.0
    mantissas, exponent = np.sort(weights), 0
    subnormal = int(np.count_nonzero(mantissas < 2.0**-1022))  # its reading may be half of it
    while True:
        mantissas, exponents = np.frexp(mantissas)
        exponent += int(exponents.sum(dtype=np.int64))
        if len(mantissas) == 1:
            break
        mantissas = np.multiply.reduceat(mantissas, np.arange(0, len(mantissas), 512))
    with precision(128):
        total = arb(float(mantissas[0])).log() + exponent * arb(2).log()
        total += arb(0, len(weights) * 2.0**-51 + subnormal)
        return round_down(total), round_up(total)
