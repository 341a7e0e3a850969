"""A term's matrix function Φ(γ), bounded below on each interval of a grid in γ.

Φ is a concave part plus a convex part. With a tangent in place of the convex part, it is concave on
the interval, so a matrix lies below it there if it does at the two ends.

Φ also gives up τ times the *growth* rate·tr φ(X), where φ(x) = 1/x + log x − 1 and X is Γ + c
relative to Γ₀ + c. Eigenvalues beyond the grid count there as its last point. The growth confines
every point that is as good as Γ₀ to the neighbourhood.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Balls, joined, log, spectral_bound
from pyvarcomp.provers.spectral.determinant import Tangents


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
    residual: Balls  # less the growth
    gammas: NDArray  # γ itself; it is not a bound on the last interval
    constant: Balls  # the determinant's
    growth_constant: Balls


def curves_of(
    gamma: Balls, grid: Grid, tangents: Tangents, poles: NDArray, weights: Balls
) -> Curves:
    points, identity = grid.points, np.eye(len(gamma))
    at = np.minimum(np.arange(len(points))[:, None] + np.arange(2), len(points) - 1)
    ends, touching = points[at], Balls.exact(points[at].mean(axis=1, keepdims=True))
    centre, shifted = gamma + grid.pole * identity, Balls.exact(points)[:, None] + tangents.poles

    rising = _combined(points[:, None] / (shifted * tangents.poles), tangents.weights)
    # 1/x lies above its tangents, and on the last interval above 0.
    reach = touching[:-1, :, None] + poles
    inverses = (reach + (touching - ends)[:-1, :, None]) / (reach * reach)
    falling = joined([_combined(inverses, weights), np.zeros((1, 2, *identity.shape))])
    # The growth is ⟨Γ₀ + c, (Γ + c)⁻¹⟩ + log det(Γ + c) and a constant; log is below its tangents.
    logs = log(touching + grid.pole) + (ends - touching) / (touching + grid.pole)
    growth = (
        centre / (Balls.exact(ends) + grid.pole)[..., None, None] + logs[..., None, None] * identity
    )
    return Curves(
        determinant=rising[at],
        residual=falling - growth * grid.rate,
        gammas=ends[..., None, None],
        constant=tangents.constant,
        growth_constant=(_log_determinant(centre) + float(len(gamma))) * grid.rate,
    )


def confining_loss(gamma: Balls, grid: Grid) -> float:
    """A growth below this keeps X within `width` of I, and so no eigenvalue is beyond the grid.

    φ falls to 0 at 1 and then rises, and φ(1 − w) ≥ φ(1 + w).
    """
    edge = Balls.exact(grid.width) + 1.0
    reach = edge * (Balls.exact(spectral_bound(gamma)) + grid.pole)
    if not (reach.upper < grid.points[-1] and grid.width > 0):
        return 0.0
    return float(((1.0 / edge + log(edge) - 1.0) * grid.rate).lower)


def _combined(coefficients: Balls, matrices: Balls) -> Balls:
    count, width, _ = matrices.shape
    sums = coefficients @ matrices.reshape(count, width**2)
    return sums.reshape(*sums.shape[:-1], width, width)


def _log_determinant(matrix: Balls) -> Balls:
    entries = map(arb, matrix.mid.ravel().tolist(), matrix.rad.ravel().tolist())
    return Balls.of_arb(arb_mat(*matrix.shape, list(entries)).det().log())
