"""From the roots of d′ to the global minimum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat, fmpz_poly

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import nearest_double, precision, rational
from pyvarcomp.provers.descartes import positive_roots, sign, sign_changes
from pyvarcomp.provers.one_ratio.balls import roots_by_balls
from pyvarcomp.provers.one_ratio.explanations import explanation, if_special
from pyvarcomp.provers.one_ratio.generic import generic_degree
from pyvarcomp.provers.one_ratio.limit import Limit, limit_of
from pyvarcomp.provers.one_ratio.polynomial import pole_orders, rational_criterion
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.proof import (
    QUICK_WORK,
    Covariances,
    Deadline,
    Evaluation,
    Proof,
    bounds,
    criterion_constant,
    lowest,
    unbounded,
)
from pyvarcomp.provers.roots import ROOT_BITS, Root, narrowed

_TIE_BITS = (ROOT_BITS, 256, 1024)
# Limits on `_polynomial_cost`: below the first it is as quick as the balls; above the second it
# would take minutes, and the cells still bound the minimum.
_CHEAP, _AFFORDABLE = 4e5, 1e11


@dataclass(frozen=True)
class _Landscape:
    """Where d′ vanishes, with the signs of d′ itself."""

    method: str
    cuts: list[fmpq]
    roots: list[Root]
    first_sign: int  # just right of 0
    polynomial: fmpz_poly | None = None
    rise_to_infinity: arb | None = None  # where d has a finite limit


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

    def prove(self, method: str, deadline: Deadline) -> Proof | None:
        """None where `method` cannot settle it, or under "auto" where neither can."""
        if (limit := limit_of(self.profile, deadline.with_grace(QUICK_WORK))) is None:
            return None
        model = self.profile.model
        if limit.residual is None and limit.growth < model.nu:
            cause = f"the fixed effects and {model.terms[0].name} reproduce the response exactly"
            return unbounded(model, "rank", cause, {})
        if limit.growth == 0:
            cause = "the fixed effects already span its columns"
            return self._flat("rank", cause if self.profile.sizes else "its column is all zero")
        if (landscape := self._landscape(method, limit, deadline)) is None:
            return None
        if landscape.first_sign == 0:
            return self._flat("polynomial", "the data cannot tell it from the residual variance")
        return self._compare(landscape, deadline.with_grace(QUICK_WORK))

    def _landscape(self, method: str, limit: Limit, deadline: Deadline) -> _Landscape | None:
        cost = _polynomial_cost(self.profile)
        by_balls = method == "balls" or (method == "auto" and cost > _CHEAP)
        floor = limit.residual if by_balls else None
        if floor is not None and (found := roots_by_balls(self.profile, floor, deadline)):
            return _Landscape("balls", *found)
        if method != "polynomial" and cost > _AFFORDABLE:
            return None
        criterion = rational_criterion(self.profile, deadline)
        polynomial = criterion.numerator()
        if polynomial.is_zero():
            return _Landscape("polynomial", [], [], 0)
        cuts, roots = positive_roots(-polynomial, deadline)
        order, first = next((i, c) for i, c in enumerate(polynomial.coeffs()) if c != 0)
        after = -sign(first)
        if order:
            roots.insert(0, _at_zero(after, order))
        with precision(2 * _TIE_BITS[-1]):
            rise = criterion.rise_to_infinity() if limit.residual is None else None
        return _Landscape("polynomial", cuts, roots, after, polynomial, rise)

    def _flat(self, method: str, cause: str) -> Proof:
        name = self.profile.model.terms[0].name
        explanation = (
            f"The criterion does not depend on the variance of {name}: {cause}. Every value fits "
            "equally well; the estimates shown put it at 0."
        )
        zero = [fmpq_mat([[0]])]
        criterion = bounds(self.evaluate(zero).criterion)
        return Proof("flat", method, explanation, criterion["lower"], criterion["upper"], zero)

    def _compare(self, landscape: _Landscape, deadline: Deadline) -> Proof:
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
            if landscape.rise_to_infinity is not None:
                with precision(2 * bits):
                    values["infinity"] = values["zero"] + landscape.rise_to_infinity
            places = [places[i] for i in lowest([values[place] for place in places])]
            if len(places) == 1:
                break
        with precision(128):
            constant = self._constant()
            criteria = {place: bounds(value + constant) for place, value in values.items()}
        best = places[0]
        ratio = roots[best].low if isinstance(best, int) else fmpq(0)
        degrees = self._degrees(landscape.polynomial)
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
                    _at_zero(landscape.first_sign, 0), criteria["zero"], "zero" in places
                ),
                "tied": len(places) > 1,
                **degrees,
            },
        )

    def _degrees(self, polynomial: fmpz_poly | None) -> dict[str, int]:
        if polynomial is None:
            return {}
        degrees = {"degree": polynomial.degree(), "sign_changes": sign_changes(polynomial)}
        if _polynomial_cost(self.profile) <= _CHEAP:
            degrees["generic_degree"] = generic_degree(self.profile.statistics)
        return degrees

    def _criterion(self, low: fmpq, high: fmpq, bits: int) -> arb:
        """d over [low, high], less the constant, whose Σ log w would blur close values.

        t·D′ and −ν·t·(r²)′/r² both lie in [0, ν], so |d′| ≤ ν/t.
        """
        value = self.profile.at(low, bits + 16).criterion
        with precision(self.profile.bits):
            return value + arb(0, self.profile.model.nu * (high - low) / low) if low else value


def _polynomial_cost(profile: Profile) -> float:
    """Roughly: evaluation points × matrix operations × the size of the numbers."""
    size_bits = sum(max(size.height_bits(), 8) for size in profile.sizes)
    return float(sum(pole_orders(profile)) * profile.width**3 * size_bits)


def _at_zero(after: int, multiplicity: int) -> Root:
    """The boundary is a minimum if d rises from it, whatever d does at negative ratios."""
    return Root(fmpq(0), fmpq(0), -after, after, lambda *_: (0, arb(0)), after, multiplicity)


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
