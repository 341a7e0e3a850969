"""A lower bound on D over a box, as a sum of functions of one ratio each.

Raising one ratio adds less to D when the others are larger: ∂²D/∂t_a∂t_b = −‖M_ab‖² ≤ 0. So the
rises from an anchor and the falls from it can be bounded apart, and each in a chain: a term moves
once those before it have gone to the far end of the box. Its move δ then adds Σ log(1 + δλ), over
the eigenvalues of its block of M at that point of the chain.
"""

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import ROUNDOFF
from pyvarcomp.provers.cells.arithmetic import log
from pyvarcomp.provers.separable.factors import (
    eigenvalues_below,
    eliminate,
    rounding,
    with_diagonal,
)
from pyvarcomp.provers.separable.gram import Columns, Gram


class Determinant:
    """D at an anchor, and M there between two matrices."""

    def __init__(self, gram: Gram, anchor: Floats) -> None:
        self.gram, self.anchor = gram, anchor
        self._matrix, leading = gram.penalised(anchor, gram.model.reml, np.arange(gram.random))
        lower, below = eliminate(self._matrix, len(leading), -1)
        self._sides, self._count = {1: below}, len(leading)
        scales = anchor[gram.term_of]
        logs = np.concatenate([2 * log(lower.diagonal()), log(scales[scales > 0])])
        self.value = float(_sum_below(logs))
        self.couplings = gram.by_term(below**2)  # ‖M_ab‖²
        traces = gram.by_term(below.diagonal())
        self.sizes = self.couplings.diagonal() / traces  # a typical eigenvalue of each M_aa

    def along_chain(self, order: list[int], points: Floats, sign: int, dropped: Columns) -> Floats:
        """What each term adds at its points, which run from the anchor up (sign 1) or down (−1).

        Moving by 1/p is a step of the elimination of p ± M, which leaves p ± λ as the eigenvalues
        of each later diagonal block. Leaving columns out of a rise only lowers D.
        """
        gram, moves = self.gram, np.abs(points - self.anchor[:, None])
        if not order:
            return np.zeros(points.shape)
        if sign not in self._sides:
            self._sides[sign] = -eliminate(self._matrix, self._count, 1).rest
        precisions = (1 - 8 * ROUNDOFF) / moves[:, -1]
        is_kept = np.ones(gram.random, bool)
        is_kept[dropped] = False
        blocks = [np.flatnonzero(is_kept & (gram.term_of == term)) for term in order]
        columns = np.concatenate(blocks)
        matrix = self._sides[sign][np.ix_(columns, columns)]
        matrix = with_diagonal(matrix, precisions[gram.term_of[columns]])
        lower, start = eliminate(matrix, len(matrix), -1).lower, 0
        slopes = np.zeros((len(points), gram.levels.max()))  # a slope of 0 adds nothing
        for term, block in zip(order, blocks, strict=True):
            own = slice(start, start := start + len(block))
            if len(block):
                slopes[term, : len(block)] = eigenvalues_below(lower[own, own]) - precisions[term]
        finite = np.maximum.accumulate(np.where(moves < np.inf, moves, 0), axis=1)
        steps = finite[:, :, None] * (np.maximum(slopes, 0) if sign > 0 else slopes)[:, None]
        return _sum_below(log(1 + steps - 8 * ROUNDOFF * (1 + np.abs(steps))))


def _sum_below(logs: Floats) -> Floats:
    return logs.sum(axis=-1) - rounding(logs.shape[-1] + 32) * (1 + np.abs(logs)).sum(axis=-1)
