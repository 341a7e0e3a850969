"""The likelihood-ratio set holds every t with d ≤ min d + χ², and none with d 10⁻⁶ above that.

On an interval, d is least and greatest at an end or at a critical point, and those are all known.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from flint import arb, fmpq

from pyvarcomp.numerics.precision import rational
from pyvarcomp.verifier.claims import double, require
from pyvarcomp.verifier.problem import INTERCEPT, Problem

Turn = tuple[arb, arb]  # ratios that hold 0, a critical point or ∞; and d there
_SLACK = 1e-6


def check_ratio_set(
    problem: Problem, turns: list[Turn], criterion: Callable[[fmpq], arb]
) -> list[str]:
    if (claimed := problem.document.get("ratio_set")) is None:
        return []
    level, pieces = double(claimed["level"]), [_ends(p["ratio"]) for p in claimed["pieces"]]
    ends = [end for piece in pieces for end in piece]
    require(0 < level < 1, "the confidence set's level is not between 0 and 1")
    require(
        ends and ends[0] >= 0 and all(a < b for a, b in pairwise(ends)),
        "the confidence set's pieces are not in order",
    )
    least = turns[0][1]
    for _, value in turns:
        least = least.min(value) if value.is_finite() else least
    height = least + 2 * arb(level).erfinv() ** 2
    for end in (end for end in ends if 0 < end < math.inf):
        value = criterion(rational(end))
        require(height < value < height + _SLACK, f"the confidence set does not end at {end}")
    for ratios, value in turns:
        is_inside = any(low <= ratios <= high for low, high in pieces)
        is_outside = all(ratios < low or high < ratios for low, high in pieces)
        require(is_inside or value > height, "the confidence set leaves out a likely ratio")
        require(is_outside or value < height + _SLACK, "the confidence set has an unlikely ratio")
    require(claimed["contains_zero"] is (ends[0] == 0), "the confidence set is wrong about 0")
    for piece, (low, high) in zip(claimed["pieces"], pieces, strict=True):
        _check_correlations(problem, piece["icc"], low, high)
    bounds = (f"pieces[].{key}.{end}" for key in ("ratio", "icc") for end in ("lower", "upper"))
    problem.fields.checked("level", "contains_zero", "pieces[].icc", *bounds, under="ratio_set")
    return [f"The {100 * level:g}% likelihood-ratio set is as stated."]


def _ends(bounds: dict[str, Any]) -> tuple[float, float]:
    return double(bounds["lower"]), math.inf if bounds["upper"] is None else double(bounds["upper"])


def _check_correlations(problem: Problem, claimed: Any, low: float, high: float) -> None:
    is_intercept = problem.model["terms"][0]["columns"] == [INTERCEPT]
    require((claimed is not None) == is_intercept, "only an intercept has a correlation")
    if is_intercept:
        for ratio, share, outward in zip((low, high), _ends(claimed), (-1, 1), strict=True):
            true = fmpq(1) if ratio == math.inf else 1 - 1 / (1 + rational(ratio))
            require(
                0 <= outward * (rational(double(share)) - true) <= true / 2**50,
                "the intraclass correlations are not those of the ratios",
            )
