"""The numbers behind a plot, as plain data that matplotlib and R both draw. Floats, not proof.

A panel has:

- a `kind`, "curve" or "contour";
- `axes`, each with a `label` (also in two `lines`), `values`, `limits`, `ticks`, and
  `linear_below`: draw it as asinh(value / linear_below), or linearly if that is None;
- `heights`, the criterion, with a `label`. A contour has one row for each value of the second axis.
  None is where it failed;
- for a curve the `limits` of the heights, which all panels share, and for a contour its `levels`
  above the lowest height;
- `marks`, each with a `role`, its place `at`, and its `height`. Roles are "optimum", "best found",
  "fit", "minimum", "maximum" and "inflection".
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.design import Floats
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.numerics.blas import one_blas_thread
from pyvarcomp.present.parameters import Parameter, Roots, parameters_of, roots_from_theta
from pyvarcomp.present.ticks import ticks
from pyvarcomp.present.wording import criterion_name
from pyvarcomp.provers.choose import Likelihood
from pyvarcomp.results import CriticalPoint, Result

Panel = dict[str, Any]

_WORK = 3e9  # nanoseconds, roughly, for a whole picture
_LEAST_RISE = 12  # of the criterion, that a picture shows if there is as much
_CONTOURS = (0.25, 1, 2, 4, 8, 16, 32, 64, 128)


@one_blas_thread()
def panels(certified: Certified) -> list[Panel]:
    """The criterion for one ratio, its contours for two, and for more each parameter's profile."""
    if (likelihood := certified.likelihood) is None:
        raise UnsupportedModelError("the criterion is −∞ everywhere, so there is nothing to plot")
    picture = _Picture(certified.result, certified.statistics, likelihood)
    count = len(picture.parameters)
    if count == 2 and 2000 * likelihood.work < _WORK:
        return [picture.contour()]
    with np.errstate(all="ignore"):
        curves = picture.profiles() if count > 1 and picture.optimum else picture.slices()
    limits = _shared_limits(curves)
    return [curve | {"limits": limits} for curve in curves]


class _Mark(NamedTuple):
    role: str
    roots: Roots
    height: float


def _marks(result: Result, model: Model) -> list[_Mark]:
    """The best point comes first."""
    marks = []
    if best := result.optimum:
        role = "optimum" if result.is_closed else "best found"
        marks.append(_Mark(role, roots_from_theta(model, best.theta), result.criterion.upper))
    if (fit := result.fit) and fit.estimates and fit.criterion is not None:
        marks.append(_Mark("fit", roots_from_theta(model, fit.estimates.theta), fit.criterion))
    for point in (result.boundary, *result.critical_points):
        if isinstance(point, CriticalPoint) and (point.kind == "minimum" or point.multiplicity):
            is_best = best and math.isclose(point.ratio, best.ratio, rel_tol=1e-6)
            if not is_best:
                marks.append(_Mark(point.kind, [np.sqrt([[point.ratio]])], point.criterion.upper))
    return marks


def _top(lowest: float, marked: list[float]) -> float:
    """The ends of a curve can be far higher than the differences that matter."""
    return lowest + max(1.6 * (max(marked) - lowest), _LEAST_RISE)


def _shared_limits(curves: list[Panel]) -> list[float]:
    marked = [mark["height"] for curve in curves for mark in curve["marks"]]
    heights = [h for curve in curves for h in curve["heights"] if h is not None] + marked or [0.0]
    low, high = min(heights), max(heights)
    if high - low < 1e-3:  # flat: do not magnify rounding errors
        return [low - 1, low + 1]
    high = min(high, _top(low, marked)) if marked else high
    return [low - 0.08 * (high - low), high if high > max(marked, default=low) else high + 1]


