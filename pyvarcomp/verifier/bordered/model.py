"""The Gram matrix in V⁻¹, as a bordered matrix less a low rank.

Adding ZRR′Z′ to V takes GR(I + R′GR)⁻¹R′G from the Gram matrix G. The leading factor goes first,
which keeps the shape; then the other terms; then X, as the limit of a large R.

Where Γ is large, that difference cancels in a term's own rows. Those are (I + GΓ)⁻¹G as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from pyvarcomp.verifier.bordered.layout import MAX_DENSE, Layout
from pyvarcomp.verifier.bordered.matrix import Bordered, stacked
from pyvarcomp.verifier.claims import require, whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    as_ball,
    block_diagonal,
    congruent,
    enclosing,
    exactly,
    identity,
    is_definite,
    joined,
    narrower,
    product,
    solved,
    squared,
    transposed,
    whitened,
)

_NEARLY_ONE = 1 - 2.0**-24
_LARGE = 30  # of GΓ


@dataclass(frozen=True)
class Information:
    """M = N − FF′. `rest` may be a better enclosure of the rest's rows, in the dense columns."""

    bordered: Bordered
    factor: Intervals
    rest: Intervals | None = None

    def level_blocks(self) -> list[Intervals]:
        """For each term, Mⱼⱼ at each level j."""
        layout, corner = self.bordered.layout, self.bordered.corner
        blocks = []
        for n, places in enumerate(layout.places):
            taken = squared(self.factor[places])
            if n in layout.rest:
                own = places - layout.leading
                entries = own[:, :, None], own[:, None, :]
                taken = corner[entries] - taken
                if self.rest is not None:
                    taken = _symmetric(narrower(taken, self.rest[entries]))
            blocks.append(taken)
        for pile, block, _ in self.bordered.piles():
            for n, slot in pile.slots.items():
                blocks[n][pile.levels[n]] = block[:, slot, slot] - blocks[n][pile.levels[n]]
        return blocks

    def form(self, vectors: Intervals) -> Intervals:
        return self.bordered.form(vectors) - squared(product(transposed(vectors), self.factor))


class Model:
    """At Γ = RR′, for one R for each term."""

    def __init__(self, gram: Bordered, roots: Sequence[Intervals], reml: bool) -> None:
        self.layout, self.roots, self.reml = gram.layout, roots, reml
        self.partial = _with_leading_factor(gram, roots)
        columns = self.partial.dense_columns()
        rest = _rest_rows(self.layout, self.partial.corner, roots)
        random, fixed = _factors(self.layout, columns, self.layout.leading, roots, rest)
        marginal = Information(self.partial, random, rest)
        if rest is not None:
            dense = fixed[self.layout.leading :]
            rest = rest - product(dense[: self.layout.random], transposed(dense))
        self.projected = Information(self.partial, joined([random, fixed], 1), rest)
        self.of_determinant = self.projected if reml else marginal

    def scaled_scores(self, nu: int) -> list[Intervals]:
        """s = Z′Py, as levels × columns for each term, with y scaled so that r² = y′Py = ν."""
        scores, scale = self.nearly_scaled_scores(nu)
        return [own * enclosing(scale.sqrt()) for own in scores]

    def nearly_scaled_scores(self, nu: int) -> tuple[list[Intervals], arb]:
        """s for a y that is scaled by a double, and ν/r² for that y, which is near 1."""
        factor = self.projected.factor
        column = self.partial.dense_columns()[:, -1:] - product(factor, transposed(factor[-1:]))
        if (rest := self.projected.rest) is not None:
            own = slice(self.layout.leading, self.layout.leading + len(rest))
            column[own] = narrower(column[own], rest[:, -1:])
        residual = as_ball(column[-1, 0])
        require(residual > 0, "the residual at the centre is not shown to be positive")
        rough = float((nu / residual).sqrt())
        scores = [column[places, 0] * exactly(rough) for places in self.layout.places]
        return scores, nu / (residual * rough * rough)

    def is_below_identity(self) -> bool:
        """Is the determinant's M ≺ I? That is, does V − ZZ′ stay positive definite?

        Taking a level's ZZ′ off keeps it so if its block A ≺ I; the corner gains B′(I − A)⁻¹B.
        What the remaining columns then show must be below I. A level whose A is not clearly below
        I needs the other terms or X, and so is among those columns.
        """
        corner, late_blocks, late_borders = self.partial.corner, [], []
        for pile, block, border in self.partial.piles():
            is_early = np.linalg.eigvalsh(block.mid)[:, -1] < _NEARLY_ONE
            added = whitened(transposed(border[is_early]), identity(pile.width) - block[is_early])
            corner = corner + squared(transposed(stacked([transposed(added)])))
            late_blocks += [block[level] for level in np.flatnonzero(~is_early)]
            late_borders.append(border[~is_early])
        late = sum(map(len, late_blocks))
        whole(late + self.layout.dense, 1, MAX_DENSE, "the dense columns")
        columns = stacked([*late_borders, corner])
        random, fixed = _factors(self.layout, columns, late, self.roots)
        size = late + self.layout.random
        matrix = block_diagonal([*late_blocks, corner])[:size, :size]
        matrix[:, late:] = columns[:size, : self.layout.random]
        matrix[late:, :late] = transposed(matrix[:late, late:])
        taken = squared((joined([random, fixed], 1) if self.reml else random)[:size])
        return bool(is_definite(identity(size) - matrix + taken))


