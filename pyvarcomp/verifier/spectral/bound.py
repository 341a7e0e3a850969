"""F − τ·growth ≥ a constant + Σ v′Φ(γ)v, at a fixed κ or at one that follows Γ."""

from functools import cached_property

import numpy as np
from flint import arb

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import as_ball, congruent, enclosing, exactly, total
from pyvarcomp.verifier.spectral.curves import Curve
from pyvarcomp.verifier.spectral.residual import Residual


class Bound:
    """`fixed` is the determinant's constant, and `tied` the ties'. A κ of None follows Γ."""

    def __init__(
        self,
        curves: list[Curve],
        residual: Residual,
        fixed: arb,
        tied: arb,
        tilt: tuple[arb, dict[int, Intervals]],
    ) -> None:
        self._tilt = tilt
        self.curves, self._residual, self._fixed = curves, residual, fixed
        self._per_tau = residual.constant + tied + sum(c.rate * c.growth_at_centre for c in curves)

    def at(self, tau: float, kappa: float | None) -> tuple[arb, list[Intervals]]:
        """The constant, and each view's Φ."""
        functions = [curve.at(tau, kappa or 0.0) for curve in self.curves]
        if kappa is None:
            special, added = self._following
            functions = [f + exactly(tau) * g for f, g in zip(functions, added, strict=True)]
        else:
            residual = self._residual
            special = 2 * kappa * residual.effect - residual.noise * (1 - arb(kappa)) ** 2
        share, (tilted, tilts) = 1.0 if kappa is None else kappa, self._tilt
        for n, function in tilts.items():
            functions[n] = functions[n] + exactly(share) * function
        return self._fixed + share * tilted + tau * (self._per_tau + special), functions

    @cached_property
    def _following(self) -> tuple[arb, list[Intervals]]:
        """At κ = Q₀/Q, its terms are at least Σ [⟨Σ₀SΣ₀, (Γ + c)⁻¹⟩ − c·tr S − Q₀·tr φ(X)].

        That needs h ≥ Σ c·tr S. Then κ ≤ Q₀/h, which multiplies what the parts' rounding costs.
        """
        curves, residual = self.curves, self._residual
        traces = (as_ball(total(c.special[np.diag_indices(len(c.special))])) for c in curves)
        least = sum((trace * c.pole for trace, c in zip(traces, curves, strict=True)), arb(0))
        noise = least.max(residual.noise).upper()
        require(noise > 0, "no κ can follow Γ where nothing is special")
        effect = sum(as_ball(total(c.special * c.centre)) for c in curves) - least
        at_centre = effect + noise  # Q₀
        rounding = residual.crossing + 2 * abs(residual.effect - effect)
        growth = sum(curve.growth_at_centre for curve in curves)
        functions = [
            congruent(c.special, c.centre) * c.inverses - enclosing(at_centre) * c.growth
            for c in curves
        ]
        return at_centre * (growth - rounding / noise) - least, functions
