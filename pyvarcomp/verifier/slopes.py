"""Two ways to count the roots of d′(t): by balls at the cuts, and by its exact numerator."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from flint import arb, fmpq, fmpq_poly

from pyvarcomp.verifier.claims import require, whole
from pyvarcomp.verifier.logarithms import Logarithm
from pyvarcomp.verifier.pooled import Pooled
from pyvarcomp.verifier.problem import DEGREES, Problem
from pyvarcomp.verifier.rationals import fixed_block

MAX_DEGREE = 20_000
Logarithms = Callable[[fmpq], tuple[Logarithm, Logarithm]]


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

    def sign(self) -> int:
        return _sign(self.up - self.down)

    def shares(self, t: fmpq, nu: int) -> tuple[arb, arb]:
        """e = ν − t·D′ and f = ν + ν·t·(log r²)′, so that t·d′ = f − e."""
        return nu - t * self.up / self.residual, nu - t * self.down / self.residual

    def mirrored(self, t: fmpq, nu: int) -> "_Forces":
        """In s = 1/t, where r²∞ = 0 and k = ν: the forces are e·t²r² and f·t²r²."""
        (e, f), fall = self.shares(t, nu), self.down / self.residual / nu

        def rate(share: arb, own_rate: arb) -> arb:
            change = (share - nu) * (1 / t + own_rate + fall)  # of the share, in t
            return -(t**2) * (change / share + 2 / t - fall)

        scale = t**2 * self.residual
        rates = rate(e, self.up_rate), rate(f, self.down_rate)
        return _Forces(e * scale, f * scale, *rates, t * self.residual)


class BallSlope:
    """D′ and r² are sums of terms c/(1 + λt) with c, λ ≥ 0, so up and down are log-convex."""

    order_at_zero = 0

    def __init__(self, problem: Problem, logarithms: Logarithms, residual_limit: Any) -> None:
        """`logarithms` gives D and log r². A positive `residual_limit` may be below r²∞."""
        self.problem, self.logarithms, self.residual_limit = problem, logarithms, residual_limit
        self._forces = cache(self._forces_at)
        self.first_sign = self._forces(fmpq(0)).sign()
        self.problem.require_unclaimed(*DEGREES)

    def _forces_at(self, ratio: fmpq) -> _Forces:
        determinant, logarithm = self.logarithms(ratio)
        residual, fall = logarithm.value.exp(), -logarithm.rate
        return _Forces(
            up=determinant.rate * residual,
            down=self.problem.nu * fall * residual,
            up_rate=determinant.bend / determinant.rate - fall,
            down_rate=-logarithm.bend / fall - fall,
            residual=residual,
        )

    def steepest(self, low: fmpq, high: fmpq) -> arb:
        """Above |d′| on the interval, since up, down and r² all fall."""
        left, right = self._forces(low), self._forces(high)
        return (left.up - right.down).max(left.down - right.up) / right.residual

    def most_roots(self, cuts: list[fmpq]) -> int:
        forces = list(map(self._forces, cuts))
        count = sum(left.sign() != right.sign() for left, right in pairwise(forces))
        for (a, left), (b, right) in pairwise(zip(cuts, forces, strict=True)):
            is_settled = _is_settled(left, right, b - a)
            if not is_settled and a > 0 and self.residual_limit == 0:
                nu = self.problem.nu
                is_settled = _is_settled(right.mirrored(b, nu), left.mirrored(a, nu), 1 / a - 1 / b)
            require(is_settled, f"roots may hide between the cuts {a} and {b}")
        self._last = cuts[-1], forces[-1]
        require(self._has_no_root_beyond(cuts[-1], forces[-1]), "roots may lie beyond the last cut")
        return count

    def _has_no_root_beyond(self, t: fmpq, forces: _Forces) -> bool:
        """t·D′ rises, and −t·(r²)′ ≤ r² − r²∞, which falls.

        If r²∞ = 0 and e < 1, each force in s grows by a factor of at most 1/(1 − e)² as s → 0.
        """
        if self.residual_limit == 0:
            e, f = forces.shares(t, self.problem.nu)
            return bool(e < 1 and e.max(f) * (1 - e) ** 2 > e.min(f))
        rise, limit = t * forces.up / forces.residual, self.residual_limit
        return bool(rise * limit > self.problem.nu * (forces.residual - limit))

    def root_between(self, low: fmpq, high: fmpq) -> tuple[int, int, int]:
        before, after = self._forces(low).sign(), self._forces(high).sign()
        require(before != after, "an interval holds no critical point")
        return before, after, 1

    def at_infinity(self, criterion: Callable[[fmpq], arb]) -> arb:
        """Beyond the last cut T, |d′| ≤ max(e, f)·T/(t·(1 − e))², with e and f taken at T."""
        (cut, forces), reach = self._last, 2 ** (self.problem.bits // 2)
        e, f = forces.shares(cut, self.problem.nu)
        return criterion(cut * reach) + arb(0, (e.max(f) / (1 - e) ** 2 / reach).upper())


def _is_settled(left: _Forces, right: _Forces, width: fmpq) -> bool:
    return _has_at_most_one_root(left, right) or _has_no_root(left, right, width)


def _has_at_most_one_root(left: _Forces, right: _Forces) -> bool:
    """Both rates rise. If their ranges do not meet, log(up/down) is monotone."""
    return bool(left.up_rate > right.down_rate or right.up_rate < left.down_rate)


def _has_no_root(left: _Forces, right: _Forces, width: fmpq) -> bool:
    """The larger logarithm is above its tangent at the right end, the smaller below its chord."""
    if right.sign() > 0:
        return bool(right.up * (-right.up_rate * width).exp() > left.down)
    return bool(right.down * (-right.down_rate * width).exp() > left.up)


class PolynomialSlope:
    """d is Σ power·log(factor) for polynomials with no root t ≥ 0, so d′ is a rational function."""

    def __init__(self, pooled: Pooled) -> None:
        self.factors, self._nu = _factors(pooled), pooled.problem.nu
        self.top = _numerator_of_slope(self.factors)
        signs = [(i, _sign(c)) for i, c in enumerate(self.top.coeffs()) if c]
        self.order_at_zero, self.first_sign = signs[0] if signs else (0, 0)
        if signs:
            claims = pooled.problem.document
            require(
                (claims["degree"], claims["sign_changes"])
                == (self.top.degree(), _sign_changes(self.top)),
                "the polynomial's degree or Descartes count is wrong",
            )
            pooled.problem.fields.checked("degree", "sign_changes")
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

    def steepest(self, low: fmpq, high: fmpq) -> arb:
        """t·D′ and −ν·t·(r²)′/r² lie in [0, ν], so |d′| ≤ ν/t."""
        return arb(self._nu / low)

    def root_between(self, low: fmpq, high: fmpq) -> tuple[int, int, int]:
        powers = [power for part, power in self.parts if _sign(part(low)) != _sign(part(high))]
        require(len(powers) == 1, "an interval holds no single critical point")
        return _sign(self.top(low)), _sign(self.top(high)), powers[0]

    def at_infinity(self, criterion: Callable[[fmpq], arb]) -> arb:
        require(sum(power * f.degree() for f, power in self.factors) == 0, "d has no finite limit")
        rise = sum(power * arb(f[f.degree()] / f(0)).log() for f, power in self.factors)
        return criterion(fmpq(0)) + rise


def _factors(pooled: Pooled) -> list[tuple[fmpq_poly, int]]:
    """det X′V⁻¹X and det G with their poles cleared, and each 1 + nt; with their powers in d."""
    problem, size = pooled.problem, pooled.problem.fixed
    orders = {n: min(count, size + 1) for n, count in pooled.counts.items()}  # ≥ rank Pₙ
    leading, full = [], []
    for t in range(whole(sum(orders.values()), 1, MAX_DEGREE, "the polynomial's degree") + 1):
        gram = pooled.exact_gram(t)
        poles = math.prod((1 + n * t) ** order for n, order in orders.items())
        leading.append(fixed_block(gram).det() * poles)
        full.append(gram.det() * poles)
    require(full[0] > 0, "the fixed effects reproduce the response")
    return [
        (_through(leading), problem.reml - problem.nu),
        (_through(full), problem.nu),
        *((fmpq_poly([1, n]), m - problem.reml * orders[n]) for n, m in pooled.counts.items()),
    ]


def _numerator_of_slope(factors: list[tuple[fmpq_poly, int]]) -> fmpq_poly:
    """Of d′ = Σ power·factor′/factor in lowest terms, with the sign of d′."""
    bottom = math.prod((factor for factor, _ in factors), start=fmpq_poly([1]))
    top = sum(power * factor.derivative() * (bottom // factor) for factor, power in factors)
    common = bottom.gcd(top)
    return top // common * _sign(common(0))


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
