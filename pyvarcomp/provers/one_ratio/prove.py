"""From the roots of d′ to the global minimum."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import nearest_double, precision, rational
from pyvarcomp.provers.one_ratio.explanations import explanation, if_special
from pyvarcomp.provers.one_ratio.landscape import Landscape, at_zero
from pyvarcomp.provers.one_ratio.profile import Curve
from pyvarcomp.provers.one_ratio.ratio_set import Turn, ratio_set
from pyvarcomp.provers.proof import (
    Covariances,
    Deadline,
    Evaluation,
    OutOfTimeError,
    Proof,
    bounds,
    criterion_constant,
    lowest,
)
from pyvarcomp.provers.roots import ROOT_BITS, Root

_TIE_BITS = (ROOT_BITS, 256, 1024)
LEVEL = 0.95  # of the likelihood-ratio set that a certificate holds


class OneRatio(ABC):
    """The likelihood of a model with one scalar term."""

    slack: float  # how far above its height d may be at an end of the likelihood-ratio set

    def __init__(self, profile: Curve) -> None:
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

    @abstractmethod
    def prove(self, method: str, deadline: Deadline, level: float = LEVEL) -> Proof | None:
        """None where `method` cannot settle it, or under "auto" where neither can."""

    def _compare(
        self, landscape: Landscape, level: float, deadline: Deadline, degrees: dict[str, int]
    ) -> Proof:
        """d falls to its infimum at a local minimum, at 0, or as t → ∞. Compare them as balls."""
        roots = [self._narrowed(root, ROOT_BITS) for root in landscape.roots]
        last_sign = roots[-1].after if roots else landscape.first_sign
        minima = [i for i, root in enumerate(roots) if root.before < 0 < root.after and root.high]
        places: list[Any] = [*["zero"] * (landscape.first_sign > 0), *minima]
        places += ["infinity"] * (last_sign < 0)
        values: dict[Any, arb] = {}
        boundary = at_zero(landscape.first_sign, 0)
        for bits in _TIE_BITS:
            values["zero"] = self._criterion(boundary, bits)
            for i in places if bits > ROOT_BITS else range(len(roots)):
                if isinstance(i, int):
                    deadline.check(self.work)
                    roots[i] = self._narrowed(roots[i], bits) if bits > ROOT_BITS else roots[i]
                    values[i] = self._criterion(roots[i], bits)
            if landscape.at_infinity:
                values["infinity"] = landscape.at_infinity(bits)
            places = [places[i] for i in lowest([values[place] for place in places])]
            if len(places) == 1:
                break
        with precision(128):
            constant = self._constant()
            criteria = {place: bounds(value + constant) for place, value in values.items()}
        best = places[0]
        ratio = roots[best].middle if isinstance(best, int) else fmpq(0)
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
                "boundary": _point(boundary, criteria["zero"], "zero" in places),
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
            *(Turn(nearest_double(root.middle), values[i]) for i, root in enumerate(roots)),
            Turn(math.inf, values.get("infinity", arb.pos_inf())),
        ]
        with suppress(OutOfTimeError):
            return ratio_set(self.profile, turns, float(level), self.slack, deadline)
        return None

    @abstractmethod
    def _narrowed(self, root: Root, bits: int) -> Root: ...

    @abstractmethod
    def _criterion(self, root: Root, bits: int) -> arb:
        """d over the root's interval, less the constant, whose Σ log w would blur close values."""


def _point(root: Root, criterion: dict[str, float], is_global: bool) -> dict[str, Any]:
    kinds = {(-1, 1): "minimum", (1, -1): "maximum"}
    return {
        "ratio": nearest_double(root.middle),
        "interval": [str(root.low), str(root.high)],
        "kind": kinds.get((root.before, root.after), "inflection"),
        "multiplicity": root.multiplicity,
        "criterion": criterion,
        "is_global": is_global,
    }
