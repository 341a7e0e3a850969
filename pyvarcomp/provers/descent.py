"""Local minimisation in floats, from many starts at once. It guides; it never decides."""

from collections.abc import Callable

import numpy as np

from pyvarcomp.design import Floats

Objective = Callable[[Floats], Floats]  # points × coordinates → values, inf where it fails

_LONGEST_STEP = 1.5
_STEP_SCALES = np.array([1.0, 3.0, 0.4, 0.1, 0.01])
_ESCAPES = np.array([0.5, -0.5, 0.02, -0.02])


def descend(
    objective: Objective, starts: Floats, accuracy: float, by_axes: bool = False, steps: int = 60
) -> tuple[Floats, Floats]:
    """Newton's method on finite differences, until a step is shorter than `accuracy`.

    A variance of 0 is a stationary point in these coordinates, so where the curvature is
    negative, steps along it are tried as well. `by_axes` leaves out the mixed
    derivatives, which are most of the work when there are many coordinates.
    """
    points, values = starts.copy(), np.full(len(starts), np.inf)
    spacing = np.full(starts.shape, 1e-4)
    active = np.arange(len(starts))
    for _ in range(steps):
        here, gradient, hessian = _derivatives(objective, points[active], spacing[active], by_axes)
        values[active] = here
        stiffness = np.abs(np.diagonal(hessian, axis1=1, axis2=2))
        spacing[active] = np.minimum(1e-4, 1e-2 / np.sqrt(stiffness + 1))
        moves_tried, is_convex = _trial_steps(gradient, hessian)
        trials = points[active, None] + moves_tried
        reached = objective(trials.reshape(-1, starts.shape[1])).reshape(trials.shape[:2])
        length = np.abs(moves_tried[:, 0]).max(axis=1)
        # So near a minimum the values differ by noise, and the gradient knows better.
        is_close = is_convex & (length < 1e-4) & (reached[:, 0] < here + 1e-8)
        best = np.where(is_close, 0, reached.argmin(axis=1))
        rows = np.arange(len(active))
        moves = is_close | (reached[rows, best] < here - 1e-11)
        points[active[moves]] = trials[rows, best][moves]
        values[active[moves]] = reached[rows, best][moves]
        active = active[moves & ~(is_convex & (length < accuracy))]
        if not len(active):
            break
    return points, values


def _derivatives(
    objective: Objective, points: Floats, spacing: Floats, by_axes: bool
) -> tuple[Floats, Floats, Floats]:
    size = points.shape[1]
    axes = np.eye(size)
    first, second = np.triu_indices(0 if by_axes else size, 1)
    offsets = np.vstack([axes, axes[first] + axes[second]])
    stencil = np.vstack([np.zeros(size), offsets, -offsets])
    values = objective((points[:, None] + stencil * spacing[:, None]).reshape(-1, size))
    values = values.reshape(len(points), -1)
    here = values[:, 0]
    with np.errstate(invalid="ignore"):
        forward, backward = np.split(np.nan_to_num(values[:, 1:] - here[:, None], posinf=0), 2, 1)
    bend = forward + backward
    hessian = axes * bend[:, :size, None]
    mixed = (bend[:, size:] - bend[:, first] - bend[:, second]) / 2
    hessian[:, first, second] = hessian[:, second, first] = mixed
    gradient = (forward - backward)[:, :size] / (2 * spacing)
    return here, gradient, hessian / (spacing[:, :, None] * spacing[:, None])


def _trial_steps(gradient: Floats, hessian: Floats) -> tuple[Floats, np.ndarray]:
    curvatures, directions = np.linalg.eigh(hessian)
    along = np.einsum("sij,si->sj", directions, gradient)
    lengths = np.clip(-along / np.maximum(np.abs(curvatures), 1e-5), -_LONGEST_STEP, _LONGEST_STEP)
    newton = np.einsum("sij,sj->si", directions, lengths)
    steps = newton[:, None] * _STEP_SCALES[:, None]
    is_convex = curvatures[:, 0] > -1e-4
    if not is_convex.all():
        steps = np.hstack([steps, directions[:, None, :, 0] * _ESCAPES[:, None]])
    return steps, is_convex
