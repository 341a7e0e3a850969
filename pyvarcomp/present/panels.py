"""The numbers behind a plot, as plain data that matplotlib and R both draw. Floats, not proof.

A panel has a `kind` ("curve" or "contour"), `axes` (each a `label`, `values`, and `linear_below`:
draw it as asinh(value / linear_below)), `heights` (the criterion; for a contour, one row for each
value of the second axis; None where it failed), a `label` for them, and `marks` (each a `role`,
its place `at`, and its `height`). Roles are "optimum", "best found", "fit", "minimum", "maximum"
and "inflection".
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.design import Floats
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.exact.statistics import Model
from pyvarcomp.numerics.blas import one_blas_thread
from pyvarcomp.present.printable import printable
from pyvarcomp.provers.choose import Likelihood
from pyvarcomp.provers.descent import descend
from pyvarcomp.results import CriticalPoint, Result

_WORK = 1e10  # nanoseconds, roughly, for a whole picture


@one_blas_thread()
def panels(certified: Certified) -> list[dict[str, Any]]:
    """The criterion for one ratio, its contours for two, and for more each variance's profile."""
    if (likelihood := certified.likelihood) is None:
        raise UnsupportedModelError("the criterion is −∞ everywhere, so there is nothing to plot")
    picture = _Picture(certified.result, certified.statistics.model, likelihood)
    count = len(picture.rows)
    if picture.size == 2 and 900 * likelihood.work < _WORK:
        return [picture.contour()]
    if count == 1:
        return [picture.curve(0, 160, picture.sliced, "")]
    if count * 21 * 15 * (picture.size**2 + 8) * likelihood.work < _WORK:
        return [
            picture.curve(i, 21, picture.profiled, ", other variances profiled")
            for i in range(count)
        ]
    return [picture.curve(i, 11, picture.sliced, ", other variances held") for i in range(count)]


def _shown(name: str) -> str:
    name = printable(name)
    return name if len(name) <= 36 else f"{name[:17]}…{name[-18:]}"


