"""Floats choose each term's grid in γ and its growth. Nothing here decides."""

import math

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.provers.spectral.curves import Grid
from pyvarcomp.provers.spectral.determinant import Sizes
from pyvarcomp.provers.spectral.residual import Split
from pyvarcomp.provers.spectral.setting import Setting


def grids_for(setting: Setting, sizes: Sizes, split: Split, share: float) -> list[Grid]:
    """No term gives up more than `share` of its curvature as growth."""
    poles = list(map(_typical_pole, sizes.sizes, split.parts, split.poles))
    widths = np.zeros(len(poles))
    for v, pole in enumerate(poles):
        largest = [np.linalg.eigvalsh(c.mid)[-1] for c in setting.seen_from_neighbourhood(v, pole)]
        widths[v] = 0.99 * setting.near.radius / max(largest, default=math.inf)
    at_edge = np.where(widths > 0, 1 / (1 + widths) + np.log1p(widths) - 1, math.inf)
    levels = np.array([len(own) for own in sizes.sizes])
    allowed, grids = min(0.1, (share * levels * at_edge).min()), []
    for v, gamma in enumerate(setting.gammas):
        pole = min(1 / np.median(sizes.sizes[v]), split.poles[v].min(initial=math.inf))
        finest = max(1e-5, math.sqrt(allowed / (levels[v] * sum(map(len, setting.gammas)))))
        points = _points(np.linalg.eigvalsh(gamma.mid).clip(0), pole, finest, sizes.nodes[-1])
        grids.append(Grid(points, poles[v], float(allowed / at_edge[v]), float(widths[v])))
    return grids


def _typical_pole(sizes: NDArray, parts: NDArray, poles: NDArray) -> float:
    """The growth is easiest to give up if it has the residual's own shape."""
    least, weights = 1 / np.median(sizes), (parts**2).sum(axis=(1, 2))
    return float(
        np.clip(weights @ poles / weights.sum(), least, 4 * least) if weights.any() else least
    )


def _points(own: NDArray, pole: float, finest: float, last: float) -> NDArray:
    """In log(γ + pole): through each eigenvalue of Γ₀, and coarser with the distance from them."""
    marks, place, places = np.log1p(own / pole).tolist(), 0.0, [0.0]
    while place < math.log1p(last / pole):
        distance = min(abs(mark - place) for mark in marks)
        step = max(finest, min(0.25 * distance, 0.35))
        place = min([place + step, *(mark for mark in marks if mark > place + finest / 100)])
        places.append(place)
    return pole * np.expm1(places)
