"""Exact linear relations among the columns of [Z X y].

As the variances of some terms go to infinity, r² falls to its value with those terms as fixed
effects. Their columns and those of X are then dependent, in ways that no float can decide.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from flint import fmpz
from numpy.typing import NDArray

from pyvarcomp.exact import digits
from pyvarcomp.exact.digits import Digits
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.modular import PRIMES, lift, null_vectors
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.whitening import Basis
from pyvarcomp.provers.cells.kernel import Kernel, UnluckyPrimeError
from pyvarcomp.provers.cells.layout import Layout
from pyvarcomp.provers.proof import NEVER, Deadline

Vector = dict[int, int]  # sparse; columns are numbered family by family, then X and y
ENTRY_WORK = 150  # nanoseconds, roughly, for an operation on Python integers
_FEW_COLUMNS = 100  # up to here, plain Python is quicker than sparse arrays


@dataclass(frozen=True)
class Span:
    """The columns of some terms, of X and y. Each null vector ends at a column of its own."""

    null_vectors: list[Vector]
    spanned: NDArray[np.bool_]  # those columns, where the layout has them
    random_rank: int  # of Z
    rank: int  # of [Z X]

    @property
    def holds_response(self) -> bool:
        return bool(self.spanned[-1])

    def has_room(self, model: Model) -> bool:
        """Does the likelihood see a direction that these terms do not reach?"""
        return (self.rank if model.reml else self.random_rank) < model.rows

    def is_unbounded(self, model: Model) -> bool:
        return self.holds_response and self.has_room(model)


class Spans:
    """X and y need not be whitened: a triangular change keeps what earlier columns span."""

    def __init__(self, layout: Layout, statistics: Statistics, basis: Basis) -> None:
        self.layout, self._statistics, self._basis = layout, statistics, basis
        self.deadline: Deadline = NEVER
        self.found: dict[tuple[int, ...], Span | None] = {}
        self._in_base: dict[int, Digits] = {}

    @cached_property
    def statistics(self) -> Statistics:
        self.deadline.check(ENTRY_WORK * self.layout.entries)
        return self._basis.whitened(self._statistics, with_data=False)

    @cached_property
    def gram(self) -> list[Vector]:
        """The numerators of the Gram matrix, without its zeros."""
        gram: list[Vector] = [{} for _ in range(self.layout.columns)]
        self.deadline.check(ENTRY_WORK * len(self._entries[0]))
        for i, j, entry in zip(*(side.tolist() for side in self._entries), strict=True):
            gram[i][j] = gram[j][i] = entry
        return gram

    def of(self, terms: tuple[int, ...]) -> Span | None:
        """None if the relations are too long to recover."""
        if terms not in self.found:
            self.found[terms] = self._span(terms)
        return self.found[terms]

    def times(self, vector: Vector) -> Vector:
        """The Gram matrix's numerators times a vector."""
        if len(vector) > max(_FEW_COLUMNS, self.layout.columns // 8):
            return self._times_long(vector)
        total: Vector = {}
        for column, weight in vector.items():
            self.deadline.check(ENTRY_WORK * len(self.gram[column]))
            for row, entry in self.gram[column].items():
                total[row] = total.get(row, 0) + weight * entry
        return total

    def _times_long(self, vector: Vector) -> Vector:
        self.deadline.check(ENTRY_WORK * (self.layout.columns + len(self._entries[0]) / 10))
        base, values = self._primes[0], np.zeros(self.layout.columns, object)
        values[list(vector)] = np.array(list(vector.values()), object)
        left, right = self._digits(base), list(digits.digits_of(values, base))
        places = [digits.product_at(i, left, right, 0) for i in range(len(left) + len(right) - 1)]
        return dict(enumerate(digits.joined(places, base).tolist()))

    @cached_property
    def _entries(self) -> tuple[NDArray, NDArray, Integers]:
        return _upper_entries(self.layout, self.statistics)

    @cached_property
    def _primes(self) -> list[int]:
        """So small that no place of a product with the Gram matrix overflows."""
        values = self._entries[2]
        length = 2 + max(values.max(), -values.min()).bit_length() // 12
        largest = min(2**30, math.isqrt(2**62 // (length * self.layout.columns)))
        return list(islice((n for n in range(largest, 2**12, -1) if fmpz(n).is_prime()), 8))

    def _digits(self, base: int) -> Digits:
        if base not in self._in_base:
            rows, columns, values = self._entries
            self.deadline.check(ENTRY_WORK * len(values))
            off, shape = rows != columns, (self.layout.columns,) * 2
            places = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
            self._in_base[base] = [
                digits.sparse(np.r_[digit, digit[off]], *places, shape)
                for digit in digits.digits_of(values, base)
            ]
        return self._in_base[base]

    def _span(self, terms: tuple[int, ...]) -> Span | None:
        """Columns independent modulo a prime are independent; each dependence is checked."""
        layout = self.layout
        families = [np.arange(f.start, f.span.stop) for f in layout.families if f.term in terms]
        random_columns = sum(map(len, families))
        families.append(np.arange(layout.random_columns, layout.columns))
        is_few = (count := sum(map(len, families))) <= _FEW_COLUMNS
        if (vectors := (self._among_few if is_few else self._among_many)(families)) is None:
            return None
        spanned = np.zeros(layout.columns, bool)
        spanned[[max(vector) for vector in vectors]] = True
        random_rank = random_columns - int(spanned[: layout.random_columns].sum())
        return Span(vectors, spanned, random_rank, count - 1 - int(spanned[:-1].sum()))

    def _among_few(self, families: list[NDArray]) -> list[Vector] | None:
        columns = np.concatenate(families).tolist()
        rows = [[self.gram[i].get(j, 0) for j in columns] for i in columns]
        for prime in PRIMES:
            self.deadline.check(reduction_work(len(columns), prime))
            vectors = []
            for residues in null_vectors(rows, prime):
                vector = lift({columns[i]: x for i, x in residues.items()}, prime)
                if vector is None or any(self.times(vector).values()):
                    break
                vectors.append(vector)
            else:
                return vectors
        return None

    def _among_many(self, families: list[NDArray]) -> list[Vector] | None:
        parts = self.layout.part_labels
        for prime in self._primes:
            with suppress(UnluckyPrimeError):
                kernel = Kernel(self._digits(prime), prime, families, parts, self.deadline)
                return kernel.null_vectors()
        return None


def reduction_work(size: int, prime: int) -> float:
    return size**2 * (ENTRY_WORK + size * (prime.bit_length() / 61) ** 2)


def _upper_entries(layout: Layout, statistics: Statistics) -> tuple[NDArray, NDArray, Integers]:
    """The rows, columns and numerators of the Gram matrix, without zeros and mirror images."""
    found = []

    def add_with_data(start: int, block: NDArray) -> None:
        rows, columns = np.nonzero(block)
        found.append((start + rows, layout.random_columns + columns, block[rows, columns]))

    for family in layout.families:
        add_with_data(family.start, statistics.groups[family.term][:, family.column])
    add_with_data(layout.random_columns, np.triu(statistics.data))
    for (a, b), overlap in statistics.overlaps.items():
        pairs, i, j = np.nonzero(overlap.products if a != b else np.triu(overlap.products))
        starts = [np.array([layout.families[f].start for f in layout.of_term[t]]) for t in (a, b)]
        first, second = overlap.levels[pairs].T
        found.append((starts[0][i] + first, starts[1][j] + second, overlap.products[pairs, i, j]))
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    return rows, columns, values
