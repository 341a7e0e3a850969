"""Newton's method with exact derivatives, for any number of parameters. It never decides.

Each step starts from Γ = Q·diag(sinh² x)·Q′, largest first, and moves the triangular factor in that
basis. These coordinates are free of constraints, and logarithmic where a variance is large.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import block_diagonal
from pyvarcomp.provers.local.derivatives import Derivatives
from pyvarcomp.provers.local.gram import Gram

_MAX_STEPS = 120
_LONGEST_STEP = 1.5
_EXACT_CURVATURE_ENTRIES = 400_000  # beyond it, the trace costs more than the steps that it saves


@dataclass(frozen=True, eq=False)
class Point:
    roots: list[NDArray]  # each whitened Γ is root·root′
    value: float  # the criterion, but for a constant
    derivatives: Derivatives
    is_stationary: bool = False


def point_at(gram: Gram, roots: Sequence[NDArray]) -> Point:
    derivatives = Derivatives(gram, [root @ root.T for root in roots])
    projection, value = derivatives.for_determinant, 0.0
    for pivots in (projection.lead_pivots, projection.fixed_pivot, projection.rest_pivot):
        signs, logs = np.linalg.slogdet(pivots)
        value += logs.sum() if np.all(signs > 0) else math.inf
    value += gram.shape.model.nu * np.log(derivatives.for_residual.residual)
    return Point(list(roots), float(value) if np.isfinite(value) else math.inf, derivatives)


def descent(gram: Gram, roots: Sequence[NDArray]) -> Iterator[Point]:
    """Ever better points, so that the caller can stop at a deadline and keep the last."""
    yield (point := point_at(gram, roots))
    noise = 1e-12 * gram.shape.model.nu
    for _ in range(_MAX_STEPS if point.value < math.inf else 0):
        charts = [_Chart(root) for root in point.roots]
        gradient, hessian = _in_charts(charts, point.derivatives)
        if not np.isfinite(hessian).all():
            return
        step, is_convex = _step(gradient, hessian)
        is_last = is_convex and -gradient @ step < 1e-11
        for scale in (1.0, 0.3, 0.08, 0.01, 0.001):
            parts = np.split(scale * step, np.cumsum([len(chart.rows) for chart in charts])[:-1])
            roots = [c.moved(part, is_last) for c, part in zip(charts, parts, strict=True)]
            trial = point_at(gram, roots)
            # So near a minimum the values differ by noise, and the gradient knows better.
            if trial.value < point.value + noise * (is_convex and -gradient @ step < 1e-5):
                break
        else:
            return
        yield (point := Point(trial.roots, trial.value, trial.derivatives, is_last))
        if is_last:
            return


class _Chart:
    def __init__(self, root: NDArray) -> None:
        self.turn, self.sines, _ = np.linalg.svd(root)
        self.cosines = np.hypot(1, self.sines)
        self.rows, self.columns = np.nonzero(np.tri(len(root)))
        self.is_diagonal = self.rows == self.columns

    def moved(self, step: NDArray, is_last: bool) -> NDArray:
        """Descent only approaches a singular Γ, so the last step lands on it."""
        root = np.zeros(self.turn.shape)
        root[self.rows, self.columns] = step * self.cosines[self.rows]
        np.fill_diagonal(root, np.sinh(np.arcsinh(self.sines) + step[self.is_diagonal]))
        if is_last:
            root[:, np.abs(root).max(axis=0) < 1e-7] = 0
        return self.turn @ root

    def jacobian(self) -> NDArray:
        """The change in Γ's parameters for each coordinate."""
        lengths = self.cosines[self.rows] * self.sines[self.columns]
        halves = self.turn[:, None, self.rows] * self.turn[None, :, self.columns] * lengths
        return (halves + halves.swapaxes(0, 1))[self.rows, self.columns]

    def slope_and_bend(self, gradient: NDArray) -> tuple[NDArray, NDArray]:
        """⟨Λ, Γ⟩'s first and second derivatives in the coordinates."""
        turned, cosines = self.turn.T @ gradient @ self.turn, self.cosines[self.rows]
        own = 2 * turned[self.rows, self.columns] * self.sines[self.columns]
        bend = 2 * turned[self.rows[:, None], self.rows] * np.outer(cosines, cosines)
        bend *= self.columns[:, None] == self.columns
        return own * cosines, bend + np.diag(own * self.sines[self.rows] * self.is_diagonal)


def _in_charts(charts: list[_Chart], derivatives: Derivatives) -> tuple[NDArray, NDArray]:
    shape, slope = derivatives.shape, derivatives.residual_slope
    hessian = derivatives.residual_curvature - np.outer(slope, slope) / shape.model.nu
    if shape.entries <= _EXACT_CURVATURE_ENTRIES:
        hessian += derivatives.residual_curvature - derivatives.determinant_curvature
    jacobian = block_diagonal([chart.jacobian() for chart in charts])
    pairs = zip(charts, derivatives.gradients, strict=True)
    slopes, bends = zip(*(chart.slope_and_bend(gradient) for chart, gradient in pairs), strict=True)
    return np.concatenate(slopes), jacobian.T @ hessian @ jacobian + block_diagonal(bends)


def _step(gradient: NDArray, hessian: NDArray) -> tuple[NDArray, bool]:
    """A variance of 0 is stationary in these coordinates, so negative curvature is followed too."""
    curvatures, directions = np.linalg.eigh(hessian)
    along = gradient @ directions
    lengths = -along / np.maximum(np.abs(curvatures), 1e-5)
    is_concave = curvatures < -1e-4
    lengths[is_concave] -= np.copysign(0.05, along[is_concave])
    return directions @ np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP), not is_concave.any()
