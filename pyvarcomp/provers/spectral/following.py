"""A κ that follows Γ, so that the special directions cost a logarithm and not a linear term.

With S = s*′s* and Q = Σ ⟨S, Γ⟩ + h, the choice κ = Q₀/Q makes their share of r² about Q₀²/Q − h.
That is at least Q₀ − h − Q₀·log(Q/Q₀). If h ≥ Σ c·tr S, then Q/Q₀ is a mean of the eigenvalues of
X = 1 ⊕ every term's X, so it is u′Xu for some unit u. And log u′Xu ≤ tr φ(X) + 1 − u′X⁻¹u, because
the Schur complement that u leaves has a growth of at least 0. With Σ₀ = Γ₀ + c, the share is thus
at least

    Σ [⟨Σ₀SΣ₀, (Γ + c)⁻¹⟩ − c·tr S − Q₀·tr φ(X)].
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.provers.spectral.curves import Curves
from pyvarcomp.provers.spectral.residual import Residual


@dataclass(frozen=True, eq=False)
class Following:
    """What it adds to the bound on r² that has κ = 0."""

    functions: list[Balls]
    constant: Balls


def following(residual: Residual, curves: Sequence[Curves]) -> Following:
    pairs = list(zip(residual.specials, curves, strict=True))
    traces = ((special * np.eye(len(special))).sum() * c.pole for special, c in pairs)
    least_noise = sum(traces, Balls.exact(0.0))
    noise = float(np.maximum(residual.special_noise.upper, least_noise.upper))
    effect = sum((special * c.centre).sum() for special, c in pairs) - least_noise
    at_centre = effect + noise
    # κ is at most Q₀/h. It multiplies what the parts' rounding costs.
    rounding = residual.crossing + (residual.special_effect - effect).size * 2.0
    growth = sum(each.growth_constant for each in curves)
    return Following(
        [c.centre @ special @ c.centre * c.inverses - c.growth * at_centre for special, c in pairs],
        residual.special_noise - least_noise + at_centre * (growth - rounding / noise),
    )
