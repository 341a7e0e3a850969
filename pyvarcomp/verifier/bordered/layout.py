"""Where each column goes. One factor's levels never meet, so they are kept as separate blocks."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import block_diagonal, exactly, joined, product, reshaped

MAX_DENSE, MAX_NUMBERS = 6_000, 6 * 10**7


@dataclass(frozen=True, eq=False)
class Term:
    """Columns of the sums' terms on one factor, at some of its levels."""

    levels: dict[int, Any]  # in each of those terms, matched; −1 stands for columns of zeros
    columns: list[tuple[int, int]]  # each a term and its column

    @property
    def count(self) -> int:
        return len(next(iter(self.levels.values())))

    @property
    def width(self) -> int:
        return len(self.columns)


@dataclass(frozen=True, eq=False)
class Pile:
    """Levels of the leading factor that have the same terms, and so blocks of one shape."""

    levels: dict[int, Any]  # of each term, counted within it
    slots: dict[int, slice]  # each term's columns within a block
    rows: slice
    count: int
    width: int


class Layout:
    """First the piles, level by level. Then the rest, by term, level and column; then X, y."""

    def __init__(self, sums: Sums, terms: list[Term], dense: Collection[int] = ()) -> None:
        self.terms, self.fixed = terms, sums.problem.fixed
        self.piles: list[Pile] = []
        self.places = [np.empty((term.count, term.width), int) for term in terms]
        leading = _leading_factor(sums, {n: t for n, t in enumerate(terms) if n not in dense})
        self.leading = 0
        for levels in _by_terms(leading):
            self._add_pile(levels)
        self.rest: dict[int, slice] = {}
        self.random = 0  # of the rest's columns
        for n, term in enumerate(terms):
            if n not in leading:
                own = slice(self.random, self.random + term.count * term.width)
                self.places[n].flat[:] = self.leading + np.arange(own.start, own.stop)
                self.rest[n], self.random = own, own.stop
        self.dense = whole(self.random + self.fixed + 1, 1, MAX_DENSE, "the dense columns")
        self.widest = max((pile.width for pile in self.piles), default=0)
        self.require_room(self.dense + self.widest, "the entries of the border")

    def require_room(self, columns: int, what: str) -> None:
        whole((self.leading + self.dense) * columns, 0, MAX_NUMBERS, what)

    def _add_pile(self, levels: dict[int, Any]) -> None:
        count, width, slots = len(next(iter(levels.values()))), 0, {}
        for n in levels:
            slots[n] = slice(width, width := width + self.terms[n].width)
        rows = slice(self.leading, self.leading + count * width)
        places = np.arange(rows.start, rows.stop).reshape(count, width)
        for n, own in slots.items():
            self.places[n][levels[n]] = places[:, own]
        self.piles.append(Pile(levels, slots, rows, count, width))
        self.leading = rows.stop

    def on_pile(self, pile: Pile, matrices: Sequence[Intervals]) -> Intervals:
        """⊕ of one matrix for each term, on a level of the pile."""
        return block_diagonal([matrices[n] for n in pile.slots])

    def times_rest(self, matrix: Intervals, factors: Sequence[Intervals]) -> Intervals:
        """The columns of the rest's terms times ⊕ I ⊗ factor. Any later columns are dropped."""
        parts, rows = [matrix[:, :0]], len(matrix)
        for n, own in self.rest.items():
            by_level = reshaped(matrix[:, own], rows * self.terms[n].count, self.terms[n].width)
            size = self.terms[n].count * factors[n].mid.shape[1]
            parts.append(reshaped(product(by_level, factors[n]), rows, size))
        return joined(parts, 1)

    def vectors(self, by_term: Sequence[Intervals]) -> Intervals:
        """Levels × columns × vectors for each term, as one matrix that is 0 at X and y."""
        matrix = exactly(np.zeros((self.leading + self.dense, by_term[0].mid.shape[-1])))
        for places, values in zip(self.places, by_term, strict=True):
            matrix[places] = values
        return matrix


def _leading_factor(sums: Sums, terms: dict[int, Term]) -> dict[int, Any]:
    """The terms on the factor that has most columns, each with its levels in that factor."""
    factors: dict[int, dict[int, Any]] = {}
    for n, term in terms.items():
        source, levels = next(iter(term.levels.items()))
        for first in (*factors, source):
            if (matched := sums.matching(source, first)) is not None:
                factors.setdefault(first, {})[n] = matched[levels]
                break
    sizes = {a: sum(terms[n].count * terms[n].width for n in on) for a, on in factors.items()}
    return factors[max(sizes, key=sizes.__getitem__)] if factors else {}


def _by_terms(leading: dict[int, Any]) -> list[dict[int, Any]]:
    present: dict[int, dict[int, int]] = defaultdict(dict)
    for n, levels in leading.items():
        for own, level in enumerate(levels.tolist()):
            present[level][n] = own
    piles = defaultdict(list)
    for terms in present.values():
        piles[tuple(terms)].append(list(terms.values()))
    return [dict(zip(terms, np.array(rows).T, strict=True)) for terms, rows in piles.items()]
