"""Newton's method with exact derivatives, for any number of parameters. It never decides.

Each step starts from Γ = Q·diag(sinh² x)·Q′, largest first, and moves the triangular factor in that
basis. These coordinates are free of constraints, and logarithmic where a variance is large.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import block_diagonal
from pyvarcomp.provers.local.derivatives import Derivatives
from pyvarcomp.provers.local.gram import Gram

_MAX_STEPS = 120
_LONGEST_STEP = 1.5
_LARGEST_RATIO = 1e11  # beyond it, doubles say nothing
_EXACT_CURVATURE_ENTRIES = 400_000  # beyond it, the trace costs more than the steps that it saves


@dataclass(frozen=True, eq=False)
class Point:
    """Each whitened Γ is turn·diag(sines²)·turn′."""

    turns: list[NDArray]
    sines: list[NDArray]
    value: float  # the criterion, but for a constant
    derivatives: Derivatives  # in the turned columns, where a large variance swamps no small one
    is_stationary: bool = False

    @property
    def roots(self) -> list[NDArray]:
        return [turn * sines for turn, sines in zip(self.turns, self.sines, strict=True)]


def point_at(gram: Gram, roots: Sequence[NDArray], floor: float = 0.0) -> Point:
    """Standard deviations below `floor` become 0."""
    parts = [np.linalg.svd(r)[:2] if len(r) > 1 else (np.eye(1), np.abs(r[0])) for r in roots]
    turns, sines = [turn for turn, _ in parts], [each * (each >= floor) for _, each in parts]
    turned = gram.in_bases(turns) if any(len(turn) > 1 for turn in turns) else gram
    derivatives = Derivatives(turned, [np.diag(each**2) for each in sines])
    projection, value = derivatives.for_determinant, 0.0
    for pivots in (projection.lead_pivots, projection.fixed_pivot, projection.rest_pivot):
        signs, logs = np.linalg.slogdet(pivots)
        value += logs.sum() if np.all(signs > 0) else math.inf
    value += gram.shape.model.nu * np.log(derivatives.for_residual.residual)
    return Point(turns, sines, float(value) if np.isfinite(value) else math.inf, derivatives)


def descent(gram: Gram, roots: Sequence[NDArray]) -> Iterator[Point]:
    """Ever better points, so that the caller can stop at a deadline and keep the last."""
    yield (point := point_at(gram, roots))
    for _ in range(_MAX_STEPS if point.value < math.inf else 0):
        charts = list(map(_Chart, point.sines))
        gradient, hessian = _in_charts(charts, point.derivatives)
        largest = max(1.0, *(sines[0] ** 2 for sines in point.sines))
        if not (np.isfinite(hessian).all() and largest < _LARGEST_RATIO):
            return
        step, is_convex = _step(gradient, hessian)
        gain, noise = -gradient @ step, gram.shape.model.nu * (1e-12 + 1e-14 * largest)
        is_last = is_convex and gain < 1e-11 + noise**2
        cuts = np.cumsum([len(chart.rows) for chart in charts])[:-1]
        for scale in (1.0, 0.3, 0.08, 0.01, 0.001):
            listed = zip(point.turns, charts, np.split(scale * step, cuts), strict=True)
            # Descent only approaches a singular Γ, so the last step lands on it.
            trial = point_at(
                gram, [turn @ c.moved(part) for turn, c, part in listed], 1e-7 * is_last
            )
            # So near a minimum the values differ by noise, and the gradient knows better.
            if trial.value < point.value + noise * (is_convex and gain < 1e-5):
                break
        else:
            return
        yield (point := replace(trial, is_stationary=is_last))
        if is_last:
            return


class _Chart:
    """Coordinates for the lower triangular root, around diag(sines)."""

    def __init__(self, sines: NDArray) -> None:
        self.sines, self.cosines = sines, np.hypot(1, sines)
        self.rows, self.columns = np.nonzero(np.tri(len(sines)))
        self.is_diagonal = self.rows == self.columns

    def moved(self, step: NDArray) -> NDArray:
        root = np.zeros((len(self.sines), len(self.sines)))
        root[self.rows, self.columns] = step * self.cosines[self.rows]
        np.fill_diagonal(root, np.sinh(np.arcsinh(self.sines) + step[self.is_diagonal]))
        return root

    def stretches(self) -> NDArray:
        """Each coordinate moves its own entry of Γ, at this rate."""
        return self.cosines[self.rows] * self.sines[self.columns] * (1 + self.is_diagonal)

    def slope_and_bend(self, gradient: NDArray) -> tuple[NDArray, NDArray]:
        """⟨Λ, Γ⟩'s first and second derivatives in the coordinates."""
        cosines = self.cosines[self.rows]
        own = 2 * gradient[self.rows, self.columns] * self.sines[self.columns]
        bend = 2 * gradient[self.rows[:, None], self.rows] * np.outer(cosines, cosines)
        bend *= self.columns[:, None] == self.columns
        return own * cosines, bend + np.diag(own * self.sines[self.rows] * self.is_diagonal)


def _in_charts(charts: list[_Chart], derivatives: Derivatives) -> tuple[NDArray, NDArray]:
    shape, slope = derivatives.shape, derivatives.residual_slope
    hessian = derivatives.residual_curvature - np.outer(slope, slope) / shape.model.nu
    if shape.entries <= _EXACT_CURVATURE_ENTRIES:
        hessian += derivatives.residual_curvature - derivatives.determinant_curvature
    stretches = np.concatenate([chart.stretches() for chart in charts])
    pairs = zip(charts, derivatives.gradients, strict=True)
    slopes, bends = zip(*(chart.slope_and_bend(gradient) for chart, gradient in pairs), strict=True)
    return np.concatenate(slopes), hessian * np.outer(stretches, stretches) + block_diagonal(bends)


def _step(gradient: NDArray, hessian: NDArray) -> tuple[NDArray, bool]:
    """A variance of 0 is stationary in these coordinates, so negative curvature is followed too."""
    curvatures, directions = np.linalg.eigh(hessian)
    along = gradient @ directions
    lengths = -along / np.maximum(np.abs(curvatures), 1e-5)
    is_concave = curvatures < -1e-4
    lengths[is_concave] -= np.copysign(0.05, along[is_concave])
    return directions @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP), not is_concave.any()
