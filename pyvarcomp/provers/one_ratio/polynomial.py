"""The likelihood polynomial: the numerator of −d′(t), in lowest terms."""

import math
from dataclasses import dataclass
from itertools import pairwise

from flint import arb, fmpq, fmpz, fmpz_mat, fmpz_poly

from pyvarcomp.exact.statistics import as_array, as_matrix
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.one_ratio.triangle import unfolded
from pyvarcomp.provers.proof import Deadline


@dataclass(frozen=True)
class RationalCriterion:
    """d(t) = Σ power·log(factor(t)) + a constant, each factor positive for t ≥ 0."""

    factors: list[tuple[fmpz_poly, int]]

    def numerator(self) -> fmpz_poly:
        """Primitive, and with the sign of −d′ wherever t ≥ 0."""
        top, bottom = fmpz_poly([]), fmpz_poly([1])
        for factor, power in self.factors:
            top, bottom = top * factor - bottom * factor.derivative() * power, bottom * factor
        if top.is_zero():
            return top
        common = top.gcd(bottom)  # it divides `bottom`, so it keeps one sign on t ≥ 0
        top = top // common * (1 if common(0) > 0 else -1)
        return top // top.content()

    def rise_to_infinity(self) -> arb:
        """d(∞) − d(0), where the degrees of the factors cancel."""
        ratios = ((fmpq(f.leading_coefficient(), f(0)), power) for f, power in self.factors)
        return sum((power * arb(ratio).log() for ratio, power in ratios), arb(0))


def pole_orders(profile: Profile) -> list[int]:
    """A minor of G has a pole of order at most rank Pₙ at t = −1/n."""
    return [min(count, profile.width) for count in profile.counts]


def rational_criterion(profile: Profile, deadline: Deadline) -> RationalCriterion:
    """Clear the poles from det G and det X′V⁻¹X, and interpolate both through t = 0, 1, 2, …"""
    orders, width = pole_orders(profile), profile.width
    lines = [fmpz_poly([size.q, size.p]) for size in profile.sizes]
    stack = _stacked(profile)
    full, leading = [], []
    for t in range(sum(orders) + 1):
        deadline.check(profile.work)
        values = [line(t) for line in lines]
        common = math.prod(values, start=fmpz(1))
        poles = math.prod(value**order for value, order in zip(values, orders, strict=True))
        weights = fmpz_mat([[common, *(-t * common // value for value in values)]])
        rows = fmpz_mat(width, width, (weights * stack).entries()).tolist()
        full.append(fmpz_mat(rows).det() * poles // common**width)
        block = fmpz_mat([row[:-1] for row in rows[:-1]]).det() if width > 1 else 1
        leading.append(block * poles // common ** (width - 1))
    reml, nu = profile.model.reml, profile.model.nu
    powers = (count - reml * order for count, order in zip(profile.counts, orders, strict=True))
    return RationalCriterion(
        [
            *zip(lines, powers, strict=True),
            (_interpolate(leading, deadline), reml - nu),
            (_interpolate(full, deadline), nu),
        ]
    )


def _stacked(profile: Profile) -> fmpz_mat:
    """T′WT and each Pₙ times n's denominator, one to a row.

    Factors common to a row or column of all of them only scale the determinants, so they go.
    """
    width = profile.width
    pooled = [unfolded(triangle, width) for triangle in profile.pooled.tolist()]
    data = (profile.statistics.data * profile.statistics.denominator).ravel().tolist()
    scales = [1, *(int(size.q) for size in profile.sizes)]
    stack = as_array(fmpz_mat([data, *pooled])).reshape(-1, width, width)
    for matrix, scale in zip(stack, scales, strict=True):
        matrix *= scale
    for lines in (stack.transpose(1, 0, 2), stack.transpose(2, 0, 1)):
        for line in lines:
            line //= math.gcd(*line.ravel().tolist())
    return as_matrix(stack.reshape(len(stack), -1))


def _interpolate(values: list[fmpz], deadline: Deadline) -> fmpz_poly:
    """The primitive part of the integer polynomial through (0, v₀), (1, v₁), …"""
    differences, factorial = [], fmpz(1)
    for order in range(len(values)):
        deadline.check()
        factorial *= max(order, 1)
        differences.append(values[0] // factorial)
        values = [b - a for a, b in pairwise(values)]
    result = fmpz_poly([])
    for node, difference in reversed(list(enumerate(differences))):
        result = result * fmpz_poly([-node, 1]) + difference
    return result // result.content()
