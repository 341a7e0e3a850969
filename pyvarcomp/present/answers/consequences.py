"""Does the gap change my result?"""

import math
from collections.abc import Callable

from pyvarcomp.certifying.impact import (
    NEGLIGIBLE_GAP,
    NEGLIGIBLE_SHIFT,
    NEGLIGIBLE_STRETCH,
    impact,
    shift,
    stretch,
)
from pyvarcomp.present.answers.verdict import effects_of_other_sign, stands_apart
from pyvarcomp.present.wording import best_name, brief, criterion_name, listed, told_apart
from pyvarcomp.results import Estimates, Result

Measure = Callable[[Estimates, Estimates, str], float]


def consequences(result: Result) -> list[str]:
    fit, best = result.fit, result.optimum
    if not (fit and fit.estimates and best) or fit.gap is None:
        return []
    own = fit.estimates
    if stands_apart(result):
        changes = _changes(result, own, best)
        return [f"At the optimum shown, {'; '.join(changes)}."] if changes else []
    if fit.verdict != "suboptimal":
        return []
    if (fit.impact or impact(fit.gap, own, best)) == "negligible":
        against = "" if result.is_closed else " against the best point found"
        return [
            f"The gap does not matter{against}: an AIC or a test statistic moves by less than "
            f"{NEGLIGIBLE_GAP:g}, no fixed effect by {NEGLIGIBLE_SHIFT:.0%} of its standard error, "
            f"and no standard error by {NEGLIGIBLE_STRETCH:.0%}."
        ]
    is_large = fit.gap >= 1 or _largest(own, best, shift, 0.25) or _largest(own, best, stretch, 0.1)
    said = ["The gap matters." if is_large else "The gap is small, but it shows in the results."]
    if changes := _changes(result, own, best):
        agree = "the fixed effects agree, but " * (not _largest(own, best, shift, NEGLIGIBLE_SHIFT))
        said.append(f"At {best_name(result)}, {agree}{'; '.join(changes)}.")
    elif best.fixed_effects:
        said.append("The fixed effects and their standard errors hardly move.")
    if fit.gap >= NEGLIGIBLE_GAP:
        least = "" if result.is_closed else "at least "
        has_aic = not (result.reml and fit.program == "statsmodels")
        measure = "AIC" if has_aic else criterion_name(result)
        said.append(
            f"This fit's {measure} is {least}{brief(fit.gap)} too high, and likelihood-ratio "
            "tests with it inherit that error."
        )
    return said


def about_errors(result: Result) -> list[str]:
    """Part of a difference in a standard error may be the program's formula."""
    fit, best = result.fit, result.optimum
    if not (fit and fit.estimates and best) or fit.program not in ("statsmodels", "glmmTMB"):
        return []
    is_compared = fit.verdict == "suboptimal" or stands_apart(result)
    if not (is_compared and _largest(fit.estimates, best, stretch, NEGLIGIBLE_STRETCH)):
        return []
    return [
        f"{fit.program} computes standard errors by another formula than the one used at "
        f"{best_name(result)}, which is lme4's, so they can differ even at equal variances."
    ]


def chief_change(result: Result) -> str | None:
    own, best = result.fit.estimates if result.fit else None, result.optimum
    return next(iter(_changes(result, own, best)), None) if own and best else None


def noticeable_sign_changes(result: Result) -> list[str]:
    """An effect of almost 0 can change its sign without moving."""
    own, best = result.fit.estimates if result.fit else None, result.optimum
    if not own or not best:
        return []
    return [n for n in effects_of_other_sign(result) if shift(own, best, n) >= NEGLIGIBLE_SHIFT]


def _changes(result: Result, own: Estimates, best: Estimates) -> list[str]:
    """The largest change in an effect and in a standard error, and the signs."""
    changes, signs = [], noticeable_sign_changes(result)
    if name := _largest(own, best, shift, NEGLIGIBLE_SHIFT):
        before, after = told_apart(own.fixed_effects[name], best.fixed_effects[name])
        sign = "changes sign and " * (name in signs)
        size = brief(shift(own, best, name), 2)
        changes.append(f"{name} {sign}goes from {before} to {after} ({size} standard errors)")
    if others := [each for each in signs if each != name]:
        changes.append(f"{listed(others)} {'changes' if len(others) == 1 else 'change'} sign")
    if name := _largest(own, best, stretch, NEGLIGIBLE_STRETCH):
        before, after = told_apart(own.standard_errors[name], best.standard_errors[name])
        if math.isnan(own.standard_errors[name]):
            changes.append(f"the standard error of {name}, which the fit lacks, is {after}")
        else:
            changes.append(f"the standard error of {name} goes from {before} to {after}")
    return changes


def _largest(own: Estimates, best: Estimates, measure: Measure, least: float) -> str | None:
    """The intercept is seldom of interest, so any other effect that changes enough comes first."""
    sizes = {name: measure(own, best, name) for name in best.fixed_effects}
    names = [name for name, size in sizes.items() if size >= least]
    return max(names, key=lambda name: (name != "(Intercept)", sizes[name]), default=None)
