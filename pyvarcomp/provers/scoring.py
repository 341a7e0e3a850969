"""Local minimisation over variances ≥ 0, from exact derivatives. It guides; it never decides."""

from collections.abc import Callable

import numpy as np

from pyvarcomp.design import Floats

Derivatives = tuple[Floats, Floats, Floats]  # the gradient, the Hessian, and its expectation

_MAX_STEPS = 200


def score(
    value: Callable[[Floats], float], derivatives: Callable[[Floats], Derivatives], start: Floats
) -> Floats:
    """Fisher's scoring, then Newton's method once it is near. `value` is inf where it fails."""
    point, height, gain = start, value(start), np.inf
    for _ in range(_MAX_STEPS):
        gradient, hessian, information = derivatives(point)
        step = _step(point, gradient, hessian if gain < 0.5 else information, information)
        gain = -float(gradient @ step)
        if gain < 1e-9:  # the values now differ by noise, and the gradient knows better
            last = np.maximum(point + step, 0)
            return last if value(last) < height + 1e-7 else point
        room = np.divide(point, -step, out=np.full(len(step), np.inf), where=step < 0)
        for length in (1.0, 0.5, *(min(room.min(), 0.25) * 4.0 ** -np.arange(8))):
            trial = np.where(length >= room, 0, point + length * step)
            if (reached := value(trial)) <= height:
                break
        else:
            break
        point, height = trial, reached
    return point


def _step(point: Floats, gradient: Floats, hessian: Floats, information: Floats) -> Floats:
    """A variance at 0 stays there unless the step raises it."""
    step = np.zeros(len(point))
    moving = ((point > 0) | (gradient < 0)) & (information.diagonal() > 0)
    while moving.any():
        block, norms = np.ix_(moving, moving), np.sqrt(information.diagonal()[moving])
        curvature = hessian[block] / np.outer(norms, norms)
        if np.linalg.eigvalsh(curvature)[0] < -1e-12:
            curvature = information[block] / np.outer(norms, norms)
        damped = curvature + 1e-10 * np.eye(len(norms))
        step[moving] = -np.linalg.solve(damped, gradient[moving] / norms) / norms
        if not (blocked := (point == 0) & (step < 0)).any():
            break
        moving &= ~blocked
        step[:] = 0
    return step
