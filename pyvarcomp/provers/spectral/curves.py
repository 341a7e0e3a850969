"""A term's matrix function Φ(γ), bounded below on each interval of a grid in γ.

Φ is a concave part plus a convex part. With a tangent in place of the convex part, it is concave on
the interval, so a matrix lies below it there if it does at the two ends.

Φ also gives up τ times the *growth* rate·tr φ(X), where φ(x) = 1/x + log x − 1 and X is Γ + c
relative to Γ₀ + c. Eigenvalues beyond the grid count there as its last point. The growth confines
every point that is as good as Γ₀ to the neighbourhood.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import (
    Array,
    Balls,
    joined,
    log,
    log_determinant,
    spectral_bound,
)
from pyvarcomp.provers.spectral.determinant import Tangents
from pyvarcomp.provers.spectral.residual import Residual


@dataclass(frozen=True, eq=False)
class Grid:
    """What floats choose for one term."""

    points: NDArray  # rising from 0; the last interval has no end
    pole: float  # the growth's c
    rate: float
    width: float  # no eigenvalue of X is further than this from 1, where d ≤ d₀


@dataclass(frozen=True, eq=False)
class Curves:
    """Each array is intervals × 2 ends, and then width × width."""

    determinant: Balls
    constant: Balls  # the determinant's
    residual: Balls  # less the growth at the grid's rate
    growth: Balls  # at a rate of 1, and from above
    growth_constant: Balls  # to be taken off that
    gammas: NDArray  # γ itself; it is not a bound on the last interval
    inverses: Balls  # 1/(γ + c), from below
    centre: Balls  # Γ₀ + c
    pole: float
    rate: float


def curves_of(
    term: int, gamma: Balls, grid: Grid, tangents: Tangents, residual: Residual
) -> Curves:
    poles, weights = residual.poles[term], residual.weights[term]
    points, identity = grid.points, np.eye(len(gamma))
    assert points[0] == 0 and (np.diff(points) > 0).all() and not grid.rate < 0
    at = np.minimum(np.arange(len(points))[:, None] + np.arange(2), len(points) - 1)
    ends, middles = points[at], Balls.exact(points[at].mean(axis=1, keepdims=True))

    beyond = Balls.exact(points)[:, None] - tangents.anchor
    products = (Balls.exact(points)[:, None] + tangents.poles) * (
        Balls.exact(tangents.poles) + tangents.anchor
    )
    rising = _combined(beyond / products, tangents.weights)

    # 1/x lies above its tangents, and on the last interval above 0.
    shifted = middles[:-1, :, None] + np.r_[poles, grid.pole]
    inverses = (shifted + (middles - ends)[:-1, :, None]) / (shifted * shifted)
    inverses = joined([inverses, np.zeros((1, 2, len(poles) + 1))])
    falling = _combined(inverses[..., :-1], weights)
    if term in residual.owed:  # concave and rising
        pole, owed = residual.owed[term]
        falling = falling - owed / (Balls.exact(ends) + pole)[..., None, None]

    # The growth is ⟨Γ₀ + c, (Γ + c)⁻¹⟩ + log det(Γ + c) and a constant; log is below its tangents.
    centre = gamma + grid.pole * identity
    logs = log(middles + grid.pole) + (ends - middles) / (middles + grid.pole)
    growth = (
        centre / (Balls.exact(ends) + grid.pole)[..., None, None] + logs[..., None, None] * identity
    )
    return Curves(
        determinant=rising[at],
        constant=tangents.constant,
        residual=falling - growth * grid.rate,
        growth=growth,
        growth_constant=log_determinant(centre) + float(len(gamma)),
        gammas=ends[..., None, None],
        inverses=inverses[..., -1:, None],
        centre=centre,
        pole=grid.pole,
        rate=grid.rate,
    )


def confining_loss(gamma: Balls, grid: Grid) -> float:
    """A growth below this keeps X within `width` of I, and so no eigenvalue is beyond the grid.

    φ falls to 0 at 1 and then rises, and φ(1 − w) ≥ φ(1 + w).
    """
    edge = Balls.exact(grid.width) + 1.0
    reach = edge * (Balls.exact(spectral_bound(gamma)) + grid.pole)
    if not (reach.upper < grid.points[-1] and grid.width > 0):
        return 0.0
    return float((growth_at(edge) * grid.rate).lower)


def growth_at(x: Array) -> Array:
    """φ(x)."""
    return 1.0 / x + (log(x) if isinstance(x, Balls) else np.log(x)) - 1.0


def _combined(coefficients: Balls, matrices: Balls) -> Balls:
    count, width, _ = matrices.shape
    sums = coefficients @ matrices.reshape(count, width**2)
    return sums.reshape(*sums.shape[:-1], width, width)
