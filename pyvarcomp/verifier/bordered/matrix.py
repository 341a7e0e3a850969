"""A symmetric matrix over [Z X y] that is block diagonal on the leading factor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyvarcomp.verifier.bordered.layout import Layout, Pile
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    congruent,
    exactly,
    joined,
    product,
    reshaped,
    transposed,
)


@dataclass(frozen=True)
class Bordered:
    layout: Layout
    blocks: list[Intervals]  # for each pile, levels × width × width
    borders: list[Intervals]  # for each pile, levels × width × dense columns
    corner: Intervals

    def piles(self) -> Iterator[tuple[Pile, Intervals, Intervals]]:
        return zip(self.layout.piles, self.blocks, self.borders, strict=True)

    def dense_columns(self) -> Intervals:
        """All the rows."""
        return stacked([*self.borders, self.corner])

    def in_bases(self, bases: Sequence[Intervals]) -> "Bordered":
        """With each term's columns times a matrix."""
        layout, blocks, borders = self.layout, [], []
        turned = self.with_dense_columns(
            lambda rows: joined([layout.times_rest(rows, bases), rows[:, layout.random :]], 1)
        )
        for pile, block, border in turned.piles():
            basis = layout.on_pile(pile, bases)
            blocks.append(congruent(block, basis))
            borders.append(product(transposed(basis), border))
        return Bordered(layout, blocks, borders, turned.corner)

    def with_dense_columns(self, times: Callable[[Intervals], Intervals]) -> "Bordered":
        """With the dense columns times a square matrix, which `times` applies on the right."""
        borders = [reshaped(times(stacked([part])), *part.mid.shape) for part in self.borders]
        return Bordered(self.layout, self.blocks, borders, times(transposed(times(self.corner))))

    def scaled(self, scales: Any) -> "Bordered":
        """With each column times a double."""
        blocks, borders, dense = [], [], exactly(scales[self.layout.leading :])
        for pile, block, border in self.piles():
            own = exactly(scales[pile.rows].reshape(pile.count, pile.width, 1))
            blocks.append(block * own * transposed(own))
            borders.append(border * own * dense)
        return Bordered(self.layout, blocks, borders, self.corner * dense * dense[:, None])

    def form(self, vectors: Intervals) -> Intervals:
        """U′AU."""
        below = vectors[self.layout.leading :]
        form = congruent(self.corner, below)
        for pile, block, border in self.piles():
            own = vectors[pile.rows]
            image = product(block, reshaped(own, pile.count, pile.width, own.mid.shape[1]))
            cross = product(product(transposed(own), stacked([border])), below)
            form = form + product(transposed(own), stacked([image])) + cross + transposed(cross)
        return form


def stacked(parts: Sequence[Intervals]) -> Intervals:
    """All their rows, as one matrix."""
    shapes = ((np.prod(part.mid.shape[:-1]), part.mid.shape[-1]) for part in parts)
    return joined([reshaped(part, *shape) for part, shape in zip(parts, shapes, strict=True)], 0)


def gram_matrix(sums: Sums, layout: Layout) -> Bordered:
    leading, size = layout.leading, layout.leading + layout.dense
    dense = exactly(np.zeros((size, layout.dense)))
    narrow = exactly(np.zeros((leading, layout.widest)))
    firsts = np.zeros(leading, int)  # of each leading row's block
    for pile in layout.piles:
        firsts[pile.rows] = np.arange(pile.rows.start, pile.rows.stop, pile.width).repeat(
            pile.width
        )

    def place(rows: Any, columns: Any, values: Intervals) -> None:
        rows, columns = np.broadcast_arrays(rows, columns)
        for i, j in ((rows, columns), (columns, rows)):
            kept = (i >= 0) & (j >= leading)
            dense[i[kept], j[kept] - leading] = values[kept]
            kept = (np.minimum(i, j) >= 0) & (np.maximum(i, j) < leading)
            i, j = i[kept], j[kept]
            require((firsts[i] == firsts[j]).all(), "two levels of one factor share rows")
            narrow[i, j - firsts[i]] = values[kept]

    places, data = _places(sums, layout), np.arange(leading + layout.random, size)
    place(data[:, None], data, sums.data)
    for own, groups in zip(places, sums.groups, strict=True):
        place(own[:, :, None], data, groups)
    for (a, b), (pairs, blocks) in sums.overlaps.items():
        place(places[a][pairs[:, 0], :, None], places[b][pairs[:, 1], None, :], blocks)
    return Bordered(
        layout,
        [reshaped(narrow[p.rows, : p.width], p.count, p.width, p.width) for p in layout.piles],
        [reshaped(dense[p.rows], p.count, p.width, layout.dense) for p in layout.piles],
        dense[leading:],
    )


def _places(sums: Sums, layout: Layout) -> list[Any]:
    """Of each level and column of the sums' terms; −1 where no term of the layout has it."""
    places = [np.full(shape, -1) for shape in zip(sums.levels, sums.widths, strict=True)]
    for term, own in zip(layout.terms, layout.places, strict=True):
        for n, (source, column) in enumerate(term.columns):
            is_level = term.levels[source] >= 0
            places[source][term.levels[source][is_level], column] = own[is_level, n]
    return places
