"""Is the fit the optimum?"""

from pyvarcomp.certifying.impact import NEGLIGIBLE_SHIFT, shift
from pyvarcomp.present.advice import has_poor_effects
from pyvarcomp.present.wording import brief, criterion_name, fit_name
from pyvarcomp.results import Result


def headline(result: Result) -> str:
    """The verdict on the fit if there is one, else the status."""
    if not (fit := result.fit):
        return {
            "proved": f"PROVED: the global {'REML' if result.reml else 'ML'} optimum is found.",
            "flat": "FLAT: the data do not identify every variance.",
            "unbounded": "UNBOUNDED: the likelihood has no maximum.",
            "unattained": "UNATTAINED: no estimate reaches the best value.",
            "undecided": "UNDECIDED: the best point found is not proved to be the optimum.",
        }[result.status]
    subject = fit_name(fit)
    if fit.verdict == "global":
        which = "the global optimum"
        if result.status == "flat":
            # Confounded variances that are all 0 leave one optimum, which only a list rules out.
            is_listed = result.method in ("polynomial", "balls", "two-way", "rank")
            which = "one of many global optima" if is_listed else "a global optimum"
        elif result.tied or stands_apart(result):
            which = "as good as the global optimum"
        if result.status == "unattained":
            which = "as good as any"
        return f"GLOBAL: {subject} is {which}, proved to within {fit.tolerance:g}."
    if fit.verdict == "undecided":
        if fit.is_local_optimum:
            return f"UNDECIDED: {subject} is a local optimum, but is not proved to be global."
        return f"UNDECIDED: {subject} is neither proved global nor shown to be suboptimal."
    if fit.gap is None:
        return f"SUBOPTIMAL: {subject} is no optimum, since the likelihood has no maximum."
    best = "the global minimum" if result.is_closed else "a better point"
    gap = f"the {criterion_name(result)} of {subject} is {brief(fit.gap)} above {best}"
    return f"SUBOPTIMAL: {gap}{', a negligible gap' * (fit.impact == 'negligible')}."


def stands_apart(result: Result) -> bool:
    """Has a global fit visibly other estimates than the optimum?

    On one mode, a gap of 1e-4 moves an effect by at most 0.01 standard errors.
    """
    fit, best = result.fit, result.optimum
    if not fit or fit.verdict != "global" or not fit.estimates or not best:
        return False
    shifts = (shift(fit.estimates, best, name) for name in best.fixed_effects)
    return bool(fit.departure) or any(size > NEGLIGIBLE_SHIFT for size in shifts)


def effects_of_other_sign(result: Result) -> tuple[str, ...]:
    """The fixed effects that have one sign in the fit and the other at the best point."""
    own, best = result.fit.estimates if result.fit else None, result.optimum
    if not own or not best:
        return ()
    pairs = ((name, (value, own.fixed_effects[name])) for name, value in best.fixed_effects.items())
    return tuple(name for name, values in pairs if min(values) < 0 < max(values))


def cause(result: Result) -> list[str]:
    """Why the fit is not at the optimum, if it is not."""
    if not (fit := result.fit):
        return []
    if stands_apart(result):
        why = "the likelihood is nearly level between them"
        if fit.departure == "another mode":
            why = "the fit sits on another mode, which is almost as good"
        return [f"But its estimates differ from the optimum's: {why}. Both are shown."]
    said = []
    if has_poor_effects(fit):
        said.append(
            "The fit's fixed effects are not the best ones for its own variances, which alone "
            f"adds {brief(fit.effects_gap or 0)}."
        )
    if fit.diagnosis == "another mode":
        proved = ", where no small step improves it" * bool(fit.is_local_optimum)
        said.append(f"The fit sits on another mode of the likelihood{proved}.")
    elif fit.diagnosis == "stopped short" and not said:
        little = "a little " * (fit.impact == "negligible")
        said.append(f"The optimiser stopped {little}short.")
    return said
