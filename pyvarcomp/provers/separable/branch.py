"""Cover every value of the ratios by boxes on which the criterion is proved above a target.

The bound on a box closes it, or else rules out the ends of its intervals. What is left gets a new
bound, which loses less because the box is smaller; a box that hardly shrinks is cut in two. The
steps are listed depth first.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.provers.scoring import score
from pyvarcomp.provers.separable.bound import HUGE, Bound, Box
from pyvarcomp.provers.separable.determinant import Determinant
from pyvarcomp.provers.separable.gram import Gauge, Gram, gauge_of
from pyvarcomp.provers.separable.residual import Residual
from pyvarcomp.provers.separable.tuning import Tuning

SLACK = 8e-7  # from the best point known down to the target
_NARROWEST = 1e-6  # a box this narrow is open through rounding alone


class Branching:
    def __init__(self, gram: Gram, null_vectors: list[dict[int, int]], start: Floats) -> None:
        self.gram, self.null_vectors = gram, null_vectors
        self.best, self.target = start, gram.rough(start) - SLACK
        self.centre = gram.recentred(gram.solve(start).effects)
        self.steps: list[dict[str, Any]] = []
        self._gauges: dict[tuple[int, ...], Gauge] = {}
        first_scale = gram.model.nu / gram.matrix[-1, -1] * (1 - 1e-6)  # r² ≤ y′y
        ends = np.zeros(len(start)), np.full(len(start), np.inf)
        self.boxes = [Box(*ends, (first_scale, np.inf), start)]  # those that wait

    def advance(self) -> None:
        """Bound the last box that waits. The target only falls, so earlier steps stay true."""
        box = self.boxes[-1]
        holds_best = (box.low <= self.best).all() and (self.best <= box.high).all()
        anchor = self.best if holds_best else np.clip(box.anchor, box.low, box.high)
        try:
            self.boxes[-1:] = self._step(replace(box, anchor=anchor))
        except np.linalg.LinAlgError:  # a long fall from a huge ratio is too ill-conditioned
            self.boxes[-1:] = self._step(replace(box, anchor=box.low))

    def _step(self, box: Box) -> list[Box]:
        gram = self.gram
        determinant, solved = Determinant(gram, box.anchor), gram.solve(box.anchor)
        at_anchor = determinant.value + gram.model.nu * np.log(solved.residual)
        if at_anchor < self.target + SLACK / 2:
            self._look_for_better(box.anchor, at_anchor)
        endless = tuple(np.flatnonzero(box.high > HUGE).tolist())
        if endless not in self._gauges:
            self._gauges[endless] = gauge_of(gram, self.null_vectors, endless)
        residual = Residual(gram, self.centre, box.precisions, self._gauges[endless], solved.scores)
        bound = Bound(box, determinant, residual)
        scale = float(np.clip(gram.model.nu / solved.residual, *box.scales))
        tuning = Tuning(bound, scale, self.target)
        table = bound.table(tuning.poles, tuning.tangent)
        # A little more is kept than need be, since the verifier rounds differently.
        is_open = ~(table >= self.target + 1e-3 * max(self.target - table.min(), 0))
        step = bound.evidence(tuning.poles, tuning.tangent)
        boxes = self._left(bound, is_open, tuning, determinant, step) if is_open.any() else []
        self.steps.append(step)
        return boxes

    def _look_for_better(self, anchor: Floats, bounded: float) -> None:
        gram = self.gram
        if gram.rough(anchor) < self.target + SLACK * 0.9:
            self.best = score(gram.rough, gram.derivatives, anchor)
            self.target = min(self.target, gram.rough(self.best) - SLACK)
            self.centre = gram.recentred(gram.solve(self.best).effects)
        elif bounded < self.target and anchor is self.best:
            raise FloatingPointError  # no box around the best point can close

    def _left(
        self,
        bound: Bound,
        is_open: Any,
        tuning: Tuning,
        determinant: Determinant,
        step: dict[str, Any],
    ) -> list[Box]:
        """Record the open pieces, and return the boxes that hold them."""
        box, offsets = bound.box, bound.offsets
        step["kept"] = [
            _span(pieces) for pieces in (*is_open.any(axis=0), is_open.any(axis=(1, 2)))
        ]
        *kept, scales = step["kept"]
        low, high = np.take_along_axis(bound.points, np.array(kept), axis=1).T
        left = Box(low, high, tuple(bound.scales[scales]), tuning.centre())
        before, after = (
            np.log((np.minimum(b.high, 1e3 * HUGE) + offsets) / (b.low + offsets))
            for b in (box, left)
        )
        if not after.max() > _NARROWEST:
            raise FloatingPointError
        # The chains lose about ‖M_ab‖² times the two moves.
        moves = np.minimum(after, 3) / determinant.sizes
        own = determinant.couplings.diagonal() * moves
        losses = moves * (determinant.couplings @ moves - 0.999 * own) + tuning.losses(kept)
        term = int(losses.argmax())
        if after[term] < 0.6 * before[term] or after.sum() < 0.75 * before.sum():
            return [left]
        ends = np.array([low[term], np.clip(box.anchor[term], low[term], high[term]), high[term]])
        first, anchor, last = ends + offsets[term]
        point = float(np.clip(min(np.sqrt(first * last), 8 * anchor) - offsets[term], *ends[::2]))
        step["cut"] = [term, point]
        is_cut = np.arange(len(low)) == term
        return [
            replace(left, low=np.where(is_cut, point, low)),
            replace(left, high=np.where(is_cut, point, high)),
        ]


def _span(is_open: np.ndarray) -> list[int]:
    """The first and last points of the open pieces."""
    places = np.flatnonzero(is_open)
    return [int(places[0]), int(places[-1]) + 1]
