"""Cover every set of eigenvalues by boxes on which f is proved above a target.

Each box gets multipliers. They close it, or else rule out the ends of its intervals; what is left
is cut in two unless it has shrunk much. The steps are listed breadth first.
"""

from typing import Any

import numpy as np
from flint import arb

from pyvarcomp.design import Floats
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.strata.bound import Bound
from pyvarcomp.provers.strata.relaxation import Relaxed, least, relax

MAX_BOXES = 20_000
SLACK = 6e-7  # from the best point known down to the target
_BATCH, _BATCH_WORK = 256, 2e7

Box = tuple[Floats, Floats]


class Branching:
    def __init__(self, bound: Bound, hosts: list[int], start: Floats) -> None:
        self.bound, self.criterion = bound, bound.criterion
        self.best = start
        self.target = float(self.criterion.rough(start)) - SLACK
        self.first_low = bound.first_low(hosts, self.target)
        self.boxes = [(self.first_low, np.full(len(hosts), np.inf))]  # those that wait
        self.steps: list[dict[str, Any]] = []

    def run(self, deadline: Deadline) -> bool:
        """True if the cover is complete."""
        while self.boxes and len(self.steps) < MAX_BOXES:
            deadline.check(_BATCH_WORK)
            self.advance()
        return not self.boxes

    def advance(self) -> None:
        """Bound the first boxes that wait. The target only falls, so earlier steps stay true."""
        batch, self.boxes = self.boxes[:_BATCH], self.boxes[_BATCH:]
        low, high = self.bound.implied(*map(np.array, zip(*batch, strict=True)))
        is_empty = (low - high).max(axis=1) > 0
        high = np.maximum(low, high)
        relaxed = relax(self.criterion, low, high, self.target)
        self._look_for_better(relaxed)
        kept = self._kept(relaxed.multipliers, low, high)
        for i in range(len(batch)):
            self.steps.append({})
            if not is_empty[i]:
                self.boxes += self._step(relaxed, i, (low[i], high[i]), (kept[0][i], kept[1][i]))

    def _look_for_better(self, relaxed: Relaxed) -> None:
        values = self.criterion.rough(relaxed.variances)
        if values.min() < self.target + SLACK / 2:
            self.best = self.criterion.descend(relaxed.variances[values.argmin()])
            self.target = min(self.target, float(self.criterion.rough(self.best)) - SLACK)

    def _kept(self, multipliers: Floats, low: Floats, high: Floats) -> Box:
        """Where each eigenvalue can lie if the bound is to stay below the target, by bisection."""
        own = least(self.criterion, multipliers, low, high)
        level = own + (self.target - own.sum(axis=1, keepdims=True)) * 1.01 + 1e-8
        ends = np.stack([low, high])
        outer = np.log(np.minimum(ends, 1e100))
        inner, kept = outer[::-1], ends
        for _ in range(18):
            middle = (outer + inner) / 2
            trial = np.exp(middle)
            pieces = np.minimum(ends, trial), np.maximum(ends, trial)
            is_out = least(self.criterion, multipliers, *pieces) > level
            outer, inner = np.where(is_out, middle, outer), np.where(is_out, inner, middle)
            kept = np.where(is_out, trial, kept)
        return kept[0], kept[1]

    def _step(self, relaxed: Relaxed, i: int, box: Box, kept: Box) -> list[Box]:
        """Decide in balls, record the step, and return the boxes that are left."""
        multipliers, step = relaxed.multipliers[i], self.steps[-1]
        if not self.bound.is_feasible(multipliers):
            multipliers = np.zeros(len(multipliers))
        step["multipliers"] = multipliers.tolist()
        intervals = list(zip(step["multipliers"], box[0].tolist(), box[1].tolist(), strict=True))
        own = [self.bound.least(k, *interval) for k, interval in enumerate(intervals)]
        spare = sum(own, arb(0)) - self.target
        if spare >= 0:
            return []
        low, high = box[0].copy(), box[1].copy()
        for k, (multiplier, left, right) in enumerate(intervals):
            new_left, new_right, level = float(kept[0][k]), float(kept[1][k]), own[k] - spare
            if left < new_left and self.bound.least(k, multiplier, left, new_left) >= level:
                low[k] = new_left
            if new_right < right and self.bound.least(k, multiplier, new_right, right) >= level:
                high[k] = new_right
        step["low"] = low.tolist()
        step["high"] = [None if end == np.inf else end for end in high.tolist()]
        k = int(relaxed.losses[i].argmax())
        if not relaxed.losses[i, k] > 0:
            k = int((high / low).argmax())
        if np.log(high[k] / low[k]) < 0.7 * np.log(box[1][k] / box[0][k]):
            return [(low, high)]
        point = self._cut_point(low[k], high[k], relaxed.eigenvalues[i, k])
        step["cut"] = [k, point]
        is_cut = np.arange(len(low)) == k
        return [(low, np.where(is_cut, point, high)), (np.where(is_cut, point, low), high)]

    @staticmethod
    def _cut_point(low: float, high: float, relaxed: float) -> float:
        """Between the middle and the relaxation's point, where the envelope then becomes exact."""
        at = np.clip(relaxed, low, high)
        return float(min(np.sqrt(at) * (low * high) ** 0.25, 100 * at))
