"""The least F − τ·growth: at each listed τ by stages, and between them by chords."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.verifier.claims import (
    RejectedError,
    double,
    require,
    symmetric_doubles,
    well_formed,
    whole,
)
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import as_ball, exactly, is_definite, joined, total
from pyvarcomp.verifier.spectral.bound import Bound
from pyvarcomp.verifier.spectral.curves import Curve
from pyvarcomp.verifier.spectral.exchange import Kept, read_exchange

MAX_TAUS, MAX_STAGES = 2_000, 100


def least_value(bound: Bound, evidence: dict[str, Any], allowed: float) -> arb:
    """A lower bound at one τ.

    Each Y is lowered a little where our rounding is not the prover's, and the total pays for it.
    So is the goal, lest a slack exceed the prover's; a multiplier μ would magnify that.
    """
    tau, room = double(evidence["tau"]), allowed / 16
    goal = double(evidence["goal"]) - tau * allowed / 25
    whole(len(evidence["stages"]), 1, MAX_STAGES, "the stages")
    histories = [_History(curve) for curve in bound.curves]
    totals: list[arb] = []
    for stage in evidence["stages"]:
        kappa = None if stage["kappa"] is None else double(stage["kappa"])
        require(0 <= (kappa or 0) <= 1 and (totals or kappa == 0), "a stage's κ is out of range")
        constant, functions = bound.at(tau, kappa)
        listed = zip(histories, functions, stage["floors"], strict=True)
        shares = [history.share(function, floor, room) for history, function, floor in listed]
        value = constant + sum(share.value for share in shares)
        require(value.is_finite(), "a stage has no total")
        totals.append(value.lower())
        slack = math.nextafter(float((goal - totals[-1]).upper()), math.inf)
        for history, share in zip(histories, shares, strict=True):
            history.add(share, slack)
    return min(arb(goal), max(totals))


class _Share(NamedTuple):
    """One view's, in one stage."""

    value: arb  # of the total
    excess: Intervals  # Φ − Y
    keep: float


class _History:
    """What the stages so far show of one view, at every Γ that is below the goal."""

    def __init__(self, curve: Curve) -> None:
        self.curve, self.eye = curve, np.eye(curve.view.term.width)
        self.confinements: list[Intervals] = []
        self.kept: list[Kept] = []

    def share(self, function: Intervals, floor: dict[str, Any], room: float) -> _Share:
        width = len(self.eye)
        matrix = exactly(symmetric_doubles(floor["matrix"], width, "a floor"))
        value, keep = as_ball(total(matrix[np.diag_indices(width)])), 0.0
        excess = function - matrix
        if floor.get("exchange") is not None:
            require(bool(self.confinements), "the first stage can make no exchange")
            function, constant, keep = read_exchange(self.curve, floor["exchange"], self.kept)
            excess, value = excess + function, value + constant
        shift = _shift(_with_confinements(excess, floor["confined"], self.confinements), room)
        return _Share(value - arb(shift) * width, excess + exactly(shift * self.eye), keep)

    def add(self, share: _Share, slack: float) -> None:
        self.confinements.append(share.excess - exactly(slack * self.eye))
        self.kept.append(Kept(share.keep, slack))


def _with_confinements(excess: Intervals, listed: list[Any], earlier: list[Intervals]) -> Intervals:
    """Φ − Y + μK wherever a stage needs it positive definite. Each K is concave where Φ is."""
    if not earlier:
        require(not listed, "the first stage has no confinement to use")
        return excess
    require(is_definite(earlier[0][-1]).all(), "the first stage does not confine the far end")
    bounded = joined([excess[:-1]], 0)
    well_formed(len(listed) <= len(bounded), "a stage's confinements")
    intervals = np.array([whole(row[0], 0, len(bounded) - 1, "an interval") for row in listed], int)
    stages = np.array([whole(row[1], 0, len(earlier) - 1, "a stage") for row in listed], int)
    weights = np.array([double(weight) for _, _, weight in listed])
    require((weights >= 0).all(), "a confinement's multiplier is negative")
    require(len(set(intervals.tolist())) == len(listed), "an interval is confined twice")
    for stage in np.unique(stages):
        own = intervals[stages == stage]
        bounded[own] += exactly(weights[stages == stage, None, None, None]) * earlier[stage][own]
    return bounded


def _shift(matrices: Intervals, room: float) -> float:
    """A small s for which each matrix + s·I is positive definite: `room`, and our own rounding."""
    eye, most = np.eye(matrices.mid.shape[-1]), room + 4 * float(matrices.rad.sum(-1).max())
    for shift in (0.0, *(most * 2.0**-n for n in range(24, -1, -1))):
        matrices = matrices[~is_definite(matrices + exactly(shift * eye))]
        if not len(matrices):
            return shift
    raise RejectedError("a floor is not below its curve")


def check_chords(values: list[tuple[float, arb]], allowed: float, nu: int) -> None:
    """Each chord + τ·allowed + ν(τ − 1 − log τ) is positive, since a tangent of that is."""
    for (left, low), (right, high) in pairwise(values):
        slope = (high - low) / (arb(right) - left) + allowed
        best = nu / float(nu + slope) if nu + slope > 0 else right
        tau = arb(min(max(best, left), right))
        value = low + slope * (tau - left) + arb(allowed) * left + nu * (tau - 1 - tau.log())
        derivative = slope + nu * (1 - 1 / tau)
        holds = all(value + derivative * (end - tau) > 0 for end in (left, right))
        require(holds, f"the bound does not close between τ = {left:g} and {right:g}")


def check_beyond(tau: float, value: arb, floor: arb, allowed: float, nu: int) -> None:
    """The last τ also serves any Γ whose own is larger, if it is nearly ν/floor.

    There, d − d₀ = F + ν(τ − 1 − log τ) − ν(x − 1 − log x), and x = τr²/ν is below 1.
    """
    x = min((tau * floor / nu).lower(), arb(1))
    margin = value + arb(tau) * allowed + nu * (tau - arb(tau).log() - x + x.log())
    require(margin > 0, "the values of τ end too early")
