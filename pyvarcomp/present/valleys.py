"""The least criterion near a point, with one parameter fixed. Floats, for pictures only."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.present.parameters import Parameter, Roots, triangular_moves
from pyvarcomp.provers.choose import Likelihood
from pyvarcomp.provers.descent import descend
from pyvarcomp.provers.general.likelihood import General
from pyvarcomp.provers.local.gram import gram_of
from pyvarcomp.provers.local.newton import Point, point_at

Reached = tuple[Roots, float]  # a point and its criterion
Settle = Callable[[Parameter, float, Roots], Reached]  # at this value, and from this start

_INVISIBLE = 0.01  # a gain in the criterion that no picture would show
_MAX_STEPS = 12


def held(likelihood: Likelihood, parameter: Parameter, value: float, start: Roots) -> Reached:
    """No other parameter moves."""
    roots = parameter.set_to(value, start)
    return roots, float(likelihood.rough([root[None] for root in roots])[0])


def profiled(likelihood: Likelihood, best: Roots, lowest: float) -> Settle:
    """`lowest` is the criterion at `best`."""
    if isinstance(likelihood, General):
        return _Newton(likelihood, best, lowest).settle
    return partial(_by_differences, likelihood)


def _by_differences(
    likelihood: Likelihood, parameter: Parameter, value: float, start: Roots
) -> Reached:
    """For a few scalar terms."""

    def roots_at(points: Floats) -> Roots:
        theta = np.insert(np.sinh(np.clip(points, -30, 30)), parameter.term, value**0.5, axis=1)
        return list(theta.T[:, :, None, None])

    origin = np.arcsinh(np.delete(np.ravel(start), parameter.term))[None] + 1e-3
    points, values = descend(lambda points: likelihood.rough(roots_at(points)), origin, 1e-2)
    return [root[0] for root in roots_at(points)], float(values[0])


class _Newton:
    """Newton's method with exact derivatives, in the entries of the roots that are left free."""

    def __init__(self, likelihood: General, best: Roots, lowest: float) -> None:
        surface = likelihood.surface
        self.gram = gram_of(surface.basis.whitened(surface.statistics)).rough
        self.whitening = [as_doubles(basis.inv()) for basis in surface.basis.terms]
        self.constant = lowest - self._point(best).value

    def settle(self, parameter: Parameter, value: float, start: Roots) -> Reached:
        starts = [(roots, self._point(roots)) for roots in parameter.ways_to(value, start)]
        roots, point = min(starts, key=lambda each: each[1].value)
        moves = [triangular_moves(range(len(root))) for root in roots]
        own, stretches = parameter.free_moves(value, len(roots[parameter.term]))
        moves[parameter.term] = own
        edges = np.cumsum([len(each) for each in moves])
        for _ in range(_MAX_STEPS if np.isfinite(point.value) else 0):
            # A stretch may take a row down to 0, and no further.
            least = np.full(edges[-1], -np.inf)
            first = edges[parameter.term] - len(own)
            least[first : first + stretches] = -np.tensordot(own[:stretches], roots[parameter.term])
            step, gain = _step(*self._expansion(point, roots, moves), least)
            if not gain > _INVISIBLE:
                break
            for scale in (1, 0.3, 0.05):
                parts = np.split(np.maximum(scale * step, least), edges[:-1])
                moved = [roots[a] + np.tensordot(x, moves[a], 1) for a, x in enumerate(parts)]
                if (trial := self._point(moved)).value < point.value:
                    roots, point = moved, trial
                    break
            else:
                break
        return roots, point.value + self.constant

    def _point(self, roots: Roots) -> Point:
        return point_at(self.gram, [w @ r for w, r in zip(self.whitening, roots, strict=True)])

    def _expansion(self, point: Point, roots: Roots, moves: Roots) -> tuple[Floats, Floats, Floats]:
        """The gradient and Hessian along the moves, and a root of the metric that limits a step.

        A move E changes Γ = ΛΛ′ by EΛ′ + ΛE′, and two of them by a further EF′ + FE′.
        """
        found = point.derivatives
        slopes, bends, jacobians, metrics = [], [], [], []
        for term, gradient in enumerate(found.gradients):
            frame = point.turns[term].T @ self.whitening[term]  # that of the derivatives
            root, each = frame @ roots[term], frame @ moves[term]
            half = each @ root.T
            jacobians.append((half + half.swapaxes(1, 2))[:, *np.tril_indices(len(root))].T)
            slopes.append(2 * np.tensordot(half, gradient))
            bends.append(2 * np.tensordot(gradient @ each, each, ((1, 2), (1, 2))))
            relative = each / np.hypot(1, point.sines[term])[:, None]
            metrics.append(np.linalg.qr(relative.reshape(len(each), root.size).T, mode="r"))
        # The average of the observed and the expected curvature, which is cheap and convex.
        slope, jacobian = found.residual_slope, block_diag(*jacobians)
        curvature = found.residual_curvature - np.outer(slope, slope) / self.gram.shape.model.nu
        hessian = jacobian.T @ curvature @ jacobian + block_diag(*bends)
        return np.concatenate(slopes), hessian, block_diag(*metrics)


def _step(gradient: Floats, hessian: Floats, metric: Floats, least: Floats) -> tuple[Floats, float]:
    """A step, and what it should gain. A row at 0 is stationary, so it goes where it is concave."""
    step, is_free = np.zeros(len(gradient)), (least < 0) | (gradient <= 0)
    if not (is_free.any() and np.isfinite(hessian).all()):
        return step, 0.0
    frame = np.linalg.inv(np.linalg.qr(metric[:, is_free], mode="r"))
    curvatures, axes = np.linalg.eigh(frame.T @ hessian[np.ix_(is_free, is_free)] @ frame)
    slopes = gradient[is_free] @ frame @ axes
    lengths = -slopes / np.maximum(np.abs(curvatures), 1e-3)
    lengths -= np.copysign(0.5, slopes) * (curvatures < -0.1)
    lengths = np.clip(lengths, -0.7, 0.7)
    step[is_free] = frame @ axes @ lengths
    return step, float(-slopes @ lengths - curvatures @ lengths**2 / 2)
