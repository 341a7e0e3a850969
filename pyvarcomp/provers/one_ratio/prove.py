"""From the roots of d′ to the global minimum."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import nearest_double, precision, rational
from pyvarcomp.provers.one_ratio.explanations import explanation, if_special
from pyvarcomp.provers.one_ratio.landscape import Landscape, at_zero, landscape_of
from pyvarcomp.provers.one_ratio.limit import limit_of
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.one_ratio.ratio_set import Turn, ratio_set, whole_axis
from pyvarcomp.provers.proof import (
    QUICK_WORK,
    Covariances,
    Deadline,
    Evaluation,
    OutOfTimeError,
    Proof,
    bounds,
    criterion_constant,
    lowest,
    unbounded,
)
from pyvarcomp.provers.roots import ROOT_BITS, Root, narrowed

_TIE_BITS = (ROOT_BITS, 256, 1024)
_LEVEL = 0.95  # of the likelihood-ratio set that a certificate holds


class OneRatio:
    """The likelihood of a model with one scalar term."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.work = profile.work

    def evaluate(self, covariances: Covariances) -> Evaluation:
        varying = self.profile.at(covariances[0][0, 0])
        with precision(128):
            return replace(varying, criterion=varying.criterion + self._constant())

    def rough(self, roots: list[Floats]) -> Floats:
        """The criterion at each Γ = ΛΛ′, for pictures."""
        ratios = (fmpq_mat([[rational(theta**2)]]) for theta in roots[0].ravel().tolist())
        return np.array([float(self.evaluate([ratio]).criterion) for ratio in ratios])

    def on_another_mode(self, start: Covariances, proof: Proof, tolerance: float) -> bool:
        """A maximum of the criterion parts the basins of two modes."""
        ends = [start[0][0, 0], *(gamma[0, 0] for gamma in proof.optimum or ())]
        return any(
            point["kind"] == "maximum"
            and min(ends) < (ridge := fmpq(point["interval"][0]))
            and (len(ends) == 1 or ridge < max(ends))
            for point in proof.findings.get("critical_points", ())
        )

    def _constant(self) -> arb:
        return criterion_constant(self.profile.model.nu, self.profile.statistics.log_weights)

    def prove(self, method: str, deadline: Deadline, level: float = _LEVEL) -> Proof | None:
        """None where `method` cannot settle it, or under "auto" where neither can."""
        if (limit := limit_of(self.profile, deadline.with_grace(QUICK_WORK))) is None:
            return None
        model = self.profile.model
        if limit.residual is None and limit.growth < model.nu:
            cause = f"the fixed effects and {model.terms[0].name} reproduce the response exactly"
            return unbounded(model, "rank", cause, {})
        if limit.growth == 0:
            cause = "the fixed effects already span its columns"
            cause = cause if self.profile.sizes else "its column is all zero"
            return self._flat("rank", cause, level)
        if (landscape := landscape_of(self.profile, method, limit, deadline)) is None:
            return None
        if landscape.first_sign == 0:
            cause = "the data cannot tell it from the residual variance"
            return self._flat("polynomial", cause, level)
        return self._compare(landscape, level, deadline.with_grace(QUICK_WORK))

    def _flat(self, method: str, cause: str, level: float) -> Proof:
        name = self.profile.model.terms[0].name
        explanation = (
            f"The criterion does not depend on the variance of {name}: {cause}. Every value fits "
            "equally well; the estimates shown put it at 0."
        )
        zero = [fmpq_mat([[0]])]
        lower, upper = bounds(self.evaluate(zero).criterion).values()
        findings = {"ratio_set": whole_axis(self.profile, float(level))}
        return Proof("flat", method, explanation, lower, upper, zero, findings=findings)

    def _compare(self, landscape: Landscape, level: float, deadline: Deadline) -> Proof:
        """d falls to its infimum at a local minimum, at 0, or as t → ∞. Compare them as balls."""
        roots = [narrowed(root) for root in landscape.roots]
        last_sign = roots[-1].after if roots else landscape.first_sign
        minima = [i for i, root in enumerate(roots) if root.before < 0 < root.after and root.high]
        places: list[Any] = [*["zero"] * (landscape.first_sign > 0), *minima]
        places += ["infinity"] * (last_sign < 0)
        values: dict[Any, arb] = {}
        for bits in _TIE_BITS:
            values["zero"] = self._criterion(fmpq(0), fmpq(0), bits)
            for i in places if bits > ROOT_BITS else range(len(roots)):
                if isinstance(i, int):
                    deadline.check(self.work)
                    roots[i] = narrowed(roots[i], bits)
                    values[i] = self._criterion(roots[i].low, roots[i].high, bits)
            if landscape.at_infinity:
                values["infinity"] = landscape.at_infinity(bits)
            places = [places[i] for i in lowest([values[place] for place in places])]
            if len(places) == 1:
                break
        with precision(128):
            constant = self._constant()
            criteria = {place: bounds(value + constant) for place, value in values.items()}
        best = places[0]
        ratio = roots[best].low if isinstance(best, int) else fmpq(0)
        degrees = landscape.degrees(self.profile)
        points = [
            _point(root, criteria[i], i in places or (root.high == 0 and "zero" in places))
            for i, root in enumerate(roots)
        ]
        return Proof(
            status="unattained" if best == "infinity" else "proved",
            method=landscape.method,
            explanation=explanation(roots, places, landscape.first_sign) + if_special(degrees),
            lower=min(criteria[place]["lower"] for place in places),
            upper=min(criteria[place]["upper"] for place in places),
            optimum=None if best == "infinity" else [fmpq_mat([[ratio]])],
            evidence={"cuts": [str(cut) for cut in landscape.cuts]},
            findings={
                "critical_points": points,
                "boundary": _point(
                    at_zero(landscape.first_sign, 0), criteria["zero"], "zero" in places
                ),
                "tied": len(places) > 1,
                "ratio_set": self._ratio_set(roots, values, level, deadline),
                **degrees,
            },
        )

    def _ratio_set(
        self, roots: list[Root], values: dict[Any, arb], level: float, deadline: Deadline
    ) -> dict[str, Any] | None:
        turns = [
            Turn(0.0, values["zero"]),
            *(Turn(nearest_double(root.low), values[i]) for i, root in enumerate(roots)),
            Turn(math.inf, values.get("infinity", arb.pos_inf())),
        ]
        with suppress(OutOfTimeError):
            return ratio_set(self.profile, turns, float(level), deadline)
        return None

    def _criterion(self, low: fmpq, high: fmpq, bits: int) -> arb:
        """d over [low, high], less the constant, whose Σ log w would blur close values.

        t·D′ and −ν·t·(r²)′/r² both lie in [0, ν], so |d′| ≤ ν/t.
        """
        value = self.profile.criterion(low, bits + 16)
        with precision(self.profile.bits):
            return value + arb(0, self.profile.model.nu * (high - low) / low) if low else value


def _point(root: Root, criterion: dict[str, float], is_global: bool) -> dict[str, Any]:
    kinds = {(-1, 1): "minimum", (1, -1): "maximum"}
    return {
        "ratio": nearest_double(root.low),
        "interval": [str(root.low), str(root.high)],
        "kind": kinds.get((root.before, root.after), "inflection"),
        "multiplicity": root.multiplicity,
        "criterion": criterion,
        "is_global": is_global,
    }
