"""Multipliers for boxes of eigenvalues, from the convex relaxation. It guides; it never decides.

g(λ) = n·log λ + s/λ is convex up to 2s/n and concave beyond. So its convex envelope on [l, h]
follows g up to a *knee*, then a line to h. An interior-point method minimises the sum of the
envelopes over λ = Bσ, σ ≥ 0, for many boxes at once; μ is the multiplier of λ = Bσ.
"""

from dataclasses import dataclass

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.provers.strata.criterion import Criterion

_MAX_STEPS = 60
_LAST_BARRIER = 2e-8  # the duality gap that is aimed at
_LOOSE = 1e6  # an eigenvalue with more room than this gets no multiplier


@dataclass(frozen=True)
class Relaxed:
    """One row for each box."""

    multipliers: Floats
    variances: Floats
    eigenvalues: Floats
    losses: Floats  # g less its envelope, at those eigenvalues; inf where the box is too loose


def least(criterion: Criterion, multipliers: Floats, low: Floats, high: Floats) -> Floats:
    """The least of g(λ) − μλ on [low, high]: at an end, or at its one local minimum."""
    n, s = criterion.freedoms, criterion.squares
    turn = 2 * s / (n + np.sqrt(np.maximum(n * n - 4 * multipliers * s, 0)))
    points = np.stack(np.broadcast_arrays(low, high, np.clip(turn, low, high)))
    return np.fmin.reduce(n * np.log(points) + s / points - multipliers * points)


def relax(criterion: Criterion, low: Floats, high: Floats, target: float) -> Relaxed:
    n, s = criterion.freedoms, criterion.squares
    natural = np.maximum(low, s / n)
    is_tight = high < _LOOSE * natural
    top = np.where(is_tight, high, 2 * natural)
    knee, slope = _envelope(n, s, low, top)
    path = _CentralPath(criterion.matrix * is_tight[:, :, None], is_tight, low, top, natural)
    best, bound = np.zeros(low.shape), least(criterion, np.zeros(low.shape), low, high).sum(axis=1)
    for _ in range(_MAX_STEPS):
        at, is_curved = path.eigenvalues, path.eigenvalues < knee
        active = (bound < target + 1e-8) & ~path.is_finished
        if not active.any():
            break
        path.advance(
            np.where(is_curved, (n - s / at) / at, slope),
            np.where(is_curved, (2 * s / at - n) / at**2, 0),
            active,
        )
        values = least(criterion, path.multipliers, low, high).sum(axis=1)
        is_better = (values > bound) & path.is_feasible
        best[is_better], bound[is_better] = path.multipliers[is_better], values[is_better]
    at = np.where(is_tight, path.eigenvalues, natural)
    above = n * np.log(at / knee) + s / at - s / knee - slope * (at - knee)
    losses = np.where(is_tight, np.where(at > knee, above, 0), np.inf)
    return Relaxed(best, path.variances, at, losses)


def _envelope(n: Floats, s: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The knee, whose tangent passes through the upper end, and the line's slope."""

    def chord(at: Floats) -> Floats:
        step = np.maximum(high / at - 1, 1e-300)
        return n * np.log1p(step) / (step * at) - s / (at * high)

    left, right = np.clip(s / n, low, high), np.clip(2 * s / n, low, high)
    for _ in range(30):
        middle = (left + right) / 2
        is_before = (n - s / middle) / middle < chord(middle)
        left, right = np.where(is_before, middle, left), np.where(is_before, right, middle)
    return left, chord(left)


class _CentralPath:
    """Slacks are λ − l, h − λ and σ, side by side. Each times its price tends to the barrier."""

    def __init__(
        self, matrix: Floats, is_tight: np.ndarray, low: Floats, high: Floats, start: Floats
    ) -> None:
        self.matrix, self.is_tight, self.low = matrix, is_tight, low
        self.is_used = np.hstack([is_tight, is_tight, matrix.any(axis=1)])
        width = np.maximum(high - low, 1e-9 * low)
        margin = np.minimum(width, low) / 4
        below = np.clip(start - low, margin, width - margin)
        variances = ((low + below)[:, :, None] / matrix).min(axis=1) / 2
        self.slacks = np.where(self.is_used, np.hstack([below, width - below, variances]), 1)
        self.prices = 1 / self.slacks
        # σ's prices are B′μ from the start, and each step keeps them so.
        self.multipliers = is_tight / (low + below)
        self._split(self.prices)[2][:] = self._transposed(self.multipliers) + ~matrix.any(axis=1)
        self.is_finished = ~is_tight.any(axis=1)

    @property
    def eigenvalues(self) -> Floats:
        return self.low + self._split(self.slacks)[0]

    @property
    def variances(self) -> Floats:
        return self._split(self.slacks * self.is_used)[2]

    @property
    def is_feasible(self) -> np.ndarray:
        """B′μ ≥ 0, with room for rounding."""
        sums = self._transposed(self.multipliers - 1e-14 * np.abs(self.multipliers))
        return sums.min(axis=1) >= 0

    def advance(self, slopes: Floats, curvatures: Floats, active: np.ndarray) -> None:
        gap = (self.slacks * self.prices * self.is_used).sum(axis=1, keepdims=True)
        barrier = np.maximum(gap / 8, _LAST_BARRIER) / self.is_used.sum(axis=1, keepdims=True)
        pull, stiffness = self._split(barrier / self.slacks), self._split(self.prices / self.slacks)
        weights = (np.maximum(curvatures, 0) + stiffness[0] + stiffness[1]) * self.is_tight
        apart = self._times(self.variances) - self.eigenvalues
        force = (slopes - pull[0] + pull[1] + weights * apart) * self.is_tight
        system = self.matrix.transpose(0, 2, 1) @ (self.matrix * weights[:, :, None])
        diagonal = np.arange(system.shape[1])
        system[:, diagonal, diagonal] *= 1 + 1e-15
        system[:, diagonal, diagonal] += stiffness[2]
        active = active & np.isfinite(system).all(axis=(1, 2))
        self.is_finished |= ~active
        right = (pull[2] - self._transposed(force))[active, :, None]
        move = np.zeros(pull[2].shape)
        move[active] = np.linalg.solve(system[active], right)[..., 0]
        shift = apart + self._times(move)
        slack_step = np.hstack([shift, -shift, move]) * self.is_used
        price_step = (barrier - self.prices * (self.slacks + slack_step)) / self.slacks
        price_step *= self.is_used
        multiplier_step = force + weights * self._times(move) - self.multipliers
        primal, dual = _length(self.slacks, slack_step), _length(self.prices, price_step)
        self.slacks[active] += (primal * slack_step)[active]
        self.prices[active] += (dual * price_step)[active]
        self.multipliers[active] += (dual * multiplier_step)[active]
        self.is_finished |= ((gap < 2 * _LAST_BARRIER) & (primal * dual == 1))[:, 0]

    def _split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        count = self.low.shape[1]
        return values[:, :count], values[:, count : 2 * count], values[:, 2 * count :]

    def _times(self, variances: Floats) -> Floats:
        return (self.matrix @ variances[:, :, None])[..., 0]

    def _transposed(self, multipliers: Floats) -> Floats:
        return (multipliers[:, None] @ self.matrix)[:, 0]


def _length(values: Floats, step: Floats) -> Floats:
    """As much of the step as keeps the values positive."""
    return 0.95 / np.maximum((-step / values).max(axis=1, keepdims=True), 0.95)
