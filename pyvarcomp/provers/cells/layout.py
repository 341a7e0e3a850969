"""The order of elimination, and the cross-products arranged for it.

A *family* is one column of a term, at all of its levels. Along a *chain* of terms, each nested in
the next, a level meets one level of every later term, so a family is eliminated at all its levels
at once with no fill. The other terms, X and y form one dense block.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.cells.arithmetic import Arithmetic


@dataclass(frozen=True)
class Family:
    term: int
    column: int
    levels: int
    start: int  # its first position in the order of elimination

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.levels)


@dataclass(frozen=True)
class Blocks:
    """The Gram matrix in one arithmetic. Each array leads with an axis for the points."""

    links: dict[tuple[int, int], NDArray]  # chain families f ≤ g: 1 × levels of f
    tails: list[NDArray]  # a chain family with the dense block: 1 × dense × levels
    dense: NDArray  # 1 × dense × dense
    diagonal: NDArray  # 1 × all columns


class Layout:
    def __init__(self, statistics: Statistics) -> None:
        self.statistics, self.terms = statistics, statistics.model.terms
        chain = max((self._chain_from(term) for term in range(len(self.terms))), key=self._columns)
        self.order = chain + [term for term in range(len(self.terms)) if term not in chain]
        self.families: list[Family] = []
        self.random_columns = 0
        for term in self.order:
            for column in range(self.terms[term].width):
                self.families.append(
                    Family(term, column, self.terms[term].levels, self.random_columns)
                )
                self.random_columns += self.terms[term].levels
        self.of_term = {
            term: [f for f, family in enumerate(self.families) if family.term == term]
            for term in self.order
        }
        self.chain = self.families[: sum(self.terms[term].width for term in chain)]
        self.chain_columns = self._columns(chain)
        self.columns = self.random_columns + len(statistics.data)
        self.dense = self.columns - self.chain_columns
        self.place = self._contiguous_places(chain)
        # For chain terms a before b with fewer levels: each level's ancestor, and where its
        # descendants start.
        self.ancestors: dict[tuple[int, int], tuple[NDArray, NDArray]] = {}
        for a, b in combinations_with_replacement(chain, 2):
            if self.terms[a].levels > self.terms[b].levels:
                mine, theirs, _ = self._overlap(a, b)
                parents = np.empty(len(mine), np.intp)
                parents[self.place[a][mine]] = self.place[b][theirs]
                self.ancestors[a, b] = parents, np.flatnonzero(np.diff(parents, prepend=-1))
        self._blocks: dict[Arithmetic, Blocks] = {}

    @cached_property
    def row_length(self) -> int:
        """The most entries in a row of the triangular factor."""
        return len(self.chain) + self.dense

    @cached_property
    def depth(self) -> int:
        """The most additions that any number passes through on its way into the factor."""
        families = [family.levels for family in self.chain]
        descendants = [int(np.bincount(parents).max()) for parents, _ in self.ancestors.values()]
        within_a_sum = max([min(families[0], piece_length(families[0])), *descendants])
        sums = sum(2 + levels // piece_length(levels) for levels in families)
        return within_a_sum + sums + self.dense

    @property
    def entries(self) -> int:
        return self.chain_columns * self.row_length + self.dense**2

    @property
    def work(self) -> float:
        """Roughly the nanoseconds that one point takes in doubles."""
        return 10 * self.entries + self.entries * self.dense / 15 + 1000

    def blocks(self, arithmetic: Arithmetic) -> Blocks:
        if arithmetic not in self._blocks:
            self._blocks[arithmetic] = self._arranged(arithmetic)
        return self._blocks[arithmetic]

    def _columns(self, terms: list[int]) -> int:
        return sum(self.terms[term].levels * self.terms[term].width for term in terms)

    def _chain_from(self, first: int) -> list[int]:
        chain = [first]
        for term in sorted(range(len(self.terms)), key=lambda term: -self.terms[term].levels):
            last = chain[-1]
            if term not in chain and len(self._overlap(last, term)[0]) == self.terms[last].levels:
                chain.append(term)
        return chain

    def _overlap(self, a: int, b: int) -> tuple[NDArray, NDArray, Integers]:
        overlap = self.statistics.overlaps[min(a, b), max(a, b)]
        first, second = overlap.levels.T
        if a <= b:
            return first, second, overlap.products
        return second, first, overlap.products.transpose(0, 2, 1)

    def _contiguous_places(self, chain: list[int]) -> list[NDArray]:
        """Each level's place in its families, such that a level's descendants are neighbours."""
        place = [np.arange(term.levels) for term in self.terms]
        for child, parent in reversed(list(pairwise(chain))):
            mine, theirs, _ = self._overlap(child, parent)
            place[child][mine[np.argsort(place[parent][theirs], kind="stable")]] = range(len(mine))
        return place

    def _arranged(self, arithmetic: Arithmetic) -> Blocks:
        def convert(values: Integers) -> NDArray:
            converted, is_filled = np.full(values.shape, zero[0]), values != 0
            converted[is_filled] = arithmetic.quotients(
                values[is_filled], self.statistics.denominator
            )
            return converted

        zero, fixed = arithmetic.numbers([0.0]), len(self.statistics.data)
        tails = [np.tile(zero, (1, self.dense, family.levels)) for family in self.chain]
        dense = np.tile(zero, (1, self.dense, self.dense))
        dense[0, -fixed:, -fixed:] = convert(self.statistics.data)
        links = {}
        for f, family in enumerate(self.families):
            place, start = self.place[family.term], family.start - self.chain_columns
            with_data = convert(self.statistics.groups[family.term][:, family.column])
            if f < len(self.chain):
                tails[f][0].T[place, -fixed:] = with_data
            else:
                dense[0, start + place, -fixed:] = dense[0].T[start + place, -fixed:] = with_data
            for g, other in enumerate(self.families[f:], f):
                mine, theirs, products = self._overlap(family.term, other.term)
                values = convert(products[:, family.column, other.column])
                rows = other.start - self.chain_columns + self.place[other.term][theirs]
                if g < len(self.chain):
                    links[f, g] = values[np.argsort(place[mine])][None]
                elif f < len(self.chain):
                    tails[f][0, rows, place[mine]] = values
                else:
                    dense[0, rows, start + mine] = dense[0, start + mine, rows] = values
        diagonal = [*(links[f, f] for f in range(len(self.chain))), dense[0].diagonal()[None]]
        return Blocks(links, tails, dense, np.hstack(diagonal))


def piece_length(levels: int) -> int:
    """A sum over levels is taken in pieces, so that its rounding grows like √levels."""
    return max(128, math.isqrt(levels))
