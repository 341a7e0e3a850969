"""The global optimum of a balanced two-way layout."""

from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.design import Floats
from pyvarcomp.exact.covariance import theta_from_covariances
from pyvarcomp.exact.two_way import TwoWayStatistics
from pyvarcomp.numerics.precision import midpoint, precision
from pyvarcomp.provers.descent import descend
from pyvarcomp.provers.proof import (
    Covariances,
    Evaluation,
    Proof,
    bounds,
    criterion_constant,
    lowest,
    unbounded,
)
from pyvarcomp.provers.two_way.strata import Stationary, Strata

_ACCURACY = 96


class TwoWay:
    """The likelihood of a balanced two-way layout."""

    work = 3e4  # nanoseconds for a point

    def __init__(self, statistics: TwoWayStatistics) -> None:
        self.statistics, self.model = statistics, statistics.model
        self.strata = Strata(statistics)

    def evaluate(self, covariances: Covariances) -> Evaluation | None:
        with precision(128):
            evaluation = self._at([arb(ratio) for ratio in self._by_role(covariances)])
        return evaluation if evaluation.criterion.is_finite() else None

    def rough(self, roots: list[Floats]) -> Floats:
        """The criterion at each Γ = ΛΛ′, for pictures and descents."""
        ratios = np.zeros((len(roots[0]), 3))
        for role, term in enumerate(self.statistics.roles):
            ratios[:, role] = roots[term].ravel() ** 2
        with precision(128):
            return np.array([float(self._at(list(map(arb, r))).criterion) for r in ratios.tolist()])

    def on_another_mode(self, start: Covariances, proof: Proof, tolerance: float) -> bool:
        def objective(points: Floats) -> Floats:
            return self.rough(list(np.sinh(np.clip(points, -300, 300)).T))

        origin = np.arcsinh(theta_from_covariances(start))
        return bool(descend(objective, origin[None], 1e-4)[1][0] > proof.upper + tolerance)

    def prove(self) -> Proof:
        """With a residual sum of squares above 0 the criterion grows without bound at every edge.

        So its minimum is attained, inside some face, where it is a stationary point of that face.
        """
        statistics, strata = self.statistics, self.strata
        if statistics.sse + (0 if strata.has_interaction else statistics.ssab) == 0:
            return unbounded(self.model, "two-way", "the residual sum of squares is 0", {})
        points = [
            ratios
            for free in strata.faces()
            for point in strata.stationary_points(free, self.model.reml)
            if (ratios := _ratios_inside(point, free))
        ]
        with precision(2 * _ACCURACY):
            criteria = [self._at(ratios).criterion for ratios in points]
            best = lowest(criteria)
        in_term_order = [statistics.roles.index(term) for term in range(len(statistics.roles))]
        found = [
            {
                "ratios": [float(ratios[role]) for role in in_term_order],
                "kind": "interior" if all(ratios[role] > 0 for role in in_term_order) else "face",
                "criterion": bounds(criterion),
                "is_global": i in best,
            }
            for i, (ratios, criterion) in enumerate(zip(points, criteria, strict=True))
        ]
        identifiable = strata.has_interaction == statistics.interaction
        return Proof(
            status="proved" if identifiable else "flat",
            method="two-way",
            explanation=self._explanation(found[best[0]], len(best), identifiable),
            lower=min(bounds(criteria[i])["lower"] for i in best),
            upper=bounds(criteria[best[0]])["upper"],
            optimum=[fmpq_mat([[midpoint(points[best[0]][role])]]) for role in in_term_order],
            findings={"critical_points": found, "tied": len(best) > 1},
        )

    def _by_role(self, covariances: Covariances) -> list[fmpq]:
        return [*(covariances[term][0, 0] for term in self.statistics.roles), fmpq(0)][:3]

    def _at(self, ratios: list[arb]) -> Evaluation:
        """X′V⁻¹X is N/s, so under REML log s cancels and log N remains."""
        *eigenvalues, of_mean = (arb(value) for value in self.strata.eigenvalues(ratios))
        model, mean = self.model, self.statistics.mean
        residual: arb = sum(s / v for s, v in zip(self.strata.squares, eigenvalues, strict=True))
        spread = sum(f * v.log() for f, v in zip(self.strata.freedoms, eigenvalues, strict=True))
        spread += (arb(model.rows) if model.reml else of_mean).log()
        criterion = spread + model.nu * residual.log() + criterion_constant(model.nu)
        if mean is None:
            return Evaluation(criterion, residual, [], [of_mean / model.rows])
        return Evaluation(criterion, residual, [arb(mean)], [of_mean / model.rows])

    def _explanation(self, best: dict[str, Any], ties: int, identifiable: bool) -> str:
        terms = self.model.terms
        if not identifiable:
            return (
                f"The variance of {terms[self.statistics.roles[2]].name} is not identifiable: with "
                "one observation in each cell it cannot be told from the residual variance. The "
                "estimates shown put it at 0, which is the additive model."
            )
        text = "The layout is balanced, and every stationary point of every face was compared."
        if zero := [t.name for t, ratio in zip(terms, best["ratios"], strict=True) if ratio == 0]:
            text += f" The optimum is on the boundary, with no variance for {' or '.join(zero)}."
        return text + (f" {ties} optima are tied to about 25 digits." if ties > 1 else "")


def _ratios_inside(point: Stationary, free: tuple[bool, ...]) -> list[arb] | None:
    """The ratios, if the point is inside its face. One on the rim is found on a smaller face."""
    omega, *variances = point.values(_ACCURACY)
    if omega > 0 and all(tau > 0 for tau, is_free in zip(variances, free, strict=True) if is_free):
        with precision(_ACCURACY):
            return [tau / omega for tau in variances]
    return None
