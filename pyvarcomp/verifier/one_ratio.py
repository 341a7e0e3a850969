"""One variance ratio t: the listed critical points are all that there are, and which is lowest.

With Pₙ = Σ ss′ over the groups of size n, G(t) = T′V⁻¹T = T′WT − Σ Pₙ·t/(1 + nt).
"""

from collections import Counter
from itertools import pairwise
from typing import Any

from flint import arb, arb_mat, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import exact, factor_semidefinite, require, require_near
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem
from pyvarcomp.verifier.results import Point, point_from
from pyvarcomp.verifier.slopes import BallSlope, PolynomialSlope


class OneRatio:
    def __init__(self, problem: Problem) -> None:
        require(problem.widths == [1], "this method of proof is for one scalar term")
        self.problem, width = problem, problem.fixed + 1
        sizes = problem.overlaps[0, 0][1].entries()
        members: dict[fmpq, list] = {}
        for size, sums in zip(sizes, problem.groups[0].tolist(), strict=True):
            require(size > 0 or not (size or any(sums)), "a group's statistics are impossible")
            members.setdefault(size, []).append(sums)
        self.counts = Counter(size for size in sizes if size)
        self.pooled = {n: (m := fmpq_mat(members[n])).transpose() * m for n in self.counts}
        flattened = [entry for matrix in self.pooled.values() for entry in matrix.entries()]
        self._stack = arb_mat(len(self.pooled), width**2, flattened)

    def weighted_sum(self, weights: list[arb]) -> arb_mat:
        """Σ weightₙ·Pₙ."""
        width = self.problem.fixed + 1
        return arb_mat(width, width, (arb_mat(1, len(weights), weights) * self._stack).entries())

    def matrix(self, t: arb) -> arb_mat:
        return arb_mat(self.problem.data) - self.weighted_sum(
            [t / (1 + n * t) for n in self.counts]
        )

    def at(self, covariances: list[fmpq_mat], quickly: bool = False) -> Point:
        t = arb(covariances[0][0, 0])
        log_det_v = sum((count * (1 + n * t).log() for n, count in self.counts.items()), arb(0))
        return point_from(self.problem, log_det_v, self.matrix(t))

    def check(self) -> tuple[str, list[str]]:
        """As t → ∞, G → W₀, and D grows like log t times the dimension that Z adds."""
        problem, claims = self.problem, self.problem.document
        parts = [problem.data, *(-matrix / n for n, matrix in self.pooled.items())]
        while len(parts) > 1:  # pairwise, so that the denominators grow slowly
            parts = [sum(parts[i + 1 : i + 2], parts[i]) for i in range(0, len(parts), 2)]
        *pivots, residual_limit = factor_semidefinite(parts[0], "the within-group matrix")[1]
        growth = self.counts.total() - problem.reml * pivots.count(0)
        if residual_limit == 0 and growth < problem.nu:
            return "unbounded", ["The fixed effects and the groups reproduce the response."]
        slope: BallSlope | PolynomialSlope | None = None
        if growth and claims["method"] == "balls":
            require(residual_limit > 0, "balls cannot bound the roots when r² falls to 0")
            slope = BallSlope(self, residual_limit)
        elif growth:
            slope = PolynomialSlope(self)
        if slope is None or slope.first_sign == 0:
            problem.require_unclaimed(*DEGREES, *POINTS)
            problem.require_enclosed(
                self._over(fmpq(0), fmpq(0)), claims["criterion"], "the minimum"
            )
            return "flat", ["The criterion is the same at every ratio."]
        return self._check_points(slope)

    def _over(self, low: fmpq, high: fmpq) -> arb:
        """d on [low, high]: t·D′ and −ν·t·(r²)′/r² lie in [0, ν], so |d′| ≤ ν/t."""
        value = self.at([fmpq_mat([[(low + high) / 2]])]).criterion
        return value + arb(0, self.problem.nu * (high - low) / (2 * low)) if low else value

    def _check_points(self, slope: BallSlope | PolynomialSlope) -> tuple[str, list[str]]:
        problem, claims = self.problem, self.problem.document
        cuts = list(map(exact, problem.evidence["cuts"]))
        require(
            cuts[:1] == [0] and all(a < b for a, b in pairwise(cuts)), "the cuts do not run from 0"
        )
        points = [claims["boundary"], *claims["critical_points"]]
        intervals = [tuple(map(exact, point["interval"])) for point in points]
        at_zero = 1 + (slope.order_at_zero > 0)
        ends = [fmpq(0), *(end for interval in intervals[at_zero:] for end in interval)]
        require(intervals[:at_zero] == [(0, 0)] * at_zero, "a point at ratio 0 is missing")
        require(all(a < b for a, b in pairwise(ends)), "the critical points' intervals overlap")
        # Each interval holds a root. If there can be no more roots, each holds exactly one.
        require(
            slope.most_roots(cuts) == len(points) - at_zero,
            "a critical point is missing from the list",
        )
        places: list[tuple[arb, Any]] = []  # where d can have its infimum
        after = slope.first_sign
        for i, (point, (low, high)) in enumerate(zip(points, intervals, strict=True)):
            before, multiplicity = -after, i and slope.order_at_zero
            if i >= at_zero:
                before, after, multiplicity = slope.root_between(low, high)
            kind = "inflection" if before == after else "minimum" if after > 0 else "maximum"
            what = f"the critical point at {point['ratio']}"
            require(
                (point["kind"], point["multiplicity"]) == (kind, multiplicity),
                f"{what} is of another kind",
            )
            require_near(point["ratio"], arb(low), high - low, "a critical point's ratio")
            problem.require_enclosed(value := self._over(low, high), point["criterion"], what)
            if kind == "minimum":
                places.append((value, (low, high)))
        if after < 0:
            require(isinstance(slope, PolynomialSlope), "the criterion falls for ever")
            places.append((self._over(fmpq(0), fmpq(0)) + slope.rise_to_infinity(), None))
        for value, _ in places:
            require(
                problem.floor(claims["criterion"]["lower"]) <= value,
                "the lower bound on the minimum is too high",
            )
        best = {place for value, place in places if not any(other < value for other, _ in places)}
        flags = [point["is_global"] for point in points]
        require(
            flags == [interval in best for interval in intervals],
            "the wrong point is marked global",
        )
        require(claims["tied"] == (len(best) > 1), "the claim about a tie is wrong")
        widths = [(low, high, 60) for low, high in intervals]
        widths += [(p[0], p[1], 1000) for p in best if p and len(best) > 1]
        is_narrow = all(high - low <= low / 2**bits for low, high, bits in widths)
        require(is_narrow, "an interval is too wide to compare its point with the others")
        checks = [f"The {len(points) - 1} critical point(s) listed are all that there are."]
        if best == {None}:
            problem.require_enclosed(places[-1][0], claims["criterion"], "the minimum")
            require(problem.evidence["optimum"] is None, "no point attains the infimum")
            return "unattained", checks
        ratio = exact(problem.evidence["optimum"][0][0][0])
        require(
            any(p and p[0] <= ratio <= p[1] for p in best), "the optimum is at no global minimum"
        )
        return "bounded", checks
