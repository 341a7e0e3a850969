"""D and 1/r² at V = ω·W⁻¹ + Σ τ·unit·ZZ′, in balls.

With t = τ·unit/ω, the Gram matrix of [Z X y] plus diag(1/t) is eliminated column by column. An
infinite τ makes its term a fixed effect, less the columns that earlier fixed ones span.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, combinations_with_replacement, product
from typing import Any

from flint import arb, fmpq

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import precision, rational
from pyvarcomp.provers.proof import Deadline, OutOfTimeError

Variances = tuple[fmpq | None, ...]  # ω, then each τ; None is infinite

_UPDATE_WORK = 500  # nanoseconds, roughly
_MOST_UPDATES = 4_000_000
_MOST_BITS = 2**14


class Values:
    """Of a model of scalar terms. Entries are numbered row by row, on and above the diagonal."""

    def __init__(self, statistics: Statistics, deadline: Deadline) -> None:
        self.model, self.deadline, self.bits = statistics.model, deadline, 192
        terms = self.model.terms
        self.order = sorted(range(len(terms)), key=lambda a: -terms[a].levels)
        self.starts = [0, *accumulate(terms[a].levels for a in self.order)]
        self.size = self.starts[-1] + len(statistics.data)
        self.units = [_unit(statistics, a) for a in range(len(terms))]
        rows: list[dict[int, int]] = [{i: 0} for i in range(self.size)]
        for i, j, entry in self._gram(statistics):
            if entry:
                rows[min(i, j)][max(i, j)] = entry
        self._plan(rows)
        scale = statistics.denominator
        self._exact = [fmpq(row[j], scale) for row in rows for j in sorted(row)]
        self.at = lru_cache(None)(self._at)
        self._after = lru_cache(512)(self._after_terms)
        self._spanned = lru_cache(None)(self._spanned_columns)

    def _gram(self, statistics: Statistics) -> Iterator[tuple[int, int, int]]:
        first, data = dict(zip(self.order, self.starts, strict=False)), self.starts[-1]
        for (a, b), overlap in statistics.overlaps.items():
            pairs = zip(overlap.levels.tolist(), overlap.products.ravel(), strict=True)
            yield from ((first[a] + i, first[b] + j, entry) for (i, j), entry in pairs)
        for start, block in (
            *((first[a], statistics.groups[a][:, 0]) for a in first),
            (data, statistics.data),
        ):
            for i, j in product(*map(range, block.shape)):
                yield start + i, data + j, block[i, j]

    def _plan(self, rows: list[dict[int, int]]) -> None:
        """Make room for the fill, and list each pivot's updates as (target, left, right)."""
        count = 0
        for row in rows:
            later = sorted(row)[1:]
            if (count := count + len(later) * (len(later) + 1) // 2) > _MOST_UPDATES:
                raise OutOfTimeError
            if later:
                rows[later[0]] = dict.fromkeys(later, 0) | rows[later[0]]
        self.work = _UPDATE_WORK * (count + 2 * self.size)
        self.deadline.check(self.work)
        self._first = [0, *accumulate(map(len, rows))]
        place = [
            {j: self._first[i] + n for n, j in enumerate(sorted(r))} for i, r in enumerate(rows)
        ]
        self._updates = [
            [
                (place[j][k], m, n)
                for (m, j), (n, k) in combinations_with_replacement(enumerate(sorted(row)[1:]), 2)
            ]
            for row in rows
        ]

    def _eliminate(self, entries: list[Any], column: int, pivot: Any) -> None:
        row = entries[self._first[column] + 1 : self._first[column + 1]]
        scaled = [entry / pivot for entry in row]
        for target, left, right in self._updates[column]:
            entries[target] -= scaled[left] * row[right]

    def _spanned_columns(self, places: tuple[int, ...]) -> frozenset[int]:
        """Exactly: the columns of these terms and of X that earlier ones among them span."""
        entries, spanned = list(self._exact), set()
        columns = [c for place in places for c in range(self.starts[place], self.starts[place + 1])]
        for column in (*columns, *range(self.starts[-1], self.size - 1)) if places else ():
            self.deadline.check(10 * _UPDATE_WORK * len(self._updates[column]))
            if pivot := entries[self._first[column]]:
                self._eliminate(entries, column, pivot)
            else:
                spanned.add(column)
        return frozenset(spanned)

    def _after_terms(
        self, inverses: tuple[fmpq | None, ...], spanned: frozenset[int], bits: int
    ) -> tuple[list[Any], arb]:
        """The entries that are left, and det V so far, from the first terms' 1/t. None is t = 0."""
        if not inverses:
            return list(map(arb, self._exact)), arb(1)
        left, determinant = self._after(inverses[:-1], spanned, bits)
        start, stop = self.starts[len(inverses) - 1 : len(inverses) + 1]
        entries = [None] * self._first[start] + left
        if inverses[-1] is not None:
            self.deadline.check(self.work * (stop - start) / self.size)
            inverse = arb(inverses[-1])
            for column in range(start, stop):
                if column not in spanned:
                    determinant *= (pivot := entries[self._first[column]] + inverse)
                    self._eliminate(entries, column, pivot)
            determinant /= inverse ** (stop - start) if inverses[-1] else 1
        return entries[self._first[stop] :], determinant

    def _at(self, variances: Variances) -> tuple[arb, arb]:
        """D and 1/r². D means nothing if a variance is infinite."""
        residual = variances[0]
        assert residual
        inverses = tuple(
            fmpq(0) if tau is None else residual / (tau * self.units[a]) if tau else None
            for a, tau in ((a, variances[1 + a]) for a in self.order)
        )
        spanned = self._spanned(tuple(i for i, x in enumerate(inverses) if x is not None and not x))
        while self.bits <= _MOST_BITS:
            self.deadline.check(_UPDATE_WORK * 100)
            with precision(self.bits):
                left, determinant = self._after(inverses, spanned, self.bits)
                entries: list[Any] = [None] * self._first[self.starts[-1]] + left
                for column in range(self.starts[-1], self.size - 1):
                    if column not in spanned:
                        self._eliminate(entries, column, pivot := entries[self._first[column]])
                        determinant *= pivot if self.model.reml else 1
                if min(determinant.rel_accuracy_bits(), entries[-1].rel_accuracy_bits()) > 90:
                    whole = determinant * arb(residual) ** self.model.nu
                    return whole.log(), residual / entries[-1]
            self.bits *= 2
        raise OutOfTimeError


def _unit(statistics: Statistics, term: int) -> fmpq:
    """A power of 4 that makes the term's variance like the residual's, on average over the rows."""
    total = statistics.own(term).sum() or statistics.denominator
    share = math.log2(statistics.model.rows * statistics.denominator) - math.log2(total)
    return rational(4) ** round(share / 2)