class _Picture:
    """Points are lme4's theta. A variance ratio is the squared length of a row of some Λ."""

    def __init__(self, result: Result, model: Model, likelihood: Likelihood) -> None:
        self.optimum, self.model, self.likelihood = result.optimum, model, likelihood
        self.slots = [
            (a, i, j)
            for a, t in enumerate(model.terms)
            for j in range(t.width)
            for i in range(j, t.width)
        ]
        self.size = len(self.slots)
        self.rows = [
            (
                term.name if term.width == 1 else f"{term.name}.{column}",
                [slot for slot, place in enumerate(self.slots) if place[:2] == (a, i)],
            )
            for a, term in enumerate(model.terms)
            for i, column in enumerate(term.columns)
        ]
        self.points: list[tuple[str, Floats, float]] = []
        if result.optimum:
            role = "optimum" if result.is_closed else "best found"
            self.points.append((role, np.array(result.optimum.theta), result.criterion.upper))
        if (fit := result.fit) and fit.estimates and fit.criterion is not None:
            self.points.append(("fit", np.array(fit.estimates.theta), fit.criterion))
        self.anchors = np.array([theta for _, theta, _ in self.points] or [np.ones(self.size)])
        if self.size == 1:
            best = result.optimum.theta[0] ** 2 if result.optimum else None
            listed = [result.boundary, *result.critical_points]
            for point in (point for point in listed if isinstance(point, CriticalPoint)):
                is_marked = best is not None and math.isclose(point.ratio, best, rel_tol=1e-6)
                if (point.kind == "minimum" or point.multiplicity) and not is_marked:
                    theta = np.sqrt([point.ratio])
                    self.points.insert(0, (point.kind, theta, point.criterion.upper))
        self.name = "REML criterion" if model.reml else "deviance"

    def curve(self, row: int, count: int, heights: Callable, how: str) -> dict[str, Any]:
        axis = self._axis(row, count)
        return self._panel("curve", [axis], heights(row, np.array(axis["values"])), [row], how)

    def contour(self) -> dict[str, Any]:
        axes = [self._axis(row, 45) for row in (0, 1)]
        grid = np.stack(np.meshgrid(*(np.sqrt(axis["values"]) for axis in axes)), axis=-1)
        heights = self._criterion(grid.reshape(-1, 2)).reshape(grid.shape[:2])
        return self._panel("contour", axes, heights, [0, 1], "")

    def sliced(self, row: int, ratios: Floats) -> Floats:
        return self._criterion(
            self._with_ratio(np.tile(self.anchors[0], (len(ratios), 1)), row, ratios)
        )

    def profiled(self, row: int, ratios: Floats) -> Floats:
        """Descend from the optimum, the fit and the last point, in units of the anchors' rows."""
        units = np.ones(self.size)
        for other, (_, slots) in enumerate(self.rows):
            units[slots] = math.sqrt(self._ratios(self.anchors, other).max() or self._unit(other))
        starts, heights = np.arcsinh(self.anchors / units) + 1e-3, []
        last = starts[:1]
        for ratio in ratios:

            def objective(points: Floats, ratio: float = ratio) -> Floats:
                theta = np.sinh(np.clip(points, -30, 30)) * units
                return self._criterion(self._with_ratio(theta, row, ratio))

            points, values = descend(objective, np.vstack([starts, last]), 3e-2)
            last = points[None, values.argmin()]
            heights.append(values.min())
        return np.array(heights)

    def _criterion(self, theta: Floats) -> Floats:
        roots = [np.zeros((len(theta), term.width, term.width)) for term in self.model.terms]
        for slot, (term, i, j) in enumerate(self.slots):
            roots[term][:, i, j] = theta[:, slot]
        return self.likelihood.rough(roots)

    def _ratios(self, theta: Floats, row: int) -> Floats:
        return (theta[..., self.rows[row][1]] ** 2).sum(axis=-1)

    def _with_ratio(self, theta: Floats, row: int, ratio: Any) -> Floats:
        slots = self.rows[row][1]
        theta[self._ratios(theta, row) == 0, slots[-1]] = 1
        theta[:, slots] *= np.sqrt(ratio / self._ratios(theta, row))[:, None]
        return theta

    def _unit(self, row: int) -> float:
        """A ratio at which the criterion has moved by a few units, for a variance that is 0."""
        ratios = np.logspace(-14, 14, 8 if self.likelihood.work > 1e7 else 29)
        heights = self.sliced(row, ratios)
        moved = ratios[np.abs(heights - heights[0]) > 2]
        return float(moved[0] / 3 if len(moved) else 1)

    def _around_best(self, row: int, spacing: float) -> list[float]:
        """With much data, the best basin is narrower than the grid's `spacing` in log ratio."""
        if not (self.optimum and (best := float(self._ratios(self.anchors[0], row)))):
            return []
        left, middle, right = self.sliced(row, best * np.exp([-spacing, 0, spacing])).tolist()
        if not 1 < (rise := (left + right) / 2 - middle) < math.inf:
            return []
        steps = np.array([0.5, 1.2, 2, 3.2]) * spacing / math.sqrt(rise)
        return (best * np.exp([*-steps, *steps])).tolist()

    def _axis(self, row: int, count: int) -> dict[str, Any]:
        marked = [float(self._ratios(theta, row)) for _, theta, _ in self.points]
        seen = [ratio for ratio in marked if ratio > 1e-9 * max(marked)]
        if len(seen) < len(marked) or not seen:
            unit = self._unit(row)
            # A mode at 0 has a width of its own, however far off the other marks are.
            seen = [unit, *(ratio for ratio in seen if ratio > 1e-3 * unit)]
        linear_below = min(seen) / 4
        # With no optimum, what there is to see is how the criterion ends.
        largest = max(seen) * (12 if self.optimum else 3000)
        reach = np.arcsinh(largest / linear_below)
        if self.size > 1:  # few points must do, but distant modes need more of them
            count = int(count * np.clip(reach / 6, 1, 1.6))
        grid = np.sinh(np.linspace(0, reach, count))
        marked += self._around_best(row, reach / count)
        return {
            "label": f"variance ratio of {_shown(self.rows[row][0])}",
            "values": np.union1d(grid * linear_below, marked).tolist(),
            "linear_below": linear_below,
        }

    def _panel(
        self, kind: str, axes: list, heights: Floats, rows: list[int], how: str
    ) -> dict[str, Any]:
        return {
            "kind": kind,
            "label": self.name + how,
            "axes": axes,
            "heights": np.ma.masked_invalid(heights).tolist(),
            "marks": [
                {
                    "role": role,
                    "at": [float(self._ratios(theta, row)) for row in rows],
                    "height": height,
                }
                for role, theta, height in self.points
            ],
        }
