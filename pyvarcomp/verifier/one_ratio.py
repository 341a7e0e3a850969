"""One variance ratio t: the listed critical points are all that there are, and which is lowest."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import (
    RejectedError,
    exact,
    factor_semidefinite,
    require,
    require_near,
)
from pyvarcomp.verifier.doubles import Doubles
from pyvarcomp.verifier.logarithms import COARSE
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.pooled import Pooled
from pyvarcomp.verifier.problem import DEGREES, POINT_FIELDS, POINTS, Problem
from pyvarcomp.verifier.ratio_set import check_ratio_set
from pyvarcomp.verifier.slopes import BallSlope, PolynomialSlope

Slope = BallSlope | PolynomialSlope
_MOST_FOR_BALLS = 150  # fixed effects; with more, a second try in Arb would take minutes
_SHARP = 3e-7


class Interval(NamedTuple):
    low: fmpq
    high: fmpq


_AT_ZERO = Interval(fmpq(0), fmpq(0))
Place = Interval | None  # None is t → ∞


class OneRatio:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.claims = problem, problem.document
        self._doubles: Doubles | None = None  # once they have checked the proof

    @cached_property
    def pooled(self) -> Pooled:
        return Pooled(self.problem)

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        ratio = covariances[0][0, 0]
        if self._doubles and (quickly or self.problem.fixed > _MOST_FOR_BALLS):
            with suppress(RejectedError), _in_floats():
                if (point := self._doubles.point(ratio)).criterion.rad() < _SHARP:
                    return point
        return self.pooled.point(ratio)

    def check(self) -> tuple[str, list[str]]:
        if self.claims["method"] == "balls" and "null_vectors" in self.problem.evidence:
            try:
                with _in_floats():
                    return self._check_in_doubles()
            except RejectedError:  # they may only have been too coarse
                if self.problem.fixed > _MOST_FOR_BALLS:
                    raise
        return self._check_exactly()

    def _check_in_doubles(self) -> tuple[str, list[str]]:
        """With r²∞ > 0, and d′ > 0 beyond the last cut, d → ∞."""
        doubles = Doubles(self.problem)
        least = doubles.least_residual(self.problem.evidence["null_vectors"])
        slope = BallSlope(self.problem, partial(doubles.logarithms, order=2), least)
        found = self._check_minima(slope, arb.pos_inf, cache(doubles.criterion))
        self.problem.fields.checked("columns", "values", under="evidence.null_vectors[]")
        self._doubles = doubles
        return found

    def _check_exactly(self) -> tuple[str, list[str]]:
        """The cases of "As t → ∞" in docs/method/one-ratio.md."""
        problem, criterion = self.problem, cache(lambda t: self.pooled.point(t).criterion)
        growth, residual_limit = self._as_t_grows()
        if residual_limit == 0 and growth < problem.nu:
            return "unbounded", ["The fixed effects and the groups reproduce the response."]
        slope = self._slope(residual_limit) if growth else None
        if slope is None or slope.first_sign == 0:
            problem.require_unclaimed(*DEGREES, *POINTS)
            problem.require_enclosed(criterion(fmpq(0)), self.claims["criterion"], "the minimum")
            turns = [(ratio, criterion(fmpq(0))) for ratio in (arb(0), arb.pos_inf())]
            checks = check_ratio_set(problem, turns, criterion)
            return "flat", ["The criterion is the same at every ratio.", *checks]
        at_infinity = partial(slope.at_infinity, criterion)
        return self._check_minima(slope, arb.pos_inf if residual_limit else at_infinity, criterion)

    def _as_t_grows(self) -> tuple[int, fmpq]:
        """k and r²∞: G → W₀, and D grows like log t times the dimension k that Z adds."""
        within = self.pooled.gram_at_infinity()
        *pivots, residual_limit = factor_semidefinite(within, "the within-group matrix")[1]
        return self.pooled.counts.total() - self.problem.reml * pivots.count(0), residual_limit

    def _slope(self, residual_limit: fmpq) -> Slope:
        if self.claims["method"] != "balls":
            return PolynomialSlope(self.pooled)
        return BallSlope(self.problem, self.pooled.logarithms, residual_limit)

    def _check_minima(
        self, slope: Slope, at_infinity: Callable[[], arb], criterion: Callable[[fmpq], arb]
    ) -> tuple[str, list[str]]:
        problem = self.problem
        points = [self.claims["boundary"], *self.claims["critical_points"]]
        intervals = [Interval(*map(exact, point["interval"])) for point in points]
        self._check_no_root_is_missing(slope, intervals)
        limit, values = at_infinity(), [_over(each, slope, criterion) for each in intervals]
        minima = self._local_minima(slope, points, intervals, values, limit)
        best = self._compare_minima(minima, points, intervals)
        for listing in ("boundary", "critical_points[]"):
            problem.fields.checked(
                "ratio", "interval", "multiplicity", *POINT_FIELDS, under=listing
            )
        problem.fields.checked("tied", "evidence.cuts")
        checks = [f"The {len(points) - 1} critical point(s) listed are all that there are."]
        turns = [
            (arb(low).union(high), d) for (low, high), d in zip(intervals, values, strict=True)
        ]
        checks += check_ratio_set(problem, [*turns, (arb.pos_inf(), limit)], criterion)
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
        self,
        slope: Slope,
        points: list[dict],
        intervals: list[Interval],
        values: list[arb],
        limit: arb,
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
            self.problem.require_enclosed(values[i], point["criterion"], what)
            if kind == "minimum":
                minima[interval] = values[i]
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
            bits = 1000 if interval in best and len(best) > 1 else 16
            require(
                interval.high - interval.low <= interval.low / 2**bits,
                "an interval is too wide to compare its point with the others",
            )
        return best


def _over(interval: Interval, slope: Slope, criterion: Callable[[fmpq], arb]) -> arb:
    low, high = interval
    value = criterion((low + high) / 2)
    return value + arb(0, slope.steepest(low, high) * (high - low) / 2) if low else value


@contextmanager
def _in_floats() -> Iterator[None]:
    """An overflow or a failed factorisation proves nothing."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (OverflowError, ValueError, np.linalg.LinAlgError):
        raise RejectedError(COARSE) from None
