"""On −r ⪯ δ ⪯ r, in coordinates where M ⪯ I, the criterion lies above one quadratic.

The steps are those of docs/method/neighbourhood.md. Everything here decides, so it is all in balls.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import (
    Array,
    Balls,
    block_diagonal,
    inverse,
    is_positive_definite,
    joined,
    log,
    middle,
)
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.derivatives import Expansion, paired, units


@dataclass(frozen=True)
class Quadratic:
    """d − d₀ ≥ constant + slope′θ + θ′·form·θ, for the parameters θ of δ."""

    constant: Array
    slope: Array
    form: Array


def quadratic_below(
    expansion: Expansion, gammas: Sequence[Array], roots: Sequence[NDArray], radius: Array
) -> Quadratic:
    """Any multipliers root·root′ are sound. `radius` is 1 × 1, or a stack of such to compare."""
    cone = [_cone(gamma, root, radius) for gamma, root in zip(gammas, roots, strict=True)]
    determinant = -_log_curvature(radius) * expansion.determinant_curvature
    return Quadratic(
        constant=sum(part.constant for part in cone),
        slope=expansion.gradient + joined([part.slope for part in cone], -1),
        form=determinant + _residual(expansion, radius) + block_diagonal([p.form for p in cone]),
    )


def tilted(quadratic: Quadratic, gammas: Sequence[Balls], tilts: Sequence[Balls]) -> Quadratic:
    """Less Σ ⟨Λ, Γ₀ + δ⟩. It stays a lower bound wherever that is not negative."""
    constant = sum((tilt * gamma).sum() for tilt, gamma in zip(tilts, gammas, strict=True))
    slope = joined([paired(tilt) for tilt in tilts])
    return Quadratic(quadratic.constant - constant, quadratic.slope - slope, quadratic.form)


def _log_curvature(radius: Array) -> Array:
    """c(r), for which log(1 + x) ≥ x − c(r)·x² whenever x ≥ −r. It rises with r."""
    logarithm = log(1.0 - radius) if isinstance(radius, Balls) else np.log1p(-radius)
    return -(radius + logarithm) / (radius * radius)


def _residual(expansion: Expansion, radius: Array) -> Array:
    """r² ≥ ν − ℓ + Q, where ℓ = s′Δs and Q = (Δs)′M(Δs)/(1 + r).

    With ρ ≥ s′s/ν, |ℓ| ≤ νρr and Q ≤ νρr², so (ℓ − Q)² ≤ ℓ² + Q·νρr(2 + r).
    """
    nu, slope = float(expansion.nu), expansion.residual_slope
    share = expansion.score_norm / nu
    share = np.maximum(share.upper if isinstance(share, Balls) else share, 2.0**-10)
    curvature = _log_curvature(radius * share)
    kept = (1.0 - curvature * share * radius * (2.0 + radius)) / (1.0 + radius)
    return kept * expansion.residual_curvature - curvature / nu * slope[:, None] * slope[None]


def _cone(gamma: Array, root: NDArray, radius: Array) -> Quadratic:
    """A lower bound on 0, from 0 ⪯ Γ ⪯ U = Γ₀ + r: for K ⪰ 0, ⟨K, Γ⟩ ≥ tr K·Γ·U⁻¹·Γ.

    So 0 ≥ −⟨K, Γ₀ + δ⟩ + 2·tr KΓ₀U⁻¹δ + tr KδU⁻¹δ, which may be added to any lower bound.
    """
    width = gamma.shape[-1]
    multiplier = (Balls.exact(root) if isinstance(gamma, Balls) else root) @ root.T
    ceiling = inverse(gamma + radius * np.eye(width))
    before = (multiplier @ units(width)).reshape(-1, width**2)
    after = units(width) @ ceiling[..., None, :, :]
    form = before @ t(after.reshape(*after.shape[:-2], width**2))
    return Quadratic(
        constant=-(multiplier * gamma).sum(),
        slope=paired(2.0 * (multiplier @ gamma @ ceiling) - multiplier),
        form=(form + t(form)) * 0.5,
    )


def drop_and_reach(quadratic: Quadratic) -> tuple[float, float] | None:
    """How far d can fall below d₀, and how large ‖δ‖ can be where d ≤ d₀.

    If form ⪰ λ > 0, then d − d₀ ≥ −a − g|θ| + λ|θ|², for a = |constant| and g = |slope|. That is
    at least −a − g²/4λ, and is positive beyond |θ| = g/λ + √(a/λ). And ‖δ‖ ≤ √2·|θ|.
    """
    if not np.isfinite(quadratic.form.mid).all():
        return None
    least = 0.5 * np.linalg.eigvalsh(middle(quadratic.form))[0]
    if not (
        least > 0 and is_positive_definite(quadratic.form - least * np.eye(len(quadratic.form)))
    ):
        return None
    sizes = Balls(quadratic.slope.mid, 2 * quadratic.slope.rad).size  # room for the verifier's own
    offset, slope = quadratic.constant.size, Balls.rounded(np.sqrt((sizes * sizes).sum().upper))
    drop = offset + slope * slope / (4 * least)
    reach = (slope / least + Balls.rounded(np.sqrt((offset / least).upper))) * 1.5
    return float(drop.upper), float(reach.upper)
