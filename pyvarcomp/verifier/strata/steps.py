"""f = Σ (n·log λ + s/λ) is at least a floor for every λ = Bσ with σ ≥ 0.

A box holds one interval for each λ. The boxes that wait hold every point where f is below the
floor; each step replaces the first of them by at most two, and none may be left.
"""

from collections import deque
from typing import Any, NamedTuple

from flint import arb, fmpq, fmpq_mat

from pyvarcomp.numerics.precision import precision, rational
from pyvarcomp.verifier.claims import double, require, well_formed, whole

Ends = list[fmpq | None]  # None is ∞


class Row(NamedTuple):
    coefficients: tuple[fmpq, ...]
    freedom: int
    square: fmpq


class Steps:
    def __init__(self, rows: list[Row], floor: arb) -> None:
        self.rows, self.floor = rows, floor
        self.squares = [arb(row.square) for row in rows]
        self.matrix = fmpq_mat([row.coefficients for row in rows])
        self.entries = [[(a, b) for a, b in enumerate(row.coefficients) if b] for row in rows]
        # λ_k ≥ c·λ_j, for c the least ratio of their coefficients.
        self.ratios = {
            (k, j): ratio
            for k, row in enumerate(rows)
            for j, entries in enumerate(self.entries)
            if (ratio := min(row.coefficients[a] / b for a, b in entries))
        }

    def check(self, evidence: dict[str, Any]) -> None:
        with precision(128):
            low = self._first_low(evidence["hosts"], self._numbers(evidence["low"]))
            waiting: deque[tuple[list[fmpq], Ends]] = deque([(low, [None] * len(low))])
            for number, step in enumerate(evidence["steps"]):
                require(waiting, "a step has no box")
                waiting += self._after(step, *self._implied(*waiting.popleft()), number)
        require(not waiting, "the steps do not cover every value of the variances")

    def _first_low(self, hosts: list[int], low: list[fmpq]) -> list[fmpq]:
        """Each n·log λ is at least n·log(c·its host's λ). What results is a sum over the hosts."""
        well_formed(len(hosts) == len(self.rows), "the hosts")
        freedoms, total = [0] * len(hosts), arb(0)
        for k, (row, host) in enumerate(zip(self.rows, hosts, strict=True)):
            whole(host, 0, len(hosts) - 1, "a host")
            require((k, host) in self.ratios and self.squares[host] > 0, "a host is not valid")
            freedoms[host] += row.freedom
            total += row.freedom * arb(self.ratios[k, host]).log()
        least = [
            n * ((s / n).log() + 1) if n else 0 for n, s in zip(freedoms, self.squares, strict=True)
        ]
        total += sum(least)
        for n, s, own, end in zip(freedoms, self.squares, least, low, strict=True):
            if end:  # the host's summand falls all the way to this end
                at_end = n * arb(end).log() + s / end
                holds = n and n * end < s and total - own + at_end >= self.floor
                require(holds, "the lower bound fails where an eigenvalue is small")
        return low

    def _implied(self, low: list[fmpq], high: Ends) -> tuple[list[fmpq], Ends]:
        raised, lowered = list(low), list(high)
        for (k, j), ratio in self.ratios.items():
            raised[k] = max(raised[k], ratio * low[j])
            if (end := high[k]) is not None:
                lowered[j] = _lesser(lowered[j], end / ratio)
        variances: Ends = [None] * self.matrix.ncols()
        for end, entries in zip(high, self.entries, strict=True):
            for a, b in entries if end is not None else ():
                variances[a] = _lesser(variances[a], end / b)
        for k, entries in enumerate(self.entries):
            if all(variances[a] is not None for a, _ in entries):
                lowered[k] = _lesser(lowered[k], sum(b * variances[a] for a, b in entries))
        return raised, lowered

    def _after(self, step: Any, low: list[fmpq], high: Ends, number: int) -> list[Any]:
        """With B′μ ≥ 0, f ≥ Σ (n·log λ + s/λ − μλ)."""
        failure = f"the lower bound fails at step {number}"
        is_empty = any(b is not None and a > b for a, b in zip(low, high, strict=True))
        if not is_empty:
            require(min(low) > 0 and "multipliers" in step, failure)
            multipliers = self._numbers(step["multipliers"])
            signs = (fmpq_mat([multipliers]) * self.matrix).entries()
            require(min(signs) >= 0, f"the multipliers of step {number} are not feasible")
            intervals = list(zip(multipliers, low, high, strict=True))
            own = [self._least(k, *interval) for k, interval in enumerate(intervals)]
            spare = sum(own, arb(0)) - self.floor
        if "low" not in step:
            require(is_empty or spare >= 0, failure)
            return []
        kept_low, kept_high = self._numbers(step["low"]), self._numbers(step["high"], True)
        for k, (multiplier, left, right) in enumerate([] if is_empty or spare >= 0 else intervals):
            pieces = [(left, _lesser(right, kept_low[k]))] * (left < kept_low[k])
            if kept_high[k] is not None and (right is None or kept_high[k] < right):
                pieces.append((max(left, kept_high[k]), right))
            for piece in pieces:
                require(self._least(k, multiplier, *piece) - own[k] + spare >= 0, failure)
        if "cut" not in step:
            return [(kept_low, kept_high)]
        k, point = whole(step["cut"][0], 0, len(low) - 1, "a cut"), _number(step["cut"][1])
        return [
            (kept_low, [*kept_high[:k], point, *kept_high[k + 1 :]]),
            ([*kept_low[:k], point, *kept_low[k + 1 :]], kept_high),
        ]

    def _least(self, k: int, multiplier: fmpq, low: fmpq, high: fmpq | None) -> arb:
        """n·log λ + s/λ − μλ is convex up to 2s/n, and concave beyond.

        So it is least at an end, or where its slope vanishes below 2s/n.
        """
        n, s = self.rows[k].freedom, self.rows[k].square
        require(high is not None or multiplier <= 0, "a multiplier has no upper end to act on")
        points = [arb(end) for end in (low, high) if end is not None]
        falls_at_low = n * low - s < multiplier * low**2
        if falls_at_low and n * low < 2 * s and n * n >= 4 * multiplier * s:
            root = arb(n * n - 4 * multiplier * s).sqrt()
            stationary = 2 * self.squares[k] / (n + root)
            if high is None or not stationary > high:
                points.append(stationary)
        values = [n * x.log() + self.squares[k] / x - multiplier * x for x in points]
        require(all(value.is_finite() for value in values), "a bound is not finite")
        return min(value.lower() for value in values)

    def _numbers(self, values: list[Any], may_be_infinite: bool = False) -> list[Any]:
        well_formed(len(values) == len(self.rows), "a step's length")
        return [None if x is None and may_be_infinite else _number(x) for x in values]


def _number(value: Any) -> fmpq:
    return rational(double(value))


def _lesser(end: fmpq | None, other: fmpq) -> fmpq:
    return other if end is None else min(end, other)