def _with_leading_factor(gram: Bordered, roots: Sequence[Intervals]) -> Bordered:
    blocks, borders, corner = [], [], gram.corner
    for pile, block, border in gram.piles():
        root = gram.layout.on_pile(pile, roots)
        columns = product(transposed(joined([block, border], 2)), root)
        factor = whitened(columns, identity(root.mid.shape[1]) + congruent(block, root))
        own, others = factor[:, : pile.width], transposed(factor[:, pile.width :])
        rows = joined([block - squared(own), border - product(own, others)], 2)
        if np.abs((scaled := product(block, squared(root))).mid).max() > _LARGE:
            rows = narrower(rows, solved(identity(pile.width) + scaled, joined([block, border], 2)))
        blocks.append(_symmetric(rows[..., : pile.width]))
        borders.append(rows[..., pile.width :])
        corner = corner - squared(transposed(stacked([others])))
    return Bordered(gram.layout, blocks, borders, corner)


def _symmetric(matrices: Intervals) -> Intervals:
    return narrower(matrices, transposed(matrices))


def _rest_rows(layout: Layout, corner: Intervals, roots: Sequence[Intervals]) -> Intervals | None:
    """The rest's rows of the corner once its terms are in V, if they are large."""
    rows = corner[: layout.random]
    scaled = layout.times_rest(rows, list(map(squared, roots)))
    is_large = np.abs(scaled.mid).max(initial=0) > _LARGE
    return solved(identity(layout.random) + scaled, rows) if is_large else None


def _factors(
    layout: Layout,
    columns: Intervals,
    start: int,
    roots: Sequence[Intervals],
    rest: Intervals | None = None,
) -> tuple[Intervals, Intervals]:
    """F for the rest's terms, and for X. The corner is in `columns` from `start`."""
    rooted = layout.times_rest(columns, roots)
    inner = layout.times_rest(transposed(rooted[start : start + layout.random]), roots)
    random = whitened(rooted, identity(len(inner)) + inner)
    own = slice(start + layout.random, -1)
    fixed = columns[:, layout.random : -1] - product(random, transposed(random[own]))
    if rest is not None:
        rows = slice(start, start + layout.random)
        fixed[rows] = narrower(fixed[rows], rest[:, layout.random : -1])
    # Any basis of X will do. In this one, a direction that V hides widens no other's intervals.
    turn = exactly(np.linalg.eigh(np.nan_to_num(fixed[own].mid, posinf=0, neginf=0))[1])
    return random, whitened(product(fixed, turn), congruent(fixed[own], turn))
