"""Floats look for a matrix Y of large trace below a family of matrices. Nothing here decides."""

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Balls, inverse
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.derivatives import units
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.spectral.stages import Floor

_MOST_STEPS = 80
_WEIGHTS = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0, 30.0, 300.0])


def floor_for(
    function: Balls,
    confinements: Balls | None,
    guess: NDArray,
    accuracy: NDArray,
    deadline: Deadline,
) -> Floor:
    """The trace is within about `accuracy` of the best, for each τ."""
    values = _less_rounding(function)
    sources, weights = np.zeros(values.shape[:2], int), np.zeros(values.shape[:2])
    if confinements is None:
        return Floor(_best_below(values, guess, accuracy, deadline), sources, weights)
    known, floor = _less_rounding(confinements), guess
    for _ in range(2):
        before, (sources, weights) = weights, _choose_weights(values - floor[:, None, None], known)
        if floor is guess or (weights != before).any():
            chosen = known[sources, *np.indices(sources.shape)]
            helped = (values + weights[..., None, None, None] * chosen)[:, :-1]
            floor = _best_below(helped, guess, accuracy, deadline)
    return Floor(floor, sources, weights)


def _best_below(values: NDArray, guess: NDArray, accuracy: NDArray, deadline: Deadline) -> NDArray:
    family = values.reshape(len(values), -1, *values.shape[-2:])
    floor = _lowered(family, guess)
    is_open = np.trace(guess - floor, axis1=1, axis2=2) > accuracy  # the guess's is an upper bound
    if family.shape[-1] > 1 and is_open.any():
        floor[is_open] = _by_barrier(family[is_open], floor[is_open], accuracy[is_open], deadline)
    return (floor + t(floor)) / 2


def tight_at(function: NDArray, places: NDArray, vectors: NDArray) -> NDArray:
    """For each τ, the Y with Yv = Φ(γ)v at some eigenpairs: the best, if they are the minimum."""
    turned = vectors.T @ function[np.arange(len(places))[:, None], places, 0] @ vectors
    rows = np.einsum("tiij->tij", turned)
    return vectors @ (rows + t(rows)) @ vectors.T / 2


def _less_rounding(matrices: Balls) -> NDArray:
    room = ((1 + matrices.shape[-1]) * matrices.rad + 1e-13 * np.abs(matrices.mid)).sum(
        axis=-1, keepdims=True
    )
    return np.nan_to_num(matrices.mid - (room + 1e-8) * np.eye(matrices.shape[-1]))


def least_eigenvalues(matrices: NDArray) -> NDArray:
    if matrices.shape[-1] > 2:
        return np.linalg.eigvalsh(matrices)[..., 0]
    first, last = matrices[..., 0, 0], matrices[..., -1, -1]
    across = matrices[..., 0, -1] * (matrices.shape[-1] - 1)
    return (first + last) / 2 - np.hypot((first - last) / 2, across)


def _choose_weights(margins: NDArray, known: NDArray) -> tuple[NDArray, NDArray]:
    """On each interval that is at all near failing, take the confinement that helps most."""
    plain = least_eigenvalues(margins).min(axis=-1)
    sources, weights, at = (
        np.zeros(plain.shape, int),
        np.zeros(plain.shape),
        np.nonzero(plain < 0.2),
    )
    if not len(at[0]):
        return sources, weights
    margins, known = margins[at], known[:, at[0], at[1]]
    if len(known) > 1:
        reached = [
            least_eigenvalues(margins + weight * known).min(axis=-1) for weight in (0.3, 3.0)
        ]
        sources[at] = np.maximum(*reached).argmax(axis=0)
    chosen = known[sources[at], np.arange(len(margins))]
    reached = least_eigenvalues(margins + _WEIGHTS.reshape(-1, 1, 1, 1, 1) * chosen).min(axis=-1)
    weights[at] = _WEIGHTS[reached.argmax(axis=0)]
    return sources, weights


def _lowered(family: NDArray, guess: NDArray) -> NDArray:
    """Take off the worst violation, again and again. Y only falls, so the violators grow fewer."""
    floor, width = guess.copy(), family.shape[-1]
    if width == 1:
        return family.min(axis=1)
    least = least_eigenvalues(family - floor[:, None])
    for _ in range(3 * width):
        if not (least < 0).any():
            return floor
        worst = family[np.arange(len(family)), least.argmin(axis=1)]
        values, vectors = np.linalg.eigh(worst - floor)
        floor += (vectors * np.minimum(values * (1 + 1e-9), 0)[:, None]) @ t(vectors)
        at = np.nonzero(least < 0)
        least[at] = least_eigenvalues(family[at] - floor[at[0]])
    return floor + np.minimum(least.min(axis=1), 0)[:, None, None] * np.eye(width)


def _by_barrier(family: NDArray, start: NDArray, accuracy: NDArray, deadline: Deadline) -> NDArray:
    """Maximise tr Y/weight + Σ log det(matrix − Y) by Newton's method, for ever smaller weights."""
    count, _, width, _ = family.shape
    basis, weight = units(width).reshape(-1, width**2), np.maximum(accuracy / 20, 0.05)[:, None]
    floor = start - 20 * weight[..., None] * np.eye(width)
    for _ in range(_MOST_STEPS):
        deadline.check()
        inverses = inverse(family - floor[:, None])
        flat = inverses.reshape(count, -1, width**2)
        slope = (np.eye(width).ravel() / weight - flat.sum(axis=1)) @ basis.T
        squares = (t(flat) @ flat).reshape(count, width, width, width, width).swapaxes(2, 3)
        hessian = basis @ squares.reshape(count, width**2, width**2) @ basis.T
        step = np.linalg.solve(hessian, slope[..., None])[..., 0]
        change = (step @ basis).reshape(floor.shape)
        relative = (inverses.reshape(count, -1, width) @ change).reshape(family.shape)
        largest = np.sqrt(np.abs(np.einsum("tgij,tgji->tg", relative, relative)).max(axis=1))
        floor = floor + change / np.maximum(1, largest / 0.75)[:, None, None]
        is_centred = largest < 0.75
        if (is_centred & (weight[:, 0] <= accuracy / 40)).all():
            break
        weight[is_centred & (weight[:, 0] > accuracy / 40)] /= 6
    floor = _lowered(family, np.nan_to_num(floor))
    is_better = np.trace(floor - start, axis1=1, axis2=2) > 0
    return np.where(is_better[:, None, None], floor, start)
