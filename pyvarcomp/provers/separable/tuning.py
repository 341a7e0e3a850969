"""The poles and the tangents that make the bound on a box high. It guides; it never decides."""

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.provers.separable.bound import Bound

_ASCENTS, _PROBE_ASCENTS = 6, 3
_LENGTHS = np.array([0, 2, 1, 0.3, 0.1, 0.01])
_PROBED = 0.3  # the share of an interval, at either end, that gets a tangent of its own
_BARRED = 1e9  # added at the points that a tangent need not serve


class Tuning:
    """The bound is concave in a tangent. A soft minimum over the points makes it smooth too.

    Tangents are rows. The first serves the whole box.
    """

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
        starts = np.array([exact, np.zeros(len(exact))])
        gap = target - bound.table(self.poles, starts).min()
        self.softness = max(gap, 1e-7) / len(bound.points) / 2
        start = starts[[self._soft(starts, bound.added)[0].argmax()]]
        self.tangents = self._ascended(start, bound.added, _ASCENTS)

    def probe(self, kept: list[list[int]]) -> None:
        """Add a tangent for each end of each term's interval, between some of its points."""
        logs, terms = self._logs(), np.arange(len(kept))
        first, last = np.take_along_axis(logs, np.array(kept), axis=1).T[:, :, None]
        reach = _PROBED * (last - first)
        is_barred = np.tile((logs < first) | (logs > last), (2, len(kept), 1, 1))
        is_barred[:, terms, terms] |= np.array([logs > first + reach, logs < last - reach])
        added = self.bound.added + _BARRED * is_barred.reshape(-1, *logs.shape)
        probes = self._ascended(self.tangents[[0] * len(added)], added, _PROBE_ASCENTS)
        self.tangents = np.vstack([self.tangents, probes])

    def centre(self) -> Floats:
        """Where the bound is low: an anchor for what is left of the box."""
        weights = self._soft(self.tangents[0], self.bound.added)[1]
        return np.exp((weights * self._logs()).sum(axis=1)) - self.bound.offsets

    def losses(self, kept: list[list[int]]) -> Floats:
        """Each term's share of what parting the directions costs, between some of its points."""
        residual, duals = self.bound.residual, self._soft(self.tangents[0], self.bound.added)[2]
        first, last = np.take_along_axis(duals, np.array(kept)[residual.term_of], axis=1).T
        across = np.abs(residual.inverse) * (residual.term_of[:, None] != residual.term_of)
        ranges = np.abs(first - last)
        return self.scale * self.bound.owners @ (ranges * (across @ ranges))

    def _logs(self) -> Floats:
        points = self.bound.points
        return np.log(np.minimum(points, 1e3 * points[:, -2:-1] + 1) + self.bound.offsets[:, None])

    def _soft(self, tangents: Floats, added: Floats) -> tuple[Floats, Floats, Floats]:
        """The soft minimum, each point's weight in it, and the best v at each point."""
        pulls = tangents @ self.excess
        slopes = (self.bound.residual.effects + pulls)[..., None]
        duals = slopes / (self.poles[:, None] + self.spreads)
        values = added + self.scale * (self.bound.owners @ (slopes * duals))
        least = values.min(axis=-1, keepdims=True)
        weights = np.exp(np.maximum((least - values) / self.softness, -100))
        totals = weights.sum(axis=-1, keepdims=True)
        soft = (least - self.softness * np.log(totals)).sum(axis=(-1, -2))
        return soft - self.scale * (pulls * tangents).sum(axis=-1), weights / totals, duals

    def _ascended(self, tangents: Floats, added: Floats, steps: int) -> Floats:
        """Newton's method. At the top, a tangent is the mean of the best v."""
        terms, rows = self.bound.residual.term_of, np.arange(len(tangents))
        _, weights, duals = self._soft(tangents, added)
        for _ in range(steps):
            mean = (weights[:, terms] * duals).sum(axis=-1)
            departures = duals - mean[..., None]
            spread = (weights[:, terms] * departures) @ departures.swapaxes(1, 2)
            spread *= 2 * self.scale / self.softness * (terms[:, None] == terms)
            system = np.eye(len(terms)) + spread @ self.excess
            step = np.linalg.solve(system, (mean - tangents)[..., None])[..., 0]
            trials = tangents + _LENGTHS[:, None, None] * np.nan_to_num(step)
            heights, weights, duals = self._soft(trials, added)
            if not (best := np.nan_to_num(heights, nan=-np.inf).argmax(axis=0)).any():
                break
            tangents, weights, duals = trials[best, rows], weights[best, rows], duals[best, rows]
        return tangents
