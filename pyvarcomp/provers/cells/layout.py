"""The order of elimination.

A *family* is one column of a term, at all of its levels. Along a *chain* of terms, each nested in
the next, a level meets one level of every later term, so a family is eliminated at all its levels
at once with no fill. The other terms are *crossed*. Where the design falls into independent parts,
each has a dense block of its own, and only X and y join them.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.statistics import Overlap, Statistics
from pyvarcomp.provers.cells.arithmetic import Arithmetic, Numbers
from pyvarcomp.provers.cells.parts import Part, converted, families_of

_FEW_CROSSED = 24  # columns; a smaller part is not worth its own calls


class Layout:
    """Columns are numbered family by family, then X and y."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics, self.terms = statistics, statistics.model.terms
        chains = (self._chain_from(term) for term in range(len(self.terms)))
        self._chain = chain = max(chains, key=self._columns)
        self.order = chain + [term for term in range(len(self.terms)) if term not in chain]
        self.families = families_of(statistics, self.order)
        self.of_term = {
            term: [f for f, family in enumerate(self.families) if family.term == term]
            for term in self.order
        }
        self.chain_columns, self.random_columns = self._columns(chain), self._columns(self.order)
        self.columns = self.random_columns + len(statistics.data)
        self._data: dict[Arithmetic, tuple[Numbers, Numbers]] = {}

    @cached_property
    def parts(self) -> list[Part]:
        if len(self._levels) == 1:
            return [Part(self.statistics, self.order, self._chain)]
        return [
            Part(each, self.order, self._chain) for each in _divided(self.statistics, self._levels)
        ]

    @cached_property
    def part_columns(self) -> list[NDArray]:
        """The number of each of a part's own columns."""
        listed = []
        for part, levels in zip(self.parts, self._levels, strict=True):
            listed.append(numbers := np.empty(part.columns, np.intp))
            for own, family in zip(part.families, self.families, strict=True):
                numbers[own.start + part.place[own.term]] = family.start + levels[own.term]
        return listed

    @cached_property
    def part_labels(self) -> NDArray:
        """The number of each column's part. X and y take the next."""
        labels = np.full(self.columns, len(self._levels))
        for label, levels in enumerate(self._levels):
            for family in self.families:
                labels[family.start + levels[family.term]] = label
        return labels

    def data(self, arithmetic: Arithmetic) -> Numbers:
        """The Gram matrix of [X y]."""
        return self._converted(arithmetic)[0]

    def diagonal(self, arithmetic: Arithmetic) -> Numbers:
        """Of the Gram matrix of [Z X y]."""
        return self._converted(arithmetic)[1]

    @cached_property
    def row_length(self) -> int:
        """The most entries in a row of the triangular factor."""
        return max(len(part.chain) + part.dense for part in self.parts)

    def depth(self, arithmetic: Arithmetic) -> int:
        """The most additions that any number passes through on its way into the factor."""
        within = max(part.longest_sum(arithmetic) for part in self.parts)
        return within + sum(part.sums(arithmetic) + 1 for part in self.parts) + self.row_length

    @cached_property
    def entries(self) -> int:
        return sum(part.entries for part in self.parts)

    @cached_property
    def work(self) -> float:
        """Roughly the nanoseconds that one point takes in doubles."""
        products = sum(
            part.dense**3 / 3 + sum(tail.products for tail in part.tails[part.is_pooled :])
            for part in self.parts
        )
        return 10 * self.entries + products / 25 + 1000

    def _converted(self, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        if arithmetic not in self._data:
            data = converted(self.statistics, self.statistics.data, arithmetic)
            diagonal, inner = arithmetic.zeros(1, self.columns), np.arange(len(data))
            diagonal[0, self.random_columns :] = data[inner, inner]
            for part, columns in zip(self.parts, self.part_columns, strict=True):
                diagonal[:, columns] = part.blocks(arithmetic).diagonal
            self._data[arithmetic] = data[None], diagonal
        return self._data[arithmetic]

    def _columns(self, terms: list[int]) -> int:
        return sum(self.terms[term].levels * self.terms[term].width for term in terms)

    def _chain_from(self, first: int) -> list[int]:
        chain = [first]
        for term in sorted(range(len(self.terms)), key=lambda term: -self.terms[term].levels):
            last = chain[-1]
            pairs = len(self.statistics.between(last, term)[0])
            if term not in chain and pairs == self.terms[last].levels:
                chain.append(term)
        return chain

    @cached_property
    def _levels(self) -> list[list[NDArray]]:
        """For each part, each term's levels in it. Small components are gathered."""
        enough = max(_FEW_CROSSED, len(self.statistics.data))
        if self.random_columns - self.chain_columns < 2 * enough:
            return [[np.arange(term.levels) for term in self.terms]]
        components = _components(self.statistics)
        crossed = np.zeros(max(own.max() for own in components) + 1, int)
        for a in self.order[len(self._chain) :]:
            crossed += self.terms[a].width * np.bincount(components[a], minlength=len(crossed))
        part_of = np.unique((crossed.cumsum() - crossed) // enough, return_inverse=True)[1]
        by_term = [_grouped(part_of[own], part_of.max() + 1) for own in components]
        return [list(levels) for levels in zip(*by_term, strict=True)]


def _components(statistics: Statistics) -> list[NDArray]:
    """For each term, the connected component of each level."""
    from scipy.sparse import coo_array, csgraph

    starts = np.cumsum([0, *(term.levels for term in statistics.model.terms)])
    pairs = np.vstack([met.levels + starts[[a, b]] for (a, b), met in statistics.overlaps.items()])
    graph = coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), shape=(starts[-1],) * 2)
    return np.split(csgraph.connected_components(graph, directed=False)[1], starts[1:-1])


def _grouped(labels: NDArray, count: int) -> list[NDArray]:
    """The positions of each label, in order."""
    ends = np.bincount(labels, minlength=count).cumsum()
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


def _divided(statistics: Statistics, parts: list[list[NDArray]]) -> list[Statistics]:
    terms = statistics.model.terms
    part_of, number = ([np.empty(term.levels, np.intp) for term in terms] for _ in range(2))
    for index, levels in enumerate(parts):
        for a, own in enumerate(levels):
            part_of[a][own], number[a][own] = index, np.arange(len(own))
    overlaps: list[dict[tuple[int, int], Overlap]] = [{} for _ in parts]
    for (a, b), overlap in statistics.overlaps.items():
        first, second = overlap.levels.T
        renumbered = np.column_stack([number[a][first], number[b][second]])
        for found, pairs in zip(overlaps, _grouped(part_of[a][first], len(parts)), strict=True):
            found[a, b] = Overlap(renumbered[pairs], overlap.products[pairs])
    return [
        replace(
            statistics,
            model=replace(
                statistics.model,
                terms=tuple(
                    replace(t, levels=len(own)) for t, own in zip(terms, levels, strict=True)
                ),
            ),
            groups=tuple(sums[own] for sums, own in zip(statistics.groups, levels, strict=True)),
            overlaps=found,
        )
        for levels, found in zip(parts, overlaps, strict=True)
    ]
