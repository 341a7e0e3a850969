"""The Gram matrix of [Z X y], with the largest term kept level by level.

That *lead* term's levels share no row, so its own products are block diagonal. The other columns
are dense, in the order X, the other terms level by level, y. The *rest* is all of them but X.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.numerics.ball_arrays import (
    Array,
    Balls,
    block_diagonal,
    joined,
    middle,
    rearranged,
    transposed,
)


@dataclass(frozen=True, eq=False)
class Shape:
    model: Model
    lead: int | None

    @cached_property
    def terms(self) -> range:
        return range(len(self.model.terms))

    @cached_property
    def fixed(self) -> int:
        return len(self.model.fixed_names)

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where each term but the lead stands in the rest."""
        spans, start = {}, 0
        for a, term in enumerate(self.model.terms):
            if a != self.lead:
                spans[a] = slice(start, start := start + term.levels * term.width)
        return spans

    @cached_property
    def rest(self) -> int:
        return max((span.stop for span in self.spans.values()), default=0) + 1

    @cached_property
    def lead_size(self) -> tuple[int, int]:
        return (0, 1) if self.lead is None else self.size(self.lead)

    @property
    def entries(self) -> int:
        levels, width = self.lead_size
        return (levels * width + self.fixed + self.rest) * (self.fixed + self.rest + width)

    def size(self, term: int) -> tuple[int, int]:
        return self.model.terms[term].levels, self.model.terms[term].width

    def by_level(self, rows: Array, term: int) -> Array:
        """A term's rows of a matrix over the rest, as levels × width × columns."""
        return rows[..., self.spans[term], :].reshape(
            *rows.shape[:-2], *self.size(term), rows.shape[-1]
        )

    def blocks(self, square: Array, term: int) -> Array:
        """A term's diagonal blocks of a square matrix over the rest."""
        span = self.spans[term]
        places = np.arange(span.start, span.stop).reshape(self.size(term))
        return square[..., places[:, :, None], places[:, None, :]]

    def times(self, small: Sequence[Array], rows: Array) -> Array:
        """(⊕ I ⊗ small)·rows over the rest, with 0 for y."""
        parts = [flat(small[a][..., None, :, :] @ self.by_level(rows, a)) for a in self.spans]
        batch = parts[0].shape[:-2] if parts else rows.shape[:-2]
        return joined([*parts, np.zeros((*batch, 1, rows.shape[-1]))], -2)

    def stacked(self, vectors: Sequence[Array]) -> tuple[Array, Array]:
        """Each term's own vectors, levels × width × count, side by side: lead rows, and rest."""
        counts = [each.shape[-1] for each in vectors]
        nothing = [np.zeros((0, count)) for count in counts]
        lead = [flat(vectors[a]) if a == self.lead else nothing[a] for a in self.terms]
        rest = [nothing[a] if a == self.lead else flat(vectors[a]) for a in self.terms]
        return (
            block_diagonal(lead).reshape(*self.lead_size, sum(counts)),
            block_diagonal([*rest, np.zeros((1, 0))]),
        )


