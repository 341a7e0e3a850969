"""The likelihood-ratio set {t : d(t) ≤ min d + χ²}.

d is monotone between neighbouring critical points, so it crosses a height at most once there. Each
end is a double at which d is proved to be above min d + χ², by less than some slack.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from flint import arb, fmpq

from pyvarcomp.numerics.precision import nearest_double, precision, rational, round_down, round_up
from pyvarcomp.provers.one_ratio.profile import Curve
from pyvarcomp.provers.proof import Deadline

_LARGEST = 1e300


class Turn(NamedTuple):
    """Ratio 0, a critical point or t → ∞, and d there, less its constant."""

    ratio: float
    value: arb


def whole_axis(profile: Curve, level: float) -> dict[str, Any]:
    return _as_json(profile, level, [0.0, math.inf])


def ratio_set(
    profile: Curve, turns: Sequence[Turn], level: float, slack: float, deadline: Deadline
) -> dict[str, Any] | None:
    """`turns` are all that there are, in rising order.

    None if doubles cannot state an end, or if a turn that is left out is not proved to be too high.
    """
    with precision(256):
        least = min((turn.value for turn in turns), key=lambda value: value.mid())
        quantile = 2 * arb(level).erfinv() ** 2
        slack *= min(1.0, max(float(quantile), 1e-3))
        floor, aim = float(least), float(quantile) + slack / 2

    def excess(value: arb) -> float:
        with precision(256):
            return max(0.0, float((value - least).mid()))

    def miss(ratio: float) -> float:
        """0 at an end, or NaN if the balls are too wide to show one.

        Elsewhere it has the sign of d − aim, and is nearly linear in log t.
        """
        deadline.check(profile.work)
        if abs((rough := max(0.0, profile.rough(ratio) - floor)) - aim) > slack:
            return math.sqrt(rough) - math.sqrt(aim)
        value = profile.criterion(rational(ratio))
        with precision(256):
            if slack / 8 < value - least - quantile < slack:
                return 0.0
            if (value - least).overlaps(arb(aim)) and (value - least).rad() > slack / 4:
                return math.nan
        return math.sqrt(excess(value)) - math.sqrt(aim)

    misses = [(turn.ratio, math.sqrt(excess(turn.value)) - math.sqrt(aim)) for turn in turns]
    with precision(256):
        left_out = (turn for turn, (_, by) in zip(turns, misses, strict=True) if not by <= 0)
        if not all(turn.value - least > quantile for turn in left_out):
            return None
    stride = math.sqrt(2 * aim / profile.groups)
    ends: list[float] = [0.0] * (misses[0][1] <= 0)
    for left, right in pairwise(misses):
        if (left[1] <= 0) != (right[1] <= 0):
            inside, outside = (left, right) if left[1] <= 0 else (right, left)
            end = _crossing(miss, inside, outside, nearest_double(profile.unit), stride)
            if end is None:
                return None
            ends.append(end)
    return _as_json(profile, level, ends + [math.inf] * (misses[-1][1] <= 0))


def _crossing(
    miss: Callable[[float], float],
    inside: tuple[float, float],
    outside: tuple[float, float],
    unit: float,
    stride: float,
) -> float | None:
    """Secants in x = log(1 + t/unit), kept within a bracket. Points are ratios with their miss."""
    if not 1 / _LARGEST < unit < _LARGEST:
        return None
    limit = math.log(_LARGEST / max(unit, 1))
    latest, other = ((math.log1p(t / unit), value) for t, value in (inside, outside))
    ends = [latest[0], other[0]]
    previous = latest[0] + math.copysign(stride, ends[1] - ends[0]), 0.0
    for attempt in range(200):
        low, high = sorted(ends)
        rise = previous[1] - latest[1]
        x = latest[0] - latest[1] * (previous[0] - latest[0]) / rise if rise else math.nan
        farthest = min(high, 2 * low + 8)
        if not low < x < farthest or (attempt > 8 and attempt % 2):
            x = (low + farthest) / 2
        if x > limit:
            return None
        if (value := miss(ratio := unit * math.expm1(x))) == 0:
            return ratio
        if math.isnan(value):
            return None
        ends[value > 0], previous, latest = x, latest, (x, value)
    return None


def _as_json(profile: Curve, level: float, ends: list[float]) -> dict[str, Any]:
    is_intercept = profile.model.terms[0].columns == ("(Intercept)",)
    pieces = [
        {
            "ratio": {"lower": low, "upper": high if high < math.inf else None},
            "icc": _correlations(low, high) if is_intercept else None,
        }
        for low, high in zip(ends[::2], ends[1::2], strict=True)
    ]
    return {"level": level, "contains_zero": ends[0] == 0, "pieces": pieces}


def _correlations(low: float, high: float) -> dict[str, float]:
    def share(ratio: float) -> arb:
        return arb(rational(ratio) / (rational(ratio) + 1) if ratio < math.inf else fmpq(1))

    with precision(128):
        return {"lower": round_down(share(low)), "upper": min(1.0, round_up(share(high)))}
