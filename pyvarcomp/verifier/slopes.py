"""Two ways to count the roots of d′(t): by balls at the cuts, and by its exact numerator."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from flint import arb, arb_mat, fmpq, fmpq_mat, fmpq_poly

from pyvarcomp.verifier.claims import require, whole
from pyvarcomp.verifier.problem import DEGREES

if TYPE_CHECKING:
    from pyvarcomp.verifier.one_ratio import OneRatio

MAX_DEGREE = 20_000


def _sign(value: arb | fmpq) -> int:
    require(value > 0 or value < 0, "the slope's sign is not settled at a cut or an interval's end")
    return 1 if value > 0 else -1


class _Forces(NamedTuple):
    """d′·r² = up − down, with up = D′·r² and down = −ν·(r²)′. A rate is a logarithm's slope."""

    up: arb
    down: arb
    up_rate: arb
    down_rate: arb
    residual: arb


class BallSlope:
    """D′ and r² are sums of terms c/(1 + λt) with c, λ ≥ 0, so up and down are log-convex."""

    order_at_zero = 0

    def __init__(self, model: "OneRatio", residual_limit: fmpq) -> None:
        self.model, self.residual_limit = model, residual_limit
        self.first_sign = self._sign_at(fmpq(0))
        model.problem.require_unclaimed(*DEGREES)

    def _forces(self, ratio: fmpq) -> _Forces:
        """For a block B of G: (log det B)′ = tr B⁻¹B′, and ″ = tr B⁻¹B″ − tr (B⁻¹B′)²."""
        model, problem, t = self.model, self.model.problem, arb(ratio)
        shrink = [(n, count, 1 / (1 + n * t)) for n, count in model.counts.items()]
        matrices = [
            model.matrix(t).tolist(),
            model.weighted_sum([-(w**2) for _, _, w in shrink]).tolist(),
            model.weighted_sum([2 * n * w**3 for n, _, w in shrink]).tolist(),
        ]
        blocks = []
        for size in (problem.fixed, problem.fixed + 1):
            block, first, second = (
                arb_mat(size, size, [x for row in rows[:size] for x in row[:size]])
                for rows in matrices
            )
            inverse = block.inv(nonstop=True)
            rate = inverse * first
            blocks.append((block.det(), rate.trace(), (inverse * second - rate * rate).trace()))
        (leading, rate, bend), (full, full_rate, full_bend) = blocks
        rise = sum(m * n * w for n, m, w in shrink) + problem.reml * rate  # D′
        rise_change = problem.reml * bend - sum(m * (n * w) ** 2 for n, m, w in shrink)
        residual, fall = full / leading, rate - full_rate  # r² and −(log r²)′
        return _Forces(
            up=rise * residual,
            down=problem.nu * fall * residual,
            up_rate=rise_change / rise - fall,
            down_rate=(bend - full_bend) / fall - fall,
            residual=residual,
        )

    def _sign_at(self, ratio: fmpq) -> int:
        forces = self._forces(ratio)
        return _sign(forces.up - forces.down)

    def most_roots(self, cuts: list[fmpq]) -> int:
        """A convex function is above its tangents and below its chords, and its slope rises."""
        forces, count = list(map(self._forces, cuts)), 0
        for (a, left), (b, right) in pairwise(zip(cuts, forces, strict=True)):
            before, after = _sign(left.up - left.down), _sign(right.up - right.down)
            is_monotone = left.up_rate > right.down_rate or right.up_rate < left.down_rate
            if after > 0:
                has_no_root = right.up * (right.up_rate * (a - b)).exp() > left.down
            else:
                has_no_root = right.down * (right.down_rate * (a - b)).exp() > left.up
            require(is_monotone or has_no_root, f"roots may hide between the cuts {a} and {b}")
            count += before != after
        # t·D′ rises, and −t·(r²)′ ≤ r² − r²∞, which falls.
        last, limit = forces[-1], self.residual_limit
        rise = cuts[-1] * last.up / last.residual
        require(
            rise * limit > self.model.problem.nu * (last.residual - limit),
            "roots may lie beyond the last cut",
        )
        return count

    def root_between(self, low: fmpq, high: fmpq) -> tuple[int, int, int]:
        before, after = self._sign_at(low), self._sign_at(high)
        require(before != after, "an interval holds no critical point")
        return before, after, 1

    def rise_to_infinity(self) -> arb:
        return arb("inf")


