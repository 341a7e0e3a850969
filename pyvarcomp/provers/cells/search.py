"""The best point that floats can find. Its value is then bounded rigorously."""

import math

import numpy as np
from flint import arb

from pyvarcomp.design import Floats
from pyvarcomp.exact.covariance import squared, theta_from_covariances
from pyvarcomp.numerics.precision import precision, round_up
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.descent import descend
from pyvarcomp.provers.proof import Covariances, Evaluation, OutOfTimeError

_REACH = 45  # sinh² of it is a variance ratio of 10³⁸
_NEAR_ZERO = 1e-2
_STEPS_BY_AXES = 7


class Search:
    """Coordinates x give each whitened Λ: Λⱼⱼ = sinh xⱼⱼ and Λᵢⱼ = xᵢⱼ·cosh xⱼⱼ.

    They are free of constraints, and logarithmic where a variance is large.
    """

    def __init__(self, surface: Surface, terms: tuple[int, ...]) -> None:
        self.surface = surface
        widths = [term.width for term in surface.model.terms]
        self._slots = [
            (a, i, j) for a in terms for j in range(widths[a]) for i in range(j, widths[a])
        ]
        self._is_diagonal = np.array([i == j for _, i, j in self._slots], bool)
        self._default_start = np.arcsinh(0.5) * self._is_diagonal[None]
        self._has_stepped = False
        self._generator = np.random.default_rng(0)
        self.upper = math.inf  # a rigorous bound on the reduced criterion at `best`
        self.best: tuple[Covariances, Evaluation] | None = None
        self._lowest_seen: tuple[float, Floats] = math.inf, self._default_start[0]

    @property
    def size(self) -> int:
        return len(self._slots)

    def from_default_start(self) -> None:
        self._by_axes_first(self._default_start)

    def resume(self) -> None:
        """From the lowest point seen, or the default start. The deadline waits for a first step."""
        if self.size and not self._has_stepped:
            with self.surface.watching(self.surface.deadline.with_grace(math.inf)):
                self._step_by_axes(self._lowest_seen[1][None], 1)
        self._by_axes_first(self._lowest_seen[1][None])

    def _by_axes_first(self, start: Floats) -> None:
        """The descent that gains most in its first evaluations, in case it gets no others."""
        if self.size:
            start = self._step_by_axes(self._step_by_axes(start, 1), _STEPS_BY_AXES)
        self.from_points(start)

    def _step_by_axes(self, start: Floats, steps: int) -> Floats:
        reached = descend(self._values, start, 1e-2, by_axes=True, steps=steps)[0]
        self._has_stepped = True
        return reached

    def from_random_starts(self, starts: int, samples: int) -> None:
        points = self._generator.uniform(-1, 1, (samples, self.size))
        reach = self._generator.choice([1.5, 3.0, 6.0], (samples, 1))
        points = np.where(self._is_diagonal, np.abs(points) * reach, points)
        self.from_points(points[np.argsort(self._values(points), kind="stable")[:starts]])

    def from_covariances(self, whitened: Covariances) -> None:
        self.from_points(self._coordinates(whitened))

    def from_roots(self, roots: list[Floats]) -> None:
        self.from_covariances([squared(root) for root in roots])

    def falls_to(self, whitened: Covariances, level: float) -> bool | None:
        """Does a descent from here reach that level? None if time ran out before that was clear."""
        try:
            descend(self._values, self._coordinates(whitened), 1e-3)
        except OutOfTimeError:
            return True if self._lowest_seen[0] <= level else None
        return bool(self._lowest_seen[0] <= level)

    def from_points(self, starts: Floats) -> None:
        points, values = descend(self._values, starts, 1e-6) if self.size else (starts, [0.0])
        self.consider(self._snapped(points[np.argmin(values)]))

    def keep_best_known(self, whitened: list[Covariances]) -> None:
        """After an interruption, a descent's progress still counts, and so do the user's fits."""
        with self.surface.watching(self.surface.deadline.with_grace(math.inf)):
            for covariances in whitened:
                self._values(self._coordinates(covariances))
            point = self._lowest_seen[1]
            if (is_small := (np.abs(point) < _NEAR_ZERO) & (point != 0)).any():
                self._values(np.where(is_small, 0.0, point)[None], advantage=1e-9)
        value, point = self._lowest_seen
        if self.best is None or value < self.upper - 1e-7:
            self.consider(point)

    def consider(self, point: Floats) -> None:
        roots = [root[0] for root in self._roots(point[None])]
        self.consider_exactly(self.surface.original([squared(root) for root in roots]))

    def consider_exactly(self, covariances: Covariances) -> None:
        if evaluation := self.surface.evaluate(covariances):
            with precision(128):
                upper = round_up(evaluation.criterion.upper() - arb(self.surface.constant.upper()))
            if upper < self.upper:
                self.best, self.upper = (covariances, evaluation), upper

    def _snapped(self, point: Floats) -> Floats:
        """Descent only approaches the boundary; step onto it where that costs nothing."""
        for slot in np.flatnonzero((np.abs(point) < _NEAR_ZERO) & (point != 0)):
            trial = np.where(np.arange(self.size) == slot, 0.0, point)
            before, after = self._values(np.array([point, trial]))
            point = trial if after <= before + 1e-11 + 4e-16 * abs(before) else point
        return point

    def _roots(self, points: Floats) -> list[Floats]:
        roots = [np.zeros((len(points), t.width, t.width)) for t in self.surface.model.terms]
        for slot, (term, i, j) in enumerate(self._slots):
            diagonal = np.clip(points[:, slot - (i - j)], -_REACH, _REACH)
            roots[term][:, i, j] = (
                np.sinh(diagonal) if i == j else points[:, slot] * np.cosh(diagonal)
            )
        return roots

    def _coordinates(self, whitened: Covariances) -> Floats:
        terms = dict.fromkeys(term for term, _, _ in self._slots)
        theta = np.array(theta_from_covariances([whitened[term] for term in terms]))
        diagonal = theta[[slot - (i - j) for slot, (_, i, j) in enumerate(self._slots)]]
        return np.where(self._is_diagonal, np.arcsinh(theta), theta / np.hypot(1, diagonal))[None]

    def _values(self, points: Floats, advantage: float = 0) -> Floats:
        values = self.surface.at_roots(self._roots(points))
        if values.min() < self._lowest_seen[0] + advantage:
            self._lowest_seen = values.min(), points[values.argmin()]
        return values
