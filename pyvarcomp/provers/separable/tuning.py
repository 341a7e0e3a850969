"""The poles and the tangent that make the bound on a box high. It guides; it never decides."""

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.provers.separable.bound import Bound

_ASCENTS = 8
_LENGTHS = 2, 1, 0.3, 0.1, 0.01


class Tuning:
    """The bound is concave in the tangent. A soft minimum over the points makes it smooth too."""

    def __init__(self, bound: Bound, scale: float, target: float) -> None:
        self.bound, self.scale, residual = bound, scale, bound.residual
        points = bound.points[residual.term_of]
        rest = 1 - residual.precisions[residual.term_of, None] * points
        self.spreads = np.where(points < np.inf, points / rest, np.inf)  # T
        own, at_anchor = residual.inverse.diagonal(), self.spreads[:, points.shape[1] // 2]
        exact = np.linalg.solve(residual.inverse + np.diag(at_anchor), residual.effects)
        noise = 0.1 * (own + np.minimum(at_anchor, own)) / scale
        self.poles = residual.poles(
            np.sqrt((exact * (own + at_anchor)) ** 2 + noise) / (own + self.spreads[:, 0])
        )
        self.excess = np.diag(self.poles) - residual.inverse
        # The first is exact at the anchor, and the second at the corner.
        starts = exact, np.zeros(len(exact))
        gap = target - max(bound.table(self.poles, start).min() for start in starts)
        self.softness = max(gap, 1e-7) / len(bound.points) / 2
        self.tangent = max(starts, key=lambda start: self._soft(start)[0])
        for _ in range(_ASCENTS):
            if not self._ascend():
                break

    def centre(self) -> Floats:
        """Where the bound is low: an anchor for what is left of the box."""
        bound, weights = self.bound, self._soft(self.tangent)[1]
        shifted = (
            np.minimum(bound.points, 1e3 * bound.points[:, -2:-1] + 1) + bound.offsets[:, None]
        )
        return np.exp((weights * np.log(shifted)).sum(axis=1)) - bound.offsets

    def losses(self, kept: list[list[int]]) -> Floats:
        """Each term's share of what parting the directions costs, between some of its points."""
        residual, duals = self.bound.residual, self._soft(self.tangent)[2]
        first, last = np.take_along_axis(duals, np.array(kept)[residual.term_of], axis=1).T
        across = np.abs(residual.inverse) * (residual.term_of[:, None] != residual.term_of)
        ranges = np.abs(first - last)
        return self.scale * self.bound.owners @ (ranges * (across @ ranges))

    def _soft(self, tangent: Floats) -> tuple[float, Floats, Floats]:
        """The soft minimum, each point's weight in it, and the best v at each point."""
        slopes = (self.bound.residual.effects + self.excess @ tangent)[:, None]
        duals = slopes / (self.poles[:, None] + self.spreads)
        values = self.bound.added + self.scale * (self.bound.owners @ (slopes * duals))
        least = values.min(axis=1, keepdims=True)
        weights = np.exp((least - values) / self.softness)
        totals = weights.sum(axis=1, keepdims=True)
        soft = (least - self.softness * np.log(totals)).sum()
        return soft - self.scale * tangent @ self.excess @ tangent, weights / totals, duals

    def _ascend(self) -> bool:
        """One step of Newton's method. At the top, the tangent is the mean of the best v."""
        terms = self.bound.residual.term_of
        height, weights, duals = self._soft(self.tangent)
        mean = (weights[terms] * duals).sum(axis=1)
        departures = duals - mean[:, None]
        spread = (weights[terms] * departures) @ departures.T * (terms[:, None] == terms)
        system = np.eye(len(terms)) + 2 * self.scale / self.softness * spread @ self.excess
        step = np.linalg.solve(system, mean - self.tangent)
        for length in _LENGTHS:
            if self._soft(self.tangent + length * step)[0] > height:
                self.tangent = self.tangent + length * step
                return True
        return False
