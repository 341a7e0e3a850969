"""A balanced two-way layout as its analysis of variance.

V has one eigenvalue for each stratum: ω within cells, e = ω + nτ₁₂ for the interaction,
a = e + qnτ₁ for A, b = e + rnτ₂ for B, and s = a + b − e for the mean. But for a constant,
−2 log-likelihood is Σ (freedom·log eigenvalue + square/eigenvalue), plus log s under ML.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from flint import arb, fmpq, fmpq_poly

from pyvarcomp.exact.two_way import TwoWayStatistics
from pyvarcomp.provers.two_way.equations import Algebraic, real_solutions

WITHIN, INTERACTION, A, B = range(4)


@dataclass(frozen=True)
class Stationary:
    """A point where the likelihood is level along a face: ω, τ₁, τ₂, τ₁₂ as polynomials in x."""

    root: Algebraic
    components: tuple[fmpq_poly, ...]

    def values(self, accuracy: int) -> list[arb]:
        return [self.root.value(component, accuracy) for component in self.components]


class Strata:
    def __init__(self, statistics: TwoWayStatistics) -> None:
        r, q, n = self.shape = statistics.shape
        self.freedoms = [r * q * (n - 1), (r - 1) * (q - 1), r - 1, q - 1]
        self.squares = [statistics.sse, statistics.ssab, statistics.ssa, statistics.ssb]
        self.has_interaction = statistics.interaction and n > 1

    def eigenvalues(self, ratios: list[Any]) -> list[Any]:
        """Those of the four strata and of the mean, over ω, at (τ₁, τ₂, τ₁₂)/ω."""
        r, q, n = self.shape
        e = 1 + n * ratios[2]
        a, b = e + q * n * ratios[0], e + r * n * ratios[1]
        return [1, e, a, b, e + q * n * ratios[0] + r * n * ratios[1]]

    def faces(self) -> Iterator[tuple[bool, bool, bool]]:
        """Which of τ₁, τ₂ and τ₁₂ are free; the others are 0."""
        either = (True, False)
        return product(either, either, either if self.has_interaction else (False,))

    def stationary_points(self, free: tuple[bool, bool, bool], reml: bool) -> list[Stationary]:
        """A variance at 0 merges two strata.

        If τ₁ or τ₂ is 0, s is itself some stratum's eigenvalue, and each eigenvalue is its pooled
        square over its pooled freedom, as it always is under REML. Otherwise it takes the quartic.
        """
        base = INTERACTION if free[2] else WITHIN
        owner = [WITHIN, base, A if free[0] else base, B if free[1] else base]
        freedoms, squares = [0] * 4, [fmpq(0)] * 4
        for stratum, pool in enumerate(owner):
            freedoms[pool] += self.freedoms[stratum]
            squares[pool] += self.squares[stratum]
        if not reml and not (free[0] and free[1]):
            freedoms[owner[A] if free[0] else owner[B]] += 1
        means = [fmpq_poly([squares[pool] / freedoms[pool]]) for pool in owner]
        if reml or not (free[0] and free[1]):
            roots = [Algebraic(fmpq_poly([0, 1]), 0, tuple(means[1:]))]
        else:
            pools = owner[1:]
            roots = list(real_solutions([freedoms[i] for i in pools], [squares[i] for i in pools]))
        r, q, n = self.shape
        points = []
        for root in roots:
            e, a, b = root.strata
            omega = means[WITHIN] if free[2] else e
            components = omega, (a - e) / (q * n), (b - e) / (r * n), (e - omega) / n
            points.append(Stationary(root, components))
        return points
