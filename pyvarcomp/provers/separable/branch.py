"""Cover every value of the ratios by boxes on which the criterion is proved above a target.

The bound on a box closes it, or else rules out the ends of its intervals. What is left gets a new
bound, which loses less because the box is smaller; a box that hardly shrinks is cut in two. The
steps are listed depth first.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.provers.separable.bound import HUGE, Bound, Box
from pyvarcomp.provers.separable.determinant import Determinant
from pyvarcomp.provers.separable.gram import Gauge, Gram, Solved, gauge_of
from pyvarcomp.provers.separable.residual import Residual
from pyvarcomp.provers.separable.tuning import Tuning

SLACK = 8e-7  # from the best point known down to the target
_MOST_PROBED = 32  # terms; the tables of their probes grow with the square of that
_NARROWEST = 1e-6  # a box this narrow is open through rounding alone


class Branching:
    """`spared` has the ends of intervals within which d is known to be above the target."""

    def __init__(
        self, gram: Gram, null_vectors: list[dict[int, int]], best: Floats, spared: Floats | None
    ) -> None:
        self.gram, self.null_vectors, self.spared = gram, null_vectors, spared
        self.best, self.target = best, gram.rough(best) - SLACK
        self.centre = gram.recentred(gram.solve(best).effects)
        self.better: Floats | None = None  # once it is found, this cover cannot be completed
        self.steps: list[dict[str, Any]] = []
        self._gauges: dict[tuple[int, ...], Gauge] = {}
        first_scale = gram.model.nu / gram.matrix[-1, -1] * (1 - 1e-6)  # r² ≤ y′y
        ends = np.zeros(len(best)), np.full(len(best), np.inf)
        self.boxes = [Box(*ends, (first_scale, np.inf), best)]  # those that wait

    def advance(self) -> Tuning:
        """Bound the last box that waits. The result holds that bound and its choices."""
        box = self.boxes[-1]
        holds_best = (box.low <= self.best).all() and (self.best <= box.high).all()
        anchor = self.best if holds_best else np.clip(box.anchor, box.low, box.high)
        try:
            return self._step(replace(box, anchor=anchor))
        except np.linalg.LinAlgError:  # a long fall from a huge ratio is too ill-conditioned
            return self._step(replace(box, anchor=box.low))

    @cached_property
    def _at_best(self) -> tuple[Determinant, Solved]:
        return self._at(self.best)

    def _at(self, anchor: Floats) -> tuple[Determinant, Solved]:
        return Determinant(self.gram, anchor), self.gram.solve(anchor)

    def _step(self, box: Box) -> Tuning:
        gram = self.gram
        determinant, solved = self._at_best if box.anchor is self.best else self._at(box.anchor)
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
        table = bound.table(tuning.poles, tuning.tangents)
        if (is_open := self._open(table)).any() and len(self.best) <= _MOST_PROBED:
            tuning.probe(list(map(_span, is_open.any(axis=0))))
            is_open = self._open(np.maximum(table, bound.table(tuning.poles, tuning.tangents[1:])))
        step = bound.evidence(tuning.poles, tuning.tangents)
        boxes = self._left(bound, is_open, tuning, determinant, step) if is_open.any() else []
        self.steps.append(step)
        self.boxes[-1:] = boxes
        return tuning

    def _open(self, table: Floats) -> Any:
        """A piece of τ is closed once all the pieces of some term are closed with it.

        A little more is kept than need be, since the verifier rounds differently.
        """
        is_open: Any = ~(table >= self.target + 1e-3 * max(self.target - table.min(), 0))
        return is_open & is_open.any(axis=2, keepdims=True).all(axis=1, keepdims=True)

    def _look_for_better(self, anchor: Floats, bounded: float) -> None:
        if self.gram.rough(anchor) < self.target + SLACK / 2:
            self.better = anchor
        elif bounded < self.target and anchor is self.best and self.spared is None:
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
        if (
            self.spared is not None
            and (self.spared[0] <= low).all()
            and (high <= self.spared[1]).all()
        ):
            step["is_near"] = True
            return []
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
        losses = 0.4 * moves * (determinant.couplings @ moves - 0.999 * own) + tuning.losses(kept)
        term = int(losses.argmax())
        if after[term] < 0.6 * before[term] or after.sum() < 0.75 * before.sum():
            return [left]
        point = _cut_point(
            low[term], high[term], box.anchor[term], left.anchor[term], offsets[term]
        )
        step["cut"] = [term, point]
        is_cut = np.arange(len(low)) == term
        return [
            replace(left, low=np.where(is_cut, point, low)),
            replace(left, high=np.where(is_cut, point, high)),
        ]


def _cut_point(low: float, high: float, anchor: float, lowest: float, offset: float) -> float:
    """Between the middle, if that is not far above the anchor, and where the bound is lowest."""
    first, last = low + offset, high + offset
    anchor, lowest = np.clip([anchor, lowest], low, high) + offset
    middle = min(np.sqrt(first * last), 8 * anchor)
    return float(np.clip(np.sqrt(middle * lowest) - offset, low, high))


def _span(is_open: np.ndarray) -> list[int]:
    """The first and last points of the open pieces."""
    places = np.flatnonzero(is_open)
    return [int(places[0]), int(places[-1]) + 1]
