"""Could a suboptimal fit mislead a reader? It is a guide, and no part of a proof."""

import math

from pyvarcomp.results import Estimates

NEGLIGIBLE_GAP = 0.05  # of the criterion, and so of an AIC or a likelihood-ratio statistic
NEGLIGIBLE_SHIFT = 0.05  # of a fixed effect, in standard errors
NEGLIGIBLE_STRETCH = 0.02  # of a standard error, as a share of itself


def impact(gap: float | None, own: Estimates, best: Estimates | None) -> str:
    """Against the best point known. Without one there is nothing that the fit could stand for."""
    if gap is None or best is None or gap >= NEGLIGIBLE_GAP:
        return "material"
    is_small = all(
        shift(own, best, name) < NEGLIGIBLE_SHIFT and stretch(own, best, name) < NEGLIGIBLE_STRETCH
        for name in best.fixed_effects
    )
    return "negligible" if is_small else "material"


def shift(own: Estimates, best: Estimates, name: str) -> float:
    """How far an effect is from the best point's, in that point's standard errors."""
    return _share(own.fixed_effects[name] - best.fixed_effects[name], best.standard_errors[name])


def stretch(own: Estimates, best: Estimates, name: str) -> float:
    """How far a standard error is from the best point's, as a share of that."""
    error = best.standard_errors[name]
    return _share(own.standard_errors[name] - error, error)


def _share(difference: float, whole: float) -> float:
    return abs(difference) / whole if whole > 0 and math.isfinite(difference) else math.inf