@dataclass(frozen=True, eq=False)
class Gram:
    shape: Shape
    own: Array  # lead levels × width × width
    tail: Array  # lead levels × width × dense columns
    dense: Array

    @cached_property
    def rough(self) -> "Gram":
        return Gram(self.shape, middle(self.own), middle(self.tail), middle(self.dense))

    def own_blocks(self, term: int) -> Array:
        fixed = self.shape.fixed
        if term == self.shape.lead:
            return self.own
        return self.shape.blocks(self.dense[fixed:, fixed:], term)

    def in_bases(self, bases: Sequence[NDArray]) -> "Gram":
        """The Gram matrix once each Z_a is Z_a·bases[a]."""
        turned = [basis.T for basis in bases]

        def turn(rows: Array) -> Array:
            return self._with_rest(rows, self.shape.times(turned, rows[self.shape.fixed :]))

        own, tail = self.own, self.tail
        if (lead := self.shape.lead) is not None:
            own, tail = turned[lead] @ own @ bases[lead], turned[lead] @ tail
        if not self.shape.spans:
            return replace(self, own=own, tail=tail)
        tail = transposed(turn(transposed(flat(tail)))).reshape(*tail.shape)
        return Gram(self.shape, own, tail, turn(transposed(turn(self.dense))))

    def with_levels_turned(self, rotations: dict[int, Array]) -> "Gram":
        """The Gram matrix once each of these terms' levels are the columns of its rotation."""
        shape, terms = self.shape, list(self.shape.model.terms)

        def turn(rows: Array) -> Array:
            parts = [shape.by_level(rows[shape.fixed :], a) for a in shape.spans]
            for i, a in enumerate(shape.spans):
                if a in rotations:
                    levels = parts[i].reshape(len(parts[i]), shape.size(a)[1] * rows.shape[1])
                    parts[i] = (transposed(rotations[a]) @ levels).reshape(
                        rotations[a].shape[1], *parts[i].shape[1:]
                    )
            return joined([rows[: shape.fixed], *map(flat, parts), rows[-1:]])

        if not rotations:
            return self
        for a, rotation in rotations.items():
            terms[a] = replace(terms[a], levels=rotation.shape[1])
        dense = turn(transposed(turn(self.dense)))
        tail = transposed(turn(transposed(flat(self.tail)))).reshape(*shape.lead_size, len(dense))
        return Gram(
            Shape(replace(shape.model, terms=tuple(terms)), shape.lead), self.own, tail, dense
        )

    def without_lead(self) -> "Gram":
        """The same matrix, all dense."""
        shape, (levels, width) = Shape(self.shape.model, None), self.shape.lead_size
        if self.shape.lead is None:
            return self
        start, count = shape.fixed + shape.spans[self.shape.lead].start, levels * width
        order = np.r_[count : count + start, :count, count + start : count + len(self.dense)]

        def placed(own: NDArray, tail: NDArray, dense: NDArray) -> NDArray:
            square = np.einsum("jab,jk->jakb", own, np.eye(levels)).reshape(count, count)
            return np.block([[square, flat(tail)], [flat(tail).T, dense]])[np.ix_(order, order)]

        dense = rearranged(placed, self.own, self.tail, self.dense)
        own, tail = (rearranged(lambda m, k=k: np.zeros((0, 1, k)), dense) for k in (1, len(order)))
        return Gram(shape, own, tail, dense)

    def _with_rest(self, rows: Array, rest: Array) -> Array:
        return joined([rows[: self.shape.fixed], rest[:-1], rows[-1:]])


def flat(by_level: Array) -> Array:
    """… × levels × width × columns, as rows."""
    *batch, levels, width, columns = by_level.shape
    return by_level.reshape(*batch, levels * width, columns)


def shape_of(model: Model) -> Shape:
    sizes = [term.levels * term.width for term in model.terms]
    return Shape(model, sizes.index(max(sizes)))


def gram_of(statistics: Statistics) -> Gram:
    """In balls. The statistics should be whitened, or doubles may lose too much."""
    shape = shape_of(statistics.model)
    assert shape.lead is not None
    count = shape.fixed + shape.rest
    data = np.r_[: shape.fixed, count - 1]

    def rounded(values: NDArray) -> NDArray:
        # Python's own integers divide with one rounding.
        return (values.astype(object, copy=False) / statistics.denominator).astype(float)

    def columns(term: int, levels: NDArray) -> NDArray:
        width = shape.size(term)[1]
        return shape.fixed + shape.spans[term].start + levels[:, None] * width + np.arange(width)

    tail, dense = np.zeros((*shape.lead_size, count)), np.zeros((count, count))
    dense[np.ix_(data, data)] = rounded(statistics.data)
    tail[:, :, data] = rounded(statistics.groups[shape.lead])
    for a in shape.spans:
        rows = columns(a, np.arange(shape.size(a)[0])).reshape(-1, 1)
        dense[rows, data] = dense[data, rows] = flat(rounded(statistics.groups[a]))
    for (a, b), overlap in statistics.overlaps.items():
        if a == b == shape.lead:
            continue
        (first, second), values = overlap.levels.T, rounded(overlap.products)
        if b == shape.lead:
            a, b, first, second, values = b, a, second, first, transposed(values)
        theirs = columns(b, second)[:, None, :]
        if a == shape.lead:
            tail[first[:, None, None], np.arange(values.shape[1])[:, None], theirs] = values
        else:
            mine = columns(a, first)[:, :, None]
            dense[mine, theirs] = dense[theirs, mine] = values
    own = rounded(statistics.own(shape.lead))
    return Gram(shape, *map(Balls.rounded, (own, tail, dense)))
