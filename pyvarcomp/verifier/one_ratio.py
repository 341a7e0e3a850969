"""One variance ratio t: the listed critical points are all that there are, and which is lowest."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

from flint import arb, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import exact, factor_semidefinite, require, require_near
from pyvarcomp.verifier.point import Point, point_from
from pyvarcomp.verifier.pooled import Pooled
from pyvarcomp.verifier.problem import DEGREES, POINT_FIELDS, POINTS, Problem
from pyvarcomp.verifier.ratio_set import check_ratio_set
from pyvarcomp.verifier.slopes import BallSlope, PolynomialSlope

Slope = BallSlope | PolynomialSlope


class Interval(NamedTuple):
    low: fmpq
    high: fmpq


_AT_ZERO = Interval(fmpq(0), fmpq(0))
Place = Interval | None  # None is t → ∞


class OneRatio:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.claims, self.pooled = problem, problem.document, Pooled(problem)
        self._criterion = cache(self._criterion_at)

    def at(self, covariances: list[fmpq_mat], quickly: bool = False) -> Point:
        t = arb(covariances[0][0, 0])
        return point_from(self.problem, self.pooled.log_det_v(t), self.pooled.gram(t))

    def check(self) -> tuple[str, list[str]]:
        """The cases of "As t → ∞" in docs/method/one-ratio.md."""
        problem = self.problem
        growth, residual_limit = self._as_t_grows()
        if residual_limit == 0 and growth < problem.nu:
            return "unbounded", ["The fixed effects and the groups reproduce the response."]
        slope = self._slope(residual_limit) if growth else None
        if slope is None or slope.first_sign == 0:
            problem.require_unclaimed(*DEGREES, *POINTS)
            problem.require_enclosed(self._over(_AT_ZERO), self.claims["criterion"], "the minimum")
            turns = [(ratio, self._over(_AT_ZERO)) for ratio in (arb(0), arb.pos_inf())]
            checks = check_ratio_set(problem, turns, self._criterion)
            return "flat", ["The criterion is the same at every ratio.", *checks]
        at_infinity = partial(slope.at_infinity, self._criterion)
        return self._check_minima(slope, arb.pos_inf if residual_limit else at_infinity)

    def _as_t_grows(self) -> tuple[int, fmpq]:
        """k and r²∞: G → W₀, and D grows like log t times the dimension k that Z adds."""
        within = self.pooled.gram_at_infinity()
        *pivots, residual_limit = factor_semidefinite(within, "the within-group matrix")[1]
        return self.pooled.counts.total() - self.problem.reml * pivots.count(0), residual_limit

    def _slope(self, residual_limit: fmpq) -> Slope:
        if self.claims["method"] != "balls":
            return PolynomialSlope(self.pooled)
        return BallSlope(self.pooled, residual_limit)

    def _criterion_at(self, ratio: fmpq) -> arb:
        return self.at([fmpq_mat([[ratio]])]).criterion

    def _over(self, interval: Interval) -> arb:
        """d on an interval: t·D′ and −ν·t·(r²)′/r² lie in [0, ν], so |d′| ≤ ν/t."""
        low, high = interval
        value = self._criterion((low + high) / 2)
        return value + arb(0, self.problem.nu * (high - low) / (2 * low)) if low else value

    def _check_minima(self, slope: Slope, at_infinity: Callable[[], arb]) -> tuple[str, list[str]]:
        problem = self.problem
        points = [self.claims["boundary"], *self.claims["critical_points"]]
        intervals = [Interval(*map(exact, point["interval"])) for point in points]
        self._check_no_root_is_missing(slope, intervals)
        limit = at_infinity()
        minima = self._local_minima(slope, points, intervals, limit)
        best = self._compare_minima(minima, points, intervals)
        for listing in ("boundary", "critical_points[]"):
            problem.fields.checked(
                "ratio", "interval", "multiplicity", *POINT_FIELDS, under=listing
            )
        problem.fields.checked("tied", "evidence.cuts")
        checks = [f"The {len(points) - 1} critical point(s) listed are all that there are."]
        turns = [(arb(each.low).union(each.high), self._over(each)) for each in intervals]
        checks += check_ratio_set(problem, [*turns, (arb.pos_inf(), limit)], self._criterion)
        if best == {None}:
            problem.require_enclosed(minima[None], self.claims["criterion"], "the minimum")
            require(problem.evidence["optimum"] is None, "no point attains the infimum")
            return "unattained", checks
        ratio = exact(problem.evidence["optimum"][0][0][0])
        require(
            any(place and place.low <= ratio <= place.high for place in best),
            "the optimum is at no global minimum",
        )
        return "bounded", checks

    def _check_no_root_is_missing(self, slope: Slope, intervals: list[Interval]) -> None:
        """Each interval is to hold a root. If there can be no more, each holds exactly one."""
        cuts = list(map(exact, self.problem.evidence["cuts"]))
        require(
            cuts[:1] == [0] and all(a < b for a, b in pairwise(cuts)), "the cuts do not run from 0"
        )
        at_zero = 1 + (slope.order_at_zero > 0)  # the boundary, and a root there
        ends = [fmpq(0), *(end for interval in intervals[at_zero:] for end in interval)]
        require(intervals[:at_zero] == [_AT_ZERO] * at_zero, "a point at ratio 0 is missing")
        require(all(a < b for a, b in pairwise(ends)), "the critical points' intervals overlap")
        require(
            slope.most_roots(cuts) == len(intervals) - at_zero,
            "a critical point is missing from the list",
        )

    def _local_minima(
        self, slope: Slope, points: list[dict], intervals: list[Interval], limit: arb
    ) -> dict[Place, arb]:
        """d wherever it can have its infimum. The signs of d′ around a point give its kind."""
        minima: dict[Place, arb] = {}
        after = slope.first_sign
        for i, (point, interval) in enumerate(zip(points, intervals, strict=True)):
            if interval == _AT_ZERO:
                before, multiplicity = -after, i and slope.order_at_zero
            else:
                before, after, multiplicity = slope.root_between(*interval)
            kind = "inflection" if before == after else "minimum" if after > 0 else "maximum"
            what = f"the critical point at {point['ratio']}"
            require(
                (point["kind"], point["multiplicity"]) == (kind, multiplicity),
                f"{what} is of another kind",
            )
            low, high = interval
            require_near(point["ratio"], arb(low), high - low, "a critical point's ratio")
            self.problem.require_enclosed(value := self._over(interval), point["criterion"], what)
            if kind == "minimum":
                minima[interval] = value
        if after < 0:
            require(limit.is_finite(), "the criterion falls for ever")
            minima[None] = limit
        return minima

    def _compare_minima(
        self, minima: dict[Place, arb], points: list[dict], intervals: list[Interval]
    ) -> set[Place]:
        """The lower bound is below every minimum. The best are those that no other is below."""
        floor, values = self.problem.floor(self.claims["criterion"]["lower"]), minima.values()
        require(all(floor <= v for v in values), "the lower bound on the minimum is too high")
        best = {place for place in minima if not any(v < minima[place] for v in values)}
        require(
            [point["is_global"] for point in points] == [each in best for each in intervals],
            "the wrong point is marked global",
        )
        require(self.claims["tied"] == (len(best) > 1), "the claim about a tie is wrong")
        for interval in intervals:
            bits = 1000 if interval in best and len(best) > 1 else 60
            require(
                interval.high - interval.low <= interval.low / 2**bits,
                "an interval is too wide to compare its point with the others",
            )
        return best
