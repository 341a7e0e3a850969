"""The least value of the bound over all Γ, at fixed τ; and then over τ.

With y scaled so that r₀² = ν, d − d₀ is the least over τ > 0 of F + ν(τ − 1 − log τ), where
F = D − D₀ + τ(r² − r₀²). Each *stage* bounds F, less τ times the growth, by a constant plus
Σ v′Φ(γ)v over all eigenpairs. If Φ(γ) ⪰ Y for every γ, that sum is at least Σ tr Y.

A stage that falls short of a `goal` by some slack still confines the points that are below the
goal: each of their eigenpairs has v′(Φ − Y)v ≤ slack. Later stages need hold only for those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from flint import arb
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import BITS, Balls, is_positive_definite, joined
from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.spectral.curves import Curves
from pyvarcomp.provers.spectral.exchange import Exchange
from pyvarcomp.provers.spectral.following import Following, following
from pyvarcomp.provers.spectral.residual import Residual
from pyvarcomp.provers.spectral.tilt import Tilt


@dataclass(frozen=True, eq=False)
class Bound:
    """F less τ times the growth is at least `constant` + Σ v′Φ(γ)v, for any κ in [0, 1]."""

    nu: int
    curves: Sequence[Curves]
    residual: Residual
    multipliers: Sequence[NDArray]  # the views' Λ
    tilt: Tilt | None = None  # a stage takes κ times it, or all of it if κ follows Γ

    @property
    def last_tau(self) -> float:
        """Beyond τ = ν/floor, F + ν(τ − 1 − log τ) only rises, so τ need go no further."""
        return max(1.01, float((float(self.nu) / self.residual.floor).upper))

    @property
    def special_size(self) -> float:
        return float((self.residual.special_effect + self.residual.special_noise).mid)

    @property
    def has_linear_part(self) -> bool:
        return (
            self.special_size > 1e-4
            or bool(self.tilt)
            or any(each.any() for each in self.multipliers)
        )

    @cached_property
    def following(self) -> Following:
        return following(self.residual, self.curves)

    def functions(self, taus: NDArray, kappas: NDArray, follows: bool = False) -> list[Balls]:
        """Each term's Φ at the ends of its intervals: τ × intervals × 2 × width × width."""
        taus, kappas = taus.reshape(-1, 1, 1, 1, 1), kappas.reshape(-1, 1, 1, 1, 1)
        functions = [each.determinant + each.residual * taus for each in self.curves]
        for v, function in self.tilt.functions.items() if self.tilt else ():
            functions[v] = functions[v] + (function if follows else function * kappas)
        if follows:
            return [f + g * taus for f, g in zip(functions, self.following.functions, strict=True)]
        if not kappas.any():
            return functions
        listed = zip(functions, self.curves, self.residual.specials, self.multipliers, strict=True)
        return [
            function - (special * taus * kappas + multiplier) * kappas * each.gammas
            for function, each, special, multiplier in listed
        ]

    def constant(self, taus: NDArray, kappas: NDArray, follows: bool = False) -> Balls:
        residual, dropped = self.residual, 1.0 - Balls.exact(kappas)
        special = (
            residual.special_effect * 2.0 * kappas - residual.special_noise * dropped * dropped
        )
        if follows:
            special = self.following.constant - residual.special_noise
        growth = sum(each.growth_constant * each.rate for each in self.curves)
        fixed = sum(c.constant for c in self.curves)
        if self.tilt:
            fixed = fixed + (self.tilt.constant if follows else self.tilt.constant * kappas)
        return (residual.constant + special + growth) * taus + fixed


@dataclass(frozen=True, eq=False)
class Floor:
    """What floats choose for one term in one stage. Each array leads with the values of τ."""

    matrices: NDArray  # Y
    sources: NDArray  # for each interval: the earlier stage whose confinement it uses
    weights: NDArray  # for each interval: the multiplier on that, at least 0


@dataclass(frozen=True, eq=False)
class Stage:
    rows: NDArray  # the values of τ that it serves; the first stage serves all
    kappas: NDArray
    floors: list[Floor]
    exchanges: Sequence[Exchange] = ()  # one for each term, or none
    follows: bool = False  # κ follows Γ; `kappas` are then 0

    def __getitem__(self, kept: NDArray) -> "Stage":
        floors = [Floor(f.matrices[kept], f.sources[kept], f.weights[kept]) for f in self.floors]
        exchanges = [each[kept] for each in self.exchanges]
        return Stage(self.rows[kept], self.kappas[kept], floors, exchanges, self.follows)


