"""Exact linear relations among the columns of [Z X y].

As the variances of some terms go to infinity, r² falls to its value with those terms as fixed
effects. Their columns and those of X are then dependent, in ways that no float can decide.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.modular import PRIMES, lift, null_vectors
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.whitening import Basis
from pyvarcomp.provers.cells.layout import Layout
from pyvarcomp.provers.proof import NEVER, Deadline

Vector = dict[int, int]  # sparse; columns are numbered family by family, then X and y
ENTRY_WORK = 150  # nanoseconds, roughly, for an operation on Python integers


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

    @cached_property
    def statistics(self) -> Statistics:
        self.deadline.check(ENTRY_WORK * self.layout.entries)
        return self._basis.whitened(self._statistics, with_data=False)

    @cached_property
    def gram(self) -> list[Vector]:
        """The numerators of the Gram matrix, without its zeros."""
        return _sparse_gram(self.layout, self.statistics, self.deadline)

    def of(self, terms: tuple[int, ...]) -> Span | None:
        """None if the relations are too long to recover."""
        if terms not in self.found:
            self.found[terms] = self._span(terms)
        return self.found[terms]

    def times(self, vector: Vector) -> Vector:
        """The Gram matrix's numerators times a vector."""
        total: Vector = {}
        for column, weight in vector.items():
            self.deadline.check(ENTRY_WORK * len(self.gram[column]))
            for row, entry in self.gram[column].items():
                total[row] = total.get(row, 0) + weight * entry
        return total

    def _span(self, terms: tuple[int, ...]) -> Span | None:
        """Columns independent modulo a prime are independent; each dependence is checked."""
        layout = self.layout
        families = [family for family in layout.families if family.term in terms]
        columns = [c for f in families for c in range(f.start, f.start + f.levels)]
        random_columns = len(columns)
        columns += range(layout.random_columns, layout.columns)
        for prime in PRIMES:
            vectors = []
            for residues in self._null_vectors(columns, prime):
                vector = lift(residues, prime)
                if vector is None or any(self.times(vector).values()):
                    break
                vectors.append(dict(sorted(vector.items())))
            else:
                ends = [max(vector) for vector in vectors]
                spanned = np.zeros(layout.columns, bool)
                spanned[ends] = True
                random_rank = random_columns - int(spanned[: layout.random_columns].sum())
                return Span(
                    vectors, spanned, random_rank, len(columns) - 1 - int(spanned[:-1].sum())
                )
        return None

    def _null_vectors(self, columns: list[int], prime: int) -> list[Vector]:
        """Sparse elimination along the chain, then FLINT on the dense rest."""
        wanted = set(columns)
        rows = {
            i: {j: x for j, x in self.gram[i].items() if j >= i and j in wanted} for i in columns
        }
        above: dict[int, list[tuple[int, int]]] = {column: [] for column in columns}
        inverses: dict[int, int] = {}
        seeds: list[Vector] = []
        dense = [column for column in columns if column >= self.layout.chain_columns]
        for i in columns[: -len(dense)]:
            if not (pivot := rows[i].pop(i, 0) % prime):
                seeds.append({i: 1})
                continue
            if pivot not in inverses:
                inverses[pivot] = pow(pivot, -1, prime)
            entries = sorted((j, residue) for j, x in rows[i].items() if (residue := x % prime))
            self.deadline.check(ENTRY_WORK * len(entries) ** 2 / 2)
            for position, (j, entry) in enumerate(entries):
                ratio, row = entry * inverses[pivot] % prime, rows[j]
                above[j].append((i, ratio))
                for k, other in entries[position:]:
                    row[k] = row.get(k, 0) - ratio * other
        self.deadline.check(reduction_work(len(dense), prime))
        rest, place = [[0] * len(dense) for _ in dense], {c: i for i, c in enumerate(dense)}
        for i, column in enumerate(dense):
            for other, entry in rows[column].items():
                rest[i][place[other]] = rest[place[other]][i] = entry % prime
        seeds += ({dense[i]: x for i, x in v.items()} for v in null_vectors(rest, prime))
        return [_completed(seed, above, prime, self.deadline) for seed in seeds]


def reduction_work(size: int, prime: int) -> float:
    return size**2 * (ENTRY_WORK + size * (prime.bit_length() / 61) ** 2)


def _completed(
    vector: Vector, above: dict[int, list[tuple[int, int]]], prime: int, deadline: Deadline
) -> Vector:
    """Back-substitute, visiting only the columns that can be nonzero."""
    waiting = [-column for column in vector]
    heapq.heapify(waiting)
    while waiting:
        column = -heapq.heappop(waiting)
        vector[column] = value = vector[column] % prime
        deadline.check(ENTRY_WORK * len(above[column]))
        for earlier, ratio in above[column] if value else ():
            if earlier not in vector:
                vector[earlier] = 0
                heapq.heappush(waiting, -earlier)
            vector[earlier] -= ratio * value
    return {column: value for column, value in vector.items() if value}


def _sparse_gram(layout: Layout, statistics: Statistics, deadline: Deadline) -> list[Vector]:
    gram: list[Vector] = [{} for _ in range(layout.columns)]

    def fill(rows: NDArray, columns: NDArray, entries: NDArray) -> None:
        deadline.check(ENTRY_WORK * len(entries))
        for i, j, entry in zip(rows.tolist(), columns.tolist(), entries.tolist(), strict=True):
            if entry:
                gram[i][j] = gram[j][i] = entry

    def fill_with_data(start: int, block: NDArray) -> None:
        rows, columns = np.nonzero(block)
        fill(start + rows, layout.random_columns + columns, block[rows, columns])

    for family in layout.families:
        fill_with_data(family.start, statistics.groups[family.term][:, family.column])
    fill_with_data(layout.random_columns, np.triu(statistics.data))
    for (a, b), overlap in statistics.overlaps.items():
        for first in (layout.families[f] for f in layout.of_term[a]):
            for second in (layout.families[f] for f in layout.of_term[b]):
                places = overlap.levels + np.array([first.start, second.start])
                fill(places[:, 0], places[:, 1], overlap.products[:, first.column, second.column])
    return gram
