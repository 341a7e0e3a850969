"""A stage's trade of a linear cost for growth, in one view.

Where X ⪯ reach, with Σ = Γ₀ + c, S = RR′ and spend ≥ ρ(reach)·‖R′ΣR‖,

    0 ≥ ⟨S, Γ + c⟩ − 2⟨S, Σ⟩ + ⟨ΣSΣ, (Γ + c)⁻¹⟩ − spend·tr φ(X).
"""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.verifier.claims import double, doubles, require, whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    as_ball,
    congruent,
    enclosing,
    exactly,
    identity,
    is_definite,
    product,
    squared,
    total,
)
from pyvarcomp.verifier.spectral.curves import Curve, growth_at


class Kept(NamedTuple):
    """What an earlier stage showed: below the goal, keep·φ(x) ≤ slack at each eigenvalue of X."""

    keep: float
    slack: float


class Exchange(NamedTuple):
    function: Intervals  # added to Φ; concave, like it
    constant: arb
    keep: float


def read_exchange(curve: Curve, evidence: dict[str, Any], earlier: list[Kept]) -> Exchange:
    width = curve.view.term.width
    listed = doubles(evidence["root"], (width, None), "an exchange's root")
    whole(listed.shape[1], 1, width, "the columns of an exchange's root")
    spend, keep, root = double(evidence["spend"]), double(evidence["keep"]), exactly(listed)
    require(spend >= 0 and keep >= 0, "an exchange spends or keeps a negative growth")
    if listed.any():
        require(evidence["reach"] is not None, "an exchange has no reach")
        price = enclosing(_exchange_rate(_proved_reach(double(evidence["reach"]), earlier)))
        left = exactly(spend) * identity(listed.shape[1]) - price * congruent(curve.centre, root)
        require(is_definite(left), "an exchange spends too little growth")
    linear, rate = squared(root), exactly(spend) + exactly(keep)
    falling = squared(product(curve.centre, root))
    function = linear * curve.gammas + falling * curve.inverses - rate * curve.growth
    weights = exactly(curve.pole * np.eye(width)) - curve.centre - curve.centre
    constant = as_ball(total(linear * weights)) + as_ball(rate) * curve.growth_at_centre
    return Exchange(function, constant, keep)


def _proved_reach(reach: float, earlier: list[Kept]) -> arb:
    """φ rises beyond 1."""
    is_proved = reach > 1 and any(keep * growth_at(arb(reach)) > slack for keep, slack in earlier)
    require(is_proved, "no earlier stage shows an exchange's reach")
    return arb(reach)


def _exchange_rate(x: arb) -> arb:
    """ρ(x), which rises."""
    return (x - 1) ** 2 / (x * growth_at(x))
