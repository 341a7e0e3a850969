"""One part of a design, with its cross-products arranged for elimination.

No level of a part shares a row with a level of another. Its own columns are the chain's families
and then the other terms', which with X and y form its *dense block*.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.cells.arithmetic import DOUBLES, Arithmetic, Numbers
from pyvarcomp.provers.cells.tails import DenseTail, Nesting, SparseTail

_SPARSE_ENTRIES, _SPARSE_SHARE = 20_000, 0.2  # a tail that large and that empty is kept sparse
_FEW_LEVELS = 100  # pooling no more than these saves nothing


@dataclass(frozen=True)
class Family:
    """One column of a term, at all of its levels."""

    term: int
    column: int
    levels: int
    start: int  # its first position in the order of elimination

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.levels)


def families_of(statistics: Statistics, order: list[int]) -> list[Family]:
    families, start = [], 0
    for a in order:
        term = statistics.model.terms[a]
        for column in range(term.width):
            families.append(Family(a, column, term.levels, start))
            start += term.levels
    return families


@dataclass(frozen=True)
class Blocks:
    """The Gram matrix in one arithmetic. Each array leads with an axis for the points."""

    links: dict[tuple[int, int], Numbers]  # chain families f ≤ g: 1 × levels of f
    tails: list[Numbers]  # a chain family with the dense block
    dense: Numbers  # 1 × dense × dense, with 0 where X and y meet
    diagonal: Numbers  # 1 × the part's own columns


class Pools(NamedTuple):
    """Levels of the first family with equal z′Wz have equal pivots, so Σ tt′ is summed once."""

    members: NDArray  # a level of each pool
    squares: Any  # pools × dense², dense or sparse


class Part:
    def __init__(self, statistics: Statistics, order: list[int], chain: list[int]) -> None:
        """`statistics` are those of this part's levels alone."""
        self.statistics, terms = statistics, statistics.model.terms
        self.families = families_of(statistics, order)
        self.of_term = {
            a: [f for f, family in enumerate(self.families) if family.term == a] for a in order
        }
        self.chain = self.families[: sum(terms[a].width for a in chain)]
        self.chain_columns, self.columns = self.chain[-1].span.stop, self.families[-1].span.stop
        self.crossed = self.columns - self.chain_columns
        self.dense = self.crossed + len(statistics.data)
        self.place = self._contiguous_places(chain)
        self.ancestors: dict[tuple[int, int], Nesting] = {}  # for a before b, with fewer levels
        for a, b in combinations_with_replacement(chain, 2):
            if terms[a].levels > terms[b].levels:
                mine, theirs, _ = statistics.between(a, b)
                parents = np.empty(len(mine), np.intp)
                parents[self.place[a][mine]] = self.place[b][theirs]
                self.ancestors[a, b] = parents, np.flatnonzero(np.diff(parents, prepend=-1))
        self.tails = self._tails(chain)
        self._blocks: dict[Arithmetic, Blocks] = {}

    @property
    def entries(self) -> int:
        """How many numbers one point takes."""
        links = self.chain_columns * len(self.chain)
        return links + sum(int(np.prod(tail.shape)) for tail in self.tails) + self.dense**2

    def longest_sum(self, arithmetic: Arithmetic) -> int:
        """The most additions within one piece of a sum over levels, or over descendants."""
        pieces = (min(tail.levels, tail.piece_length(arithmetic)) for tail in self.tails)
        descendants = (int(np.bincount(parents).max()) for parents, _ in self.ancestors.values())
        return max(*pieces, *descendants, 1)

    def sums(self, arithmetic: Arithmetic) -> int:
        """The most pieces and pools that are taken from one entry."""
        pieces = sum(2 + tail.levels // tail.piece_length(arithmetic) for tail in self.tails)
        return pieces + len(self._pool_levels) * (arithmetic is DOUBLES)

    def blocks(self, arithmetic: Arithmetic) -> Blocks:
        if arithmetic not in self._blocks:
            self._blocks[arithmetic] = self._arranged(arithmetic)
        return self._blocks[arithmetic]

    @property
    def is_pooled(self) -> bool:
        return bool(self._pool_levels)

    @cached_property
    def pools(self) -> Pools:
        """In doubles."""
        squares = self.tails[0].pooled(self.blocks(DOUBLES).tails[0], self._pool_levels)
        return Pools(np.array([pool[0] for pool in self._pool_levels]), squares)

    @cached_property
    def _pool_levels(self) -> list[NDArray]:
        """None for a block, whose tails change with the point. No pool is longer than a piece."""
        first, tail = self.chain[0], self.tails[0]
        if len(self.of_term[first.term]) > 1 or first.levels <= _FEW_LEVELS:
            return []
        members: dict[int, list[int]] = {}
        sizes = self.statistics.own(first.term).ravel().tolist()
        for size, place in zip(sizes, self.place[first.term].tolist(), strict=True):
            members.setdefault(size, []).append(place)
        length = tail.piece_length(DOUBLES)
        pools = [
            np.array(places[start : start + length])
            for places in members.values()
            for start in range(0, len(places), length)
        ]
        return pools if tail.pooling_pays(len(pools)) else []

    def _contiguous_places(self, chain: list[int]) -> list[NDArray]:
        """Each level's place in its families, such that a level's descendants are neighbours."""
        place = [np.arange(term.levels) for term in self.statistics.model.terms]
        for child, parent in reversed(list(pairwise(chain))):
            mine, theirs, _ = self.statistics.between(child, parent)
            place[child][mine[np.argsort(place[parent][theirs], kind="stable")]] = range(len(mine))
        return place

    def _tails(self, chain: list[int]) -> list[DenseTail]:
        data, first = len(self.statistics.data), self.chain[0]
        whole = first.levels * self.dense
        if whole < _SPARSE_ENTRIES or len(self._met(first.term)) + first.levels * data > (
            _SPARSE_SHARE * whole
        ):
            return [DenseTail(family.levels, self.dense) for family in self.chain]
        terms = self.statistics.model.terms
        shared = {a: SparseTail(terms[a].levels, self.dense, data, self._met(a)) for a in chain}
        return [shared[family.term] for family in self.chain]

    def _met(self, term: int) -> NDArray:
        """level·dense + column, wherever a chain term meets a crossed one."""
        keys = [np.zeros(0, np.intp)]
        for other in self.families[len(self.chain) :]:
            mine, theirs, _ = self.statistics.between(term, other.term)
            columns = other.start - self.chain_columns + theirs
            keys.append(self.place[term][mine] * self.dense + columns)
        return np.concatenate(keys)

    def _arranged(self, arithmetic: Arithmetic) -> Blocks:
        statistics, data = self.statistics, np.arange(self.crossed, self.dense)
        tails = [arithmetic.zeros(1, *tail.shape) for tail in self.tails]
        dense, links = arithmetic.zeros(1, self.dense, self.dense), {}
        diagonal = arithmetic.zeros(1, self.columns)

        def put(f: int, levels: NDArray, columns: NDArray, values: Numbers) -> None:
            if f < len(self.chain):
                tails[f][0, *self.tails[f].index(levels, columns)] = values
            else:
                rows = self.families[f].start - self.chain_columns + levels
                dense[0, rows, columns] = dense[0, columns, rows] = values

        for f, family in enumerate(self.families):
            place = self.place[family.term]
            with_data = statistics.groups[family.term][:, family.column]
            put(f, place[:, None], data, converted(statistics, with_data, arithmetic))
            for g, other in enumerate(self.families[f:], f):
                mine, theirs, products = statistics.between(family.term, other.term)
                values = converted(statistics, products[:, family.column, other.column], arithmetic)
                if f == g:
                    diagonal[0, family.start + place[mine]] = values
                if g < len(self.chain):
                    links[f, g] = values[np.argsort(place[mine])][None]
                else:
                    put(f, place[mine], other.start - self.chain_columns + theirs, values)
        return Blocks(links, tails, dense, diagonal)


def converted(statistics: Statistics, numerators: Integers, arithmetic: Arithmetic) -> Numbers:
    values, is_filled = arithmetic.zeros(*numerators.shape), numerators != 0
    values[is_filled] = arithmetic.quotients(numerators[is_filled], statistics.denominator)
    return values
