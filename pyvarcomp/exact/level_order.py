"""An order of the levels that comes from their statistics, not from their labels."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.statistics import Overlap, Statistics

_Ranks = NDArray[np.int64]


def in_canonical_order(statistics: Statistics, codes: list[NDArray]) -> Statistics:
    return in_order(statistics, canonical_ranks(statistics, codes))


def canonical_ranks(statistics: Statistics, codes: list[NDArray]) -> list[_Ranks]:
    """Each level's place, so that relabelled or reordered rows give the same statistics.

    Levels with equal sums are told apart by the levels that they share rows with, and then by
    their first rows. Any order is equally sound.
    """
    ranks = [_rank_by_sums(statistics, term) for term in range(len(codes))]
    for term in sorted(range(len(codes)), key=lambda term: len(ranks[term])):
        rank = ranks[term]
        if len(codes) > 1 and rank.max() + 1 < len(rank):
            first_row = np.full(len(rank), len(codes[term]))
            np.minimum.at(first_row, codes[term], np.arange(len(codes[term])))
            order = np.lexsort((first_row, _neighbourhood(statistics, term, ranks), rank))
        else:
            order = np.argsort(rank)
        ranks[term] = np.argsort(order)
    return ranks


def in_order(statistics: Statistics, ranks: list[_Ranks]) -> Statistics:
    overlaps = {}
    for (a, b), overlap in statistics.overlaps.items():
        levels = np.column_stack([ranks[a][overlap.levels[:, 0]], ranks[b][overlap.levels[:, 1]]])
        order = np.lexsort(levels.T[::-1])
        overlaps[a, b] = Overlap(levels[order], overlap.products[order])
    groups = (sums[np.argsort(rank)] for sums, rank in zip(statistics.groups, ranks, strict=True))
    return replace(statistics, groups=tuple(groups), overlaps=overlaps)


def _rank_by_sums(statistics: Statistics, term: int) -> _Ranks:
    sums, own = statistics.groups[term], statistics.own(term)
    # The response leads: programs can differ in the last digit of a computed covariate.
    keys = np.hstack([sums[:, :, -1], own.reshape(len(own), -1), sums.reshape(len(own), -1)])
    rows = keys.tolist()
    order = sorted(range(len(rows)), key=rows.__getitem__)
    is_new = [rows[a] != rows[b] for a, b in pairwise(order)]
    ranks = np.zeros(len(rows), np.int64)
    ranks[order[1:]] = np.cumsum(is_new)
    return ranks


def _neighbourhood(statistics: Statistics, term: int, ranks: list[_Ranks]) -> _Ranks:
    """A hash, for each level, of the ranks of the levels that it meets and of how much."""
    hashes = np.zeros(len(ranks[term]), np.int64)
    for (a, b), overlap in statistics.overlaps.items():
        if a != b and term in (a, b):
            mine, theirs = overlap.levels.T if a == term else overlap.levels.T[::-1]
            amount = np.unique(overlap.products[:, 0, 0], return_inverse=True)[1]
            mixed = (ranks[a + b - term][theirs] * 40503 + amount * 9973 + a + b) % 1000003
            np.add.at(hashes, mine, mixed**3 % 2147483647)
    return hashes
