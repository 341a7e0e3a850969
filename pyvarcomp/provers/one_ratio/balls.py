"""Every root of d′, from point evaluations alone: the polynomial is never expanded.

D′ is a sum of terms λ/(1 + λt), and r² − r²∞ a sum of terms c/(1 + λt), with c, λ ≥ 0. Sums and
products of such terms are decreasing and log-convex. So are up = D′·r² and down = −ν·(r²)′, and
d′ has the sign of up − down.
"""

from functools import cache
from itertools import pairwise

from flint import arb, fmpq

from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.one_ratio import saturated
from pyvarcomp.provers.one_ratio.profile import ACCURACY, Curve, Slope
from pyvarcomp.provers.proof import QUICK_WORK, Deadline
from pyvarcomp.provers.roots import Root, between

_MAX_CUTS = 2000
_STRIDE, _MAX_STRIDES = 4, 200


def roots_by_balls(
    profile: Curve, residual_limit: arb | None, deadline: Deadline
) -> tuple[list[fmpq], list[Root], int] | None:
    """Cuts with at most one root between neighbours and none beyond; the roots; d′(0)'s sign.

    `residual_limit` is None where r² falls to 0 and d has a finite limit. The result is None where
    a multiple root, or a root at 0 or ∞, keeps the balls from settling it.
    """

    finishing = deadline.with_grace(QUICK_WORK)

    @cache
    def slope(ratio: fmpq, accuracy: int = ACCURACY) -> Slope:
        deadline.check(profile.work)
        return profile.slope(ratio, accuracy)

    def settled(point: fmpq, towards: fmpq) -> fmpq:
        """A cut must not sit on a root."""
        return point if slope(point).sign else point + (towards - point) / 16

    def probe(ratio: fmpq, accuracy: int) -> tuple[int, arb]:
        finishing.check(profile.work)
        here = profile.slope(ratio, accuracy)
        with precision(profile.bits):
            return here.sign, _newton(arb(ratio), here, profile.unit)

    def is_settled(low: fmpq, high: fmpq) -> bool:
        if _at_most_one_root(high - low, slope(low), slope(high), profile.bits):
            return True
        if residual_limit is not None or low == 0:
            return False
        left, right = (saturated.mirrored(end, slope(end), profile) for end in (high, low))
        return _at_most_one_root(1 / low - 1 / high, left, right, profile.bits)

    cuts = [fmpq(0)]
    if not slope(cuts[0]).sign:
        return None
    point = profile.unit
    while len(cuts) == 1 or not _ends_roots(cuts[-1], slope(cuts[-1]), residual_limit, profile):
        if len(cuts) > _MAX_STRIDES and residual_limit is None:
            return None
        cuts.append(settled(point, _STRIDE * point))
        point *= _STRIDE
    pending, cuts = cuts[:0:-1], cuts[:1]
    while pending:
        low, high = cuts[-1], pending[-1]
        if is_settled(low, high):
            cuts.append(pending.pop())
        elif len(cuts) + len(pending) > _MAX_CUTS or high - low < high / 2**40:
            return None
        else:
            pending.append(settled(between(low, high), high))
    signs = [slope(cut).sign for cut in cuts]
    roots = [
        Root(low, high, before, after, probe, after)
        for (low, before), (high, after) in pairwise(zip(cuts, signs, strict=True))
        if before != after
    ]
    return cuts, roots, signs[0]


def _ends_roots(ratio: fmpq, here: Slope, residual_limit: arb | None, profile: Curve) -> bool:
    """t·D′ rises and −t·(r²)′ ≤ r² − r²∞ falls, so once this holds d′ > 0 for ever."""
    if residual_limit is None:
        return saturated.ends_roots(ratio, here, profile)
    with precision(profile.bits):
        rise = ratio * here.determinant_slope * residual_limit
        return bool(rise > profile.model.nu * (here.residual - residual_limit))


def _at_most_one_root(width: fmpq, left: Slope, right: Slope, bits: int) -> bool:
    """A convex function lies above its tangents and below its chords, and its slope rises.

    So there is no root if the larger of log up and log down has its tangent at the right end
    above the other's chord, and at most one if the ranges of their slopes do not meet.
    """
    if not (left.sign and right.sign):
        return False
    with precision(bits):
        up_rate, down_rate = right.up_derivative / right.up, right.down_derivative / right.down
        if right.sign > 0 and right.up * (-up_rate * width).exp() > left.down:
            return True
        if right.sign < 0 and right.down * (-down_rate * width).exp() > left.up:
            return True
        rising = left.up_derivative / left.up > down_rate
        return bool(rising or up_rate < left.down_derivative / left.down)


def _newton(t: arb, here: Slope, unit: fmpq) -> arb:
    """A step on log(up/down), which is nearly linear in log(t + 1/n)."""
    rate = here.up_derivative / here.up - here.down_derivative / here.down
    step = (here.up / here.down).log() / (rate * (t + unit))
    return (t + unit) * (-step).exp() - unit
