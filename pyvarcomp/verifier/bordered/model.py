"""The Gram matrix in V⁻¹, as a bordered matrix less a low rank.

Adding ZRR′Z′ to V takes GR(I + R′GR)⁻¹R′G from the Gram matrix G. The leading factor goes first,
which keeps the shape; then the other terms; then X, as the limit of a large R.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
    product,
    squared,
    transposed,
    whitened,
)

_NEARLY_ONE = 1 - 2.0**-24


@dataclass(frozen=True)
class Information:
    """M = N − FF′."""

    bordered: Bordered
    factor: Intervals

    def level_blocks(self) -> list[Intervals]:
        """For each term, Mⱼⱼ at each level j."""
        layout, corner = self.bordered.layout, self.bordered.corner
        blocks = []
        for n, places in enumerate(layout.places):
            taken = squared(self.factor[places])
            if n in layout.rest:
                own = places - layout.leading
                taken = corner[own[:, :, None], own[:, None, :]] - taken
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
        random, both = _factors(self.layout, columns, self.layout.leading, roots)
        self.projected = Information(self.partial, both)
        self.of_determinant = Information(self.partial, both if reml else random)

    def scaled_scores(self, nu: int) -> list[Intervals]:
        """s = Z′Py, as levels × columns for each term, with y scaled so that r² = y′Py = ν."""
        factor = self.projected.factor
        column = self.partial.dense_columns()[:, -1:] - product(factor, transposed(factor[-1:]))
        residual = as_ball(column[-1, 0])
        require(residual > 0, "the residual at the centre is not shown to be positive")
        scale = enclosing((nu / residual).sqrt())
        return [column[places, 0] * scale for places in self.layout.places]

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
        random, both = _factors(self.layout, columns, late, self.roots)
        size = late + self.layout.random
        matrix = block_diagonal([*late_blocks, corner])[:size, :size]
        matrix[:, late:] = columns[:size, : self.layout.random]
        matrix[late:, :late] = transposed(matrix[:late, late:])
        taken = squared((both if self.reml else random)[:size])
        return bool(is_definite(identity(size) - matrix + taken))


def _with_leading_factor(gram: Bordered, roots: Sequence[Intervals]) -> Bordered:
    blocks, borders, corner = [], [], gram.corner
    for pile, block, border in gram.piles():
        root = gram.layout.on_pile(pile, roots)
        columns = product(transposed(joined([block, border], 2)), root)
        factor = whitened(columns, identity(root.mid.shape[1]) + congruent(block, root))
        own, others = factor[:, : pile.width], transposed(factor[:, pile.width :])
        blocks.append(block - squared(own))
        borders.append(border - product(own, others))
        corner = corner - squared(transposed(stacked([others])))
    return Bordered(gram.layout, blocks, borders, corner)


def _factors(
    layout: Layout, columns: Intervals, start: int, roots: Sequence[Intervals]
) -> tuple[Intervals, Intervals]:
    """F for the rest's terms, and for those and X. The corner is in `columns` from `start`."""
    rooted = layout.times_rest(columns, roots)
    inner = layout.times_rest(transposed(rooted[start : start + layout.random]), roots)
    random = whitened(rooted, identity(len(inner)) + inner)
    own = slice(start + layout.random, -1)
    fixed = columns[:, layout.random : -1] - product(random, transposed(random[own]))
    # Any basis of X will do. In this one, a direction that V hides widens no other's intervals.
    turn = exactly(np.linalg.eigh(np.nan_to_num(fixed[own].mid, posinf=0, neginf=0))[1])
    return random, joined([random, whitened(product(fixed, turn), congruent(fixed[own], turn))], 1)
