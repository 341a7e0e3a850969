"""A local optimum with its neighbourhood, as statements about the user's own parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from pyvarcomp.numerics.ball_arrays import Balls, is_positive_definite
from pyvarcomp.numerics.precision import (
    as_doubles,
    precision,
    rational_matrix,
    round_down,
    round_up,
)
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.neighbourhood.prove import MAX_DROP, Neighbourhood
from pyvarcomp.provers.proof import Covariances, Evaluation, as_text


@dataclass(frozen=True, eq=False)
class Local:
    surface: Surface
    terms: tuple[int, ...]  # the others are held at 0
    near: Neighbourhood
    covariances: Covariances  # its centre
    evaluation: Evaluation

    @property
    def lower(self) -> float:
        """Of the criterion in the neighbourhood, with room for the verifier's own drop."""
        with precision(128):
            return round_down(self.evaluation.criterion - 2 * MAX_DROP)

    @property
    def upper(self) -> float:
        with precision(128):
            return round_up(self.evaluation.criterion + 2e-8)

    def holds(self, covariances: Covariances) -> bool:
        """Is this point proved to lie in the neighbourhood?"""
        whitened = self.surface.whitened(covariances)
        for place, term in enumerate(self.terms):
            gamma = Balls.rounded(as_doubles(whitened[term]), 0.0) * Balls(1.0, 2.0**-52)
            offset = self.near.offset(place, gamma)
            edge = self.near.radius * np.eye(len(gamma))
            if not (is_positive_definite(edge - offset) and is_positive_definite(edge + offset)):
                return False
        return len(self.terms) == len(whitened)

    def variance_bounds(self) -> list[tuple[float, float]]:
        """Of the residual variance and then each variance, at any point here as good as the centre.

        There ‖δ‖ ≤ e and M ⪯ I, so V is within 1 ± e of its value at the centre, and r² likewise.
        """
        with precision(128):
            reach = arb(
                0, min(self.near.radius, 10 * self.near.reach + 1e-6)
            )  # room for the verifier
            balls = [residual := self.evaluation.residual / self.surface.model.nu / (1 + reach)]
            for term, basis in zip(self.terms, self.near.bases, strict=True):
                change = self.surface.basis.terms[term] * rational_matrix(basis.tolist())
                spread, gamma = change * change.transpose(), self.covariances[term]
                balls += [
                    (gamma[i, i] + reach * spread[i, i]) * residual for i in range(len(basis))
                ]
            return [(max(0.0, round_down(ball)), round_up(ball)) for ball in balls]

    def evidence(self) -> dict[str, Any]:
        near = self.near
        return {
            "terms": list(self.terms),
            "whitening": [as_text(self.surface.basis.terms[term]) for term in self.terms],
            "roots": [root.tolist() for root in near.roots],
            "bases": [basis.tolist() for basis in near.bases],
            "multipliers": [root.tolist() for root in near.multipliers],
            "radius": near.radius,
        } | ({"tilts": [tilt.tolist() for tilt in near.tilts]} if near.tilts else {})
