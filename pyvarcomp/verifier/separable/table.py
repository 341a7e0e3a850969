"""D + ν·log r² equals D + τr² + ν(log(ν/τ) − 1) at τ = ν/r². This bounds it piece by piece.

On a piece the bound on D is concave, and lines stand for the rest, so the ends decide.
"""

from typing import Any

import numpy as np

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import Intervals, log
from pyvarcomp.verifier.matrices import exactly, magnitude
from pyvarcomp.verifier.separable.dense import Dense
from pyvarcomp.verifier.separable.determinant import determinant_bound
from pyvarcomp.verifier.separable.matrices import below, times
from pyvarcomp.verifier.separable.residual import residual_bound
from pyvarcomp.verifier.separable.step import Step


def bounds_on_pieces(dense: Dense, step: Step) -> tuple[Any, float]:
    """Pieces of τ × terms × pieces of that term's ratio; and a number that τ cannot exceed.

    Each tangent gives bounds of its own, and the greatest are taken.
    """
    nu, scales = exactly(dense.problem.nu), exactly(step.scales[:, None, None])
    at_anchor, added = determinant_bound(dense, step)
    at_corner, constants, squares = residual_bound(dense, step)
    require(below(at_corner) > 0, "r² has no lower bound")
    owned = np.where(step.owners == np.arange(len(added))[:, None], squares[:, None, None], 0)
    left, right = (below(times(owned, exactly(ends))) for ends in _lines(step))
    pieces = np.minimum(
        _down(added[:, :-1] + _down(scales.mid * left)),
        _down(added[:, 1:] + _down(scales.mid * right)),
    )
    least = exactly(pieces.min(axis=3, keepdims=True))
    others = at_anchor + scales * constants[:, None, None, None] + least.sum(2)[:, :, None] - least
    middles = exactly(np.sqrt(scales.mid[:-1] * scales.mid[1:]))
    logs = log(nu / middles)
    lower, upper = (
        pieces[:, end] + below(others[:, end] + nu * (logs - scales[end] / middles))
        for end in (slice(None, -1), slice(1, None))
    )
    return _down(np.minimum(lower, upper).max(axis=0)), float(magnitude(nu / at_corner))


def _down(rounded: Any) -> Any:
    """Below the exact result of one operation. An overflow gives NaN or −∞."""
    return rounded - (np.abs(rounded) * 2.0**-51 + 2.0**-500)


def _lines(step: Step) -> list[Any]:
    """The two ends of a line below 1/(w + T) on each piece; 0 on a piece that has no end.

    The function is convex or concave. The lesser of its value and its tangent's does for both.
    """
    points = step.points[step.owners]
    is_finite = np.isfinite(points[:, 1:])
    starts, stops = points[:, :-1], np.where(is_finite, points[:, 1:], points[:, :-1])
    precisions, poles = exactly(step.precisions[step.owners, None]), exactly(step.poles[:, None])

    def value_and_fall(ratios: Intervals) -> tuple[Intervals, Intervals]:
        rest = exactly(1) - precisions * ratios
        divisor = poles * rest + ratios
        quotient = exactly(1) / divisor
        return quotient * rest, quotient / divisor

    middles = exactly(np.clip((np.sqrt(starts) + np.sqrt(stops)) ** 2 / 4, starts, stops))
    value, fall = value_and_fall(middles)
    lines = (
        np.minimum(below(value - fall * (ends - middles)), below(value_and_fall(ends)[0]))
        for ends in (exactly(starts), exactly(stops))
    )
    return [np.where(is_finite, line, 0) for line in lines]
