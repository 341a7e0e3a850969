"""Growth in exchange for a linear cost, once X is known to be at most some *reach*.

One eigenpair at a time, a linear cost is too dear where Γ₀'s eigenvalues differ widely. But
X = 2 − X⁻¹ + (X − I)²X⁻¹, and (x − 1)²/x ≤ ρ(reach)·φ(x) for x ≤ reach, since ρ(x) = (x − 1)²/xφ(x)
rises. So for S = RR′ and Σ = Γ₀ + c, and any spend ≥ ρ(reach)·‖R′ΣR‖,

    ⟨S, Γ + c⟩ ≤ 2⟨S, Σ⟩ − ⟨ΣSΣ, (Γ + c)⁻¹⟩ + spend·tr φ(X).

A stage can also *keep* some growth aside. Its slack then bounds φ(X), and so gives a smaller reach.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Array, Balls, is_positive_definite
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.spectral.curves import Curves, growth_at


@dataclass(frozen=True, eq=False)
class Exchange:
    """What floats choose for one term in one stage. Each array leads with the values of τ."""

    roots: NDArray  # R
    reaches: NDArray  # infinite where R is 0
    spends: NDArray
    keeps: NDArray

    def __getitem__(self, rows: NDArray) -> "Exchange":
        return Exchange(self.roots[rows], self.reaches[rows], self.spends[rows], self.keeps[rows])

    def function(self, curves: Curves) -> Balls:
        """What it adds to Φ: Sγ + ΣSΣ/(γ + c), less the growth that is spent and kept."""
        roots, shape = Balls.exact(self.roots), (-1, 1, 1, 1, 1)
        linear, shifted = roots @ t(roots), curves.centre @ roots
        falling = (shifted @ t(shifted))[:, None, None] * curves.inverses
        rates = (Balls.exact(self.spends) + self.keeps).reshape(*shape)
        return linear[:, None, None] * curves.gammas + falling - curves.growth * rates

    def constant(self, curves: Curves) -> Balls:
        weights = curves.pole * np.eye(len(curves.centre)) - curves.centre * 2.0
        rates = Balls.exact(self.spends) + self.keeps
        return ((weights @ self.roots) * self.roots).sum((1, 2)) + curves.growth_constant * rates

    def is_valid(self, curves: Curves, known_reaches: NDArray) -> bool:
        used = self[np.flatnonzero(self.roots.any(axis=(1, 2)))]
        sizes = (
            t(used.roots)
            @ curves.centre
            @ used.roots
            * exchange_rate(Balls.exact(used.reaches))[:, None, None]
        )
        is_paid = is_positive_definite(
            used.spends[:, None, None] * np.eye(len(curves.centre)) - sizes
        )
        signs = (self.spends >= 0).all() and (self.keeps >= 0).all()
        return bool(is_paid and signs and (self.reaches >= known_reaches).all())

    def reaches_within(self, slack: Balls) -> NDArray:
        """keep·φ(x) ≤ slack puts each eigenvalue x of X below these."""
        guess = reach_at(slack.mid.clip(0) * 1.01 / self.keeps)
        is_proved = (growth_at(Balls.exact(guess)) * self.keeps - slack).lower > 0
        return np.where(is_proved, guess, np.inf)


def exchange_rate(x: Array) -> Array:
    """ρ(x)."""
    return (x - 1.0) * (x - 1.0) / (x * growth_at(x))


def reach_at(growth: NDArray) -> NDArray:
    """Roughly the x above 1 at which φ takes this value, and never less."""
    target = np.nan_to_num(growth, nan=200.0).clip(1e-3, 200.0)
    logs = target + np.sqrt(2 * target)
    for _ in range(4):  # Newton's method stays above the root of a convex function
        logs += (np.expm1(-logs) + logs - target) / np.expm1(-logs)
    return np.exp(logs)
