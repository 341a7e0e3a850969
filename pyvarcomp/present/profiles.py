"""The criterion along one parameter, traced outwards from the best point with few evaluations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from pyvarcomp.design import Floats
from pyvarcomp.present.parameters import Parameter, Roots
from pyvarcomp.present.valleys import Settle

_MAX_POINTS = 16  # in each direction
_DRAWN_POINTS = 80


@dataclass(frozen=True, eq=False)
class Profile:
    """It is nearly a parabola in its *places*, and so nearly straight in its *depths*.

    A place is the angle of a correlation, or asinh √(ratio / unit). A depth is √(height − lowest).
    """

    parameter: Parameter
    settle: Settle
    unit: float  # a ratio below which the criterion hardly moves
    lowest: float
    highest: float  # the top of the picture
    steps: int  # from the lowest to the highest

    def curve(self, starts: Sequence[Roots]) -> tuple[Floats, Floats]:
        """Values and heights. A later start adds a branch where it is on another, lower, mode."""
        branches: list[CubicHermiteSpline] = []
        marked = [self.parameter.at(start) or 0.0 for start in starts]
        for value, start in zip(marked, starts, strict=True):
            place = self._place(value)
            roots, height = self.settle(self.parameter, value, start)
            if height < self._envelope(branches, np.array([place]))[0] - 0.05:
                branches.append(self._branch(place, roots, height))
        if not branches:
            return np.array([min(marked), max(marked) + 1]), np.full(2, np.inf)
        traced = np.concatenate([branch.x for branch in branches])
        places = np.union1d(traced, np.linspace(traced.min(), traced.max(), _DRAWN_POINTS))
        values, first = np.unique([self._value(place) for place in places], return_index=True)
        return values, self._envelope(branches, places[first])

    def _envelope(self, branches: list[CubicHermiteSpline], places: Floats) -> Floats:
        depths = [np.nan_to_num(branch(places), nan=np.inf, posinf=np.inf) for branch in branches]
        return self.lowest + np.min([np.full(len(places), np.inf), *np.square(depths)], axis=0)

    def _branch(self, place: float, roots: Roots, height: float) -> CubicHermiteSpline:
        ends = (-math.pi / 2, math.pi / 2)
        if not self.parameter.is_correlation:
            ends = (0.0, max(place + 2.5, 4.0))
        depth = self._depth(height)
        left, right = (self._traced(place, roots, depth, end) for end in ends)
        # At the bottom the depth changes its sign, and so has no corner.
        sign = -1 if depth < 0.1 else 1
        depths = {place: depth} | {p: sign * d for p, d in left.items()} | right
        if len(depths) == 1:  # the criterion failed on both sides
            depths[place + 1e-9] = depth
        places, signed = np.array(sorted(depths.items())).T
        slopes = PchipInterpolator(places, signed)(places, 1)
        # Places fold over at a ratio of 0 and at a correlation of ±1, so the curve is level there.
        folds = ends if self.parameter.is_correlation else ends[:1]
        slopes[np.isin(places, folds) & (np.abs(signed) > 0.1)] = 0
        return CubicHermiteSpline(places, signed, slopes, extrapolate=False)

    def _traced(self, place: float, roots: Roots, depth: float, end: float) -> dict[float, float]:
        """Each step is sized to change the depth by the same amount."""
        top = self._depth(self.highest)
        aim, step, depths = top / self.steps, 0.6 / self.steps, {}
        for _ in range(_MAX_POINTS):
            if place == end or depth > top:
                break
            ahead = (
                end if abs(end - place) < 1.2 * step else place + math.copysign(step, end - place)
            )
            found, height = self.settle(self.parameter, self._value(ahead), roots)
            change = abs(self._depth(height) - depth)
            step = abs(ahead - place) * min(max(aim / (change + 1e-9), 0.05), 2.5)
            step = min(step, 2.5 / self.steps)
            if change < 2.2 * aim:
                place, roots, depth = ahead, found, self._depth(height)
                depths[place] = depth
        return depths

    def _depth(self, height: float) -> float:
        return math.sqrt(max(height - self.lowest, 0))

    def _place(self, value: float) -> float:
        if self.parameter.is_correlation:
            return math.asin(value)
        return math.asinh(math.sqrt(value / self.unit))

    def _value(self, place: float) -> float:
        if self.parameter.is_correlation:
            return math.sin(place)
        return self.unit * math.sinh(place) ** 2