class Chain:
    """The stages so far, at several values of τ."""

    def __init__(self, bound: Bound, taus: NDArray, goals: NDArray) -> None:
        self.bound, self.taus, self.goals = bound, taus, goals
        self.stages: list[Stage] = []
        self.totals: list[NDArray] = []  # of each stage, roughly; a guide
        self.bounds = np.full(len(taus), -math.inf)  # on F less the growth, over all Γ
        self.reaches = np.full((len(bound.curves), len(taus)), math.inf)  # of X, below the goal
        # For each stage and term: Φ − Y − slack, which no eigenpair below the goal makes positive.
        # A row that the stage does not serve repeats the stage before.
        self._confinements: list[list[Balls]] = []

    def confinements(self, term: int, rows: NDArray) -> Balls:
        """Stages × τ × intervals × 2 × width × width."""
        return joined([each[term][rows][None] for each in self._confinements])

    def total(self, stage: Stage) -> Balls:
        traces = (Balls.exact(np.diagonal(f.matrices, 0, 1, 2)).sum(1) for f in stage.floors)
        exchanged = map(Exchange.constant, stage.exchanges, self.bound.curves)
        constant = self.bound.constant(self.taus[stage.rows], stage.kappas, stage.follows)
        return sum([*traces, *exchanged], constant)

    def functions(
        self, rows: NDArray, kappas: NDArray, exchanges: Sequence[Exchange], follows: bool
    ) -> list[Balls]:
        functions = self.bound.functions(self.taus[rows], kappas, follows)
        for term, exchange in enumerate(exchanges):
            functions[term] = functions[term] + exchange.function(self.bound.curves[term])
        return functions

    def add(self, stage: Stage, functions: Sequence[Balls]) -> bool:
        """Check a stage, given its `functions`, and raise the bounds by it."""
        pairs = zip(functions, stage.floors, strict=True)
        margins = [function - floor.matrices[:, None, None] for function, floor in pairs]
        if not all(self._holds(term, stage, margin) for term, margin in enumerate(margins)):
            return False
        total, goals = self.total(stage), self.goals[stage.rows]
        slack = (goals - total).reshape(-1, 1, 1, 1, 1)
        found = [margin - slack * np.eye(margin.shape[-1]) for margin in margins]
        if self.stages:
            places = np.arange(len(self.taus))
            places[stage.rows] = len(self.taus) + np.arange(len(stage.rows))
            found = [
                joined(pair)[places] for pair in zip(self._confinements[-1], found, strict=True)
            ]
        self._confinements.append(found)
        for reaches, exchange in zip(self.reaches, stage.exchanges, strict=False):
            reaches[stage.rows] = np.fmin(
                reaches[stage.rows], exchange.reaches_within(goals - total)
            )
        self.stages.append(stage)
        self.totals.append(np.full(len(self.taus), -math.inf))
        self.totals[-1][stage.rows] = total.mid
        self.bounds[stage.rows] = np.fmax(self.bounds[stage.rows], np.minimum(total.lower, goals))
        return True

    def _holds(self, term: int, stage: Stage, margin: Balls) -> bool:
        """Φ − Y + weight·confinement ≻ 0 makes v′(Φ − Y)v positive wherever v is confined.

        With κ > 0, Φ may fall without limit, so the first stage must rule out the last interval.
        """
        if not self.stages:
            is_bounded = not (stage.kappas.any() or stage.exchanges or stage.follows)
            return is_bounded and is_positive_definite(margin)
        curves, reaches = self.bound.curves[term], self.reaches[term, stage.rows]
        if stage.exchanges and not stage.exchanges[term].is_valid(curves, reaches):
            return False
        floor, known = stage.floors[term], self.confinements(term, stage.rows)
        assert (floor.weights >= 0).all() and ((stage.kappas >= 0) & (stage.kappas <= 1)).all()
        taus, intervals = np.indices(floor.sources.shape)
        helped = (
            margin + known[floor.sources, taus, intervals] * floor.weights[..., None, None, None]
        )
        return is_positive_definite(joined([helped[:, :-1], known[0, :, -1:]], 1))


@precision(BITS)
def over_taus(nu: int, taus: NDArray, bounds: NDArray, allowed: float) -> NDArray:
    """Lower bounds on F + ν(τ − 1 − log τ) + τ(allowed − growth) between neighbouring values of τ.

    The least F is concave in τ, so it lies above its chords. A chord plus ν(τ − 1 − log τ) is
    convex, so it lies above its tangent, which is taken near its minimum.
    """
    found = []
    for (a, at_a), (b, at_b) in pairwise(zip(taus.tolist(), bounds.tolist(), strict=True)):
        if not math.isfinite(at_a + at_b):
            found.append(-math.inf)
            continue
        slope = (arb(at_b) - at_a) / (arb(b) - a)
        tau = arb(min(max(nu / max(nu + float(slope), 1e-9), a), b))
        value = at_a + slope * (tau - a) + allowed * tau + nu * (tau - 1 - tau.log())
        tangent = slope + allowed + nu * (1 - 1 / tau)
        found.append(min(Balls.of_arb(value + tangent * (end - tau)).lower for end in (a, b)))
    return np.array(found)