class _Picture:
    def __init__(self, result: Result, statistics: AnyStatistics, likelihood: Likelihood) -> None:
        self.optimum, self.statistics, self.likelihood = result.optimum, statistics, likelihood
        model = statistics.model
        self.parameters, self.marks = parameters_of(model), _marks(result, model)
        self.anchor = self.marks[0].roots if self.marks else [np.eye(t.width) for t in model.terms]
        self.name = criterion_name(result)
        self.spacing = 0.125 if len(self.parameters) <= 2 else 0.22

    def slices(self) -> list[Panel]:
        is_alone, curves = len(self.parameters) == 1, []
        for parameter in (each for each in self.parameters if not each.is_correlation):
            axis = self._grid(parameter, 160 if is_alone else 11)
            heights = self._slice(parameter, axis["values"])
            how = "" if is_alone else ", other parameters held"
            curves.append(self._panel("curve", [parameter], [axis], heights, how))
        return curves

    def contour(self) -> Panel:
        axes = [self._grid(parameter, 45) for parameter in self.parameters]
        grid = np.meshgrid(*(np.sqrt(axis["values"]) for axis in axes))
        heights = self.likelihood.rough([each.reshape(-1, 1, 1) for each in grid])
        # Doubling levels would step over the basin of a fit that is far above the optimum.
        gaps = [mark.height - heights.min() for mark in self.marks]
        basins = [math.ceil(gap + rise) for gap in gaps if gap > 4 for rise in (0.5, 3)]
        panel = self._panel("contour", self.parameters, axes, heights.reshape(grid[0].shape), "")
        return panel | {"levels": [float(level) for level in sorted({*_CONTOURS, *basins})]}

    def profiles(self) -> list[Panel]:
        """Where profiling would be slow, the other parameters stay at the best point."""
        from pyvarcomp.present import valleys
        from pyvarcomp.present.profiles import Profile

        lowest, starts = self.marks[0].height, [mark.roots for mark in self.marks]
        top = _top(lowest, [mark.height for mark in self.marks])
        work = len(self.parameters) * self.likelihood.work
        if 200 * work < _WORK:
            settle, how = valleys.profiled(self.likelihood, self.anchor, lowest), "profiled"
        else:
            settle, how, starts = partial(valleys.held, self.likelihood), "held", starts[:1]
        steps, curves = 4 if 500 * work < _WORK else 2, []
        for parameter in self.parameters:
            unit = self._natural_unit(parameter)
            values, heights = Profile(parameter, settle, unit, lowest, top, steps).curve(starts)
            axis = self._axis(parameter, values, None if parameter.is_correlation else unit)
            label = f", other parameters {how}"
            curves.append(self._panel("curve", [parameter], [axis], heights, label))
        return curves

    def _slice(self, parameter: Parameter, ratios: Any) -> Floats:
        points = [parameter.set_to(ratio, self.anchor) for ratio in ratios]
        return self.likelihood.rough([np.array(roots) for roots in zip(*points, strict=True)])

    def _natural_unit(self, parameter: Parameter) -> float:
        """The ratio at which a typical group's effect is shrunk by half."""
        statistics, row = self.statistics, parameter.rows[0]
        if not isinstance(statistics, Statistics):
            return statistics.model.terms[parameter.term].levels / statistics.model.rows
        squares = statistics.own(parameter.term)[:, row, row]
        return len(squares) * statistics.denominator / (sum(squares) or statistics.denominator)

    def _visible_ratio(self, parameter: Parameter) -> float:
        """A ratio at which the criterion has moved by a few units, for a variance that is 0."""
        ratios = np.logspace(-14, 14, 8 if self.likelihood.work > 1e7 else 29)
        heights = self._slice(parameter, ratios)
        moved = ratios[np.abs(heights - heights[0]) > 2]
        return float(moved[0] / 3 if len(moved) else 1)

    def _around_best(self, parameter: Parameter, spacing: float) -> list[float]:
        """With much data, the best basin is narrower than the grid's `spacing` in log ratio."""
        if not (self.optimum and (best := parameter.at(self.anchor))):
            return []
        left, middle, right = self._slice(parameter, best * np.exp([-spacing, 0, spacing])).tolist()
        if not 1 < (rise := (left + right) / 2 - middle) < math.inf:
            return []
        steps = np.array([0.5, 1.2, 2, 3.2]) * spacing / math.sqrt(rise)
        return (best * np.exp([*-steps, *steps])).tolist()

    def _grid(self, parameter: Parameter, count: int) -> Panel:
        """An axis from 0 to well beyond every mark."""
        marked = self._marked(parameter)
        seen = [ratio for ratio in marked if ratio > 1e-9 * max(marked)]
        if len(seen) < len(marked) or not seen:
            unit = self._visible_ratio(parameter)
            # A mode at 0 has a width of its own, however far off the other marks are.
            seen = [unit, *(ratio for ratio in seen if ratio > 1e-3 * unit)]
        linear_below = min(seen) / 4
        # With no optimum, what there is to see is how the criterion ends.
        largest = max(seen) * (12 if self.optimum else 3000)
        reach = np.arcsinh(largest / linear_below)
        if len(self.parameters) > 1:  # few points must do, but distant modes need more of them
            count = int(count * np.clip(reach / 6, 1, 1.6))
        grid = np.sinh(np.linspace(0, reach, count)) * linear_below
        marked += self._around_best(parameter, reach / count)
        return self._axis(parameter, np.union1d(grid, marked), linear_below)

    def _marked(self, parameter: Parameter) -> list[float]:
        return [value for mark in self.marks if (value := parameter.at(mark.roots)) is not None]

    def _axis(self, parameter: Parameter, values: Floats, linear_below: float | None) -> Panel:
        shown = [*values.tolist(), *self._marked(parameter)]
        low, high = (min(shown), max(shown)) if linear_below else (-1.0, 1.0)
        return {
            "label": " ".join(parameter.label),
            "lines": list(parameter.label),
            "values": values.tolist(),
            "limits": [low, high],
            "ticks": ticks(low, high, linear_below, self.spacing)
            if linear_below
            else [low, 0.0, high],
            "linear_below": linear_below,
        }

    def _panel(
        self, kind: str, parameters: list[Parameter], axes: list[Panel], heights: Floats, how: str
    ) -> Panel:
        return {
            "kind": kind,
            "label": self.name + how,
            "axes": axes,
            "heights": np.ma.masked_invalid(heights).tolist(),
            "marks": [
                {"role": mark.role, "at": at, "height": mark.height}
                for mark in self.marks
                if None not in (at := [parameter.at(mark.roots) for parameter in parameters])
            ],
        }
