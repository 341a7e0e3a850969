"""Floats choose each term's grid in γ and its growth. Nothing here decides."""

import math

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.provers.spectral.curves import Grid
from pyvarcomp.provers.spectral.determinant import Sizes
from pyvarcomp.provers.spectral.residual import Split
from pyvarcomp.provers.spectral.setting import Setting
from pyvarcomp.provers.spectral.sizes import typical_size


def grids_for(setting: Setting, sizes: Sizes, split: Split, share: float) -> list[Grid]:
    """No term gives up more than `share` of its curvature as growth."""
    poles = list(map(_typical_pole, sizes.sizes, split.parts, split.poles))
    widths = _widths(setting, poles)
    at_edge = np.where(widths > 0, 1 / (1 + widths) + np.log1p(widths) - 1, math.inf)
    levels = np.array([len(own) for own in sizes.sizes])
    allowed, grids = min(0.1, (share * levels * at_edge).min()), []
    for v, gamma in enumerate(setting.gammas):
        pole = min(1 / typical_size(sizes.sizes[v]), split.poles[v].min(initial=math.inf))
        finest = max(1e-5, math.sqrt(allowed / (levels[v] * sum(map(len, setting.gammas)))))
        points = _points(np.linalg.eigvalsh(gamma.mid).clip(0), pole, finest, sizes.nodes[-1])
        grids.append(Grid(points, poles[v], float(allowed / at_edge[v]), float(widths[v])))
    return grids


def _widths(setting: Setting, poles: list[float]) -> NDArray:
    """The views that move a term share its radius. One with more levels can do with less."""
    widths = np.full(len(poles), math.inf)
    for v in range(len(poles)):
        for spreads in setting.spreads(v, poles):
            largest = {w: np.linalg.eigvalsh(each.mid)[-1] for w, each in spreads.items()}
            wanted = {w: setting.gram.shape.size(w)[0] ** -0.5 for w in spreads}
            scale = 0.99 * setting.near.radius / sum(largest[w] * wanted[w] for w in spreads)
            for w in spreads:
                widths[w] = min(widths[w], scale * wanted[w])
    return np.where(np.isfinite(widths), widths, 0.0)


def _typical_pole(sizes: NDArray, parts: NDArray, poles: NDArray) -> float:
    """The growth is easiest to give up if it has the residual's own shape."""
    least, weights = 1 / typical_size(sizes), (parts**2).sum(axis=(1, 2))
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