class PolynomialSlope:
    """d is Σ power·log(factor) for polynomials with no root t ≥ 0, so d′ is a rational function."""

    def __init__(self, model: "OneRatio") -> None:
        problem, size = model.problem, model.problem.fixed
        orders = {n: min(count, size + 1) for n, count in model.counts.items()}  # ≥ rank Pₙ
        leading, full = [], []
        for t in range(whole(sum(orders.values()), 1, MAX_DEGREE, "the polynomial's degree") + 1):
            matrix = sum((-p * (t / (1 + n * t)) for n, p in model.pooled.items()), problem.data)
            poles = math.prod((1 + n * t) ** order for n, order in orders.items())
            block = fmpq_mat(size, size, [x for row in matrix.tolist()[:-1] for x in row[:-1]])
            leading.append(block.det() * poles)
            full.append(matrix.det() * poles)
        require(full[0] > 0, "the fixed effects reproduce the response")
        self.factors = [
            (_through(leading), problem.reml - problem.nu),
            (_through(full), problem.nu),
        ]
        self.factors += [
            (fmpq_poly([1, n]), m - problem.reml * orders[n]) for n, m in model.counts.items()
        ]
        bottom = math.prod((factor for factor, _ in self.factors), start=fmpq_poly([1]))
        top = sum(
            power * factor.derivative() * (bottom // factor) for factor, power in self.factors
        )
        common = bottom.gcd(top)
        self.top = top // common * _sign(common(0))  # it has the sign of d′
        signs = [(i, _sign(c)) for i, c in enumerate(self.top.coeffs()) if c]
        self.order_at_zero, self.first_sign = signs[0] if signs else (0, 0)
        if signs:
            claimed = problem.document["degree"], problem.document["sign_changes"]
            found = self.top.degree(), _sign_changes(self.top)
            require(claimed == found, "the polynomial's degree or Descartes count is wrong")
            self.parts = fmpq_poly(self.top.coeffs()[self.order_at_zero :]).factor_squarefree()[1]

    def most_roots(self, cuts: list[fmpq]) -> int:
        """Descartes' rule on the square-free part, each piece mapped to the positive axis."""
        simple = math.prod((part for part, _ in self.parts), start=fmpq_poly([1]))
        require(all(simple(cut) != 0 for cut in cuts), "a cut is a root")
        count = _sign_changes(simple(fmpq_poly([cuts[-1], 1])))
        for a, b in pairwise(cuts):
            reversed_piece = fmpq_poly(simple(fmpq_poly([a, b - a])).coeffs()[::-1])
            count += _sign_changes(reversed_piece(fmpq_poly([1, 1])))
        return min(count, _sign_changes(simple))

    def root_between(self, low: fmpq, high: fmpq) -> tuple[int, int, int]:
        powers = [power for part, power in self.parts if _sign(part(low)) != _sign(part(high))]
        require(len(powers) == 1, "an interval holds no single critical point")
        return _sign(self.top(low)), _sign(self.top(high)), powers[0]

    def rise_to_infinity(self) -> arb:
        """d(∞) − d(0)."""
        require(sum(power * f.degree() for f, power in self.factors) == 0, "d has no finite limit")
        return sum(power * arb(f[f.degree()] / f(0)).log() for f, power in self.factors)


def _sign_changes(polynomial: fmpq_poly) -> int:
    return sum(a != b for a, b in pairwise(c > 0 for c in polynomial.numer().coeffs() if c))


def _through(values: list[fmpq]) -> fmpq_poly:
    """The polynomial with these values at 0, 1, 2, …: Σ Δᵏv₀·C(t, k)."""
    result, binomial = fmpq_poly([]), fmpq_poly([1])
    for k in range(len(values)):
        result += values[0] * binomial
        binomial *= fmpq_poly([-k, 1]) / (k + 1)
        values = [b - a for a, b in pairwise(values)]
    return result
