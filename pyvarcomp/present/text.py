"""A certificate in words and a small table, verdict first."""

import math
import textwrap

from pyvarcomp.present.advice import about_rounding, has_poor_effects, mend
from pyvarcomp.present.printable import printable
from pyvarcomp.results import JudgedFit, Result

_PROGRAMS = {"lme4": "the lmer fit", "statsmodels": "the statsmodels fit"}
_MOST_EFFECTS = 12
_WIDTH = 88
_VISIBLE = 0.05  # standard errors; on one mode, a gap of 1e-4 moves an effect by at most 0.01


def headline(result: Result) -> str:
    """The verdict on the fit if there is one, else the status."""
    name = "REML criterion" if result.reml else "deviance"
    if not (fit := result.fit):
        return {
            "proved": f"PROVED: the global {'REML' if result.reml else 'ML'} optimum is found.",
            "flat": "FLAT: the data do not identify every variance.",
            "unbounded": "UNBOUNDED: the likelihood has no maximum.",
            "unattained": "UNATTAINED: no estimate reaches the best value.",
            "undecided": "UNDECIDED: the best point found is not proved to be the optimum.",
        }[result.status]
    subject = _PROGRAMS.get(fit.program, "the given fit")
    if fit.verdict == "global":
        which = "the global optimum"
        if result.status == "flat":
            # Confounded variances that are all 0 leave one optimum, which cells do not rule out.
            which = "a global optimum" if result.method == "cells" else "one of many global optima"
        elif result.tied or stands_apart(result):
            which = "as good as the global optimum"
        if result.status == "unattained":
            which = "as good as any"
        return f"GLOBAL: {subject} is {which}, proved to within {fit.tolerance:g}."
    if fit.verdict == "undecided":
        return f"UNDECIDED: {subject} is neither proved global nor shown to be suboptimal."
    if fit.gap is None:
        return f"SUBOPTIMAL: {subject} is no optimum, since the likelihood has no maximum."
    best = "the global minimum" if result.is_closed else "a better point"
    return f"SUBOPTIMAL: the {name} of {subject} is {fit.gap:.3g} above {best}."


def stands_apart(result: Result) -> bool:
    """Has a global fit visibly other estimates than the optimum?"""
    fit, best = result.fit, result.optimum
    if not fit or fit.verdict != "global" or not fit.estimates or not best:
        return False
    return bool(fit.departure) or any(
        abs(fit.estimates.fixed_effects[name] - value) > _VISIBLE * best.standard_errors[name]
        for name, value in best.fixed_effects.items()
    )


def effects_of_other_sign(result: Result) -> tuple[str, ...]:
    """The fixed effects that have one sign in the fit and the other at the best point."""
    own, best = result.fit.estimates if result.fit else None, result.optimum
    if not own or not best:
        return ()
    pairs = ((name, (value, own.fixed_effects[name])) for name, value in best.fixed_effects.items())
    return tuple(name for name, values in pairs if min(values) < 0 < max(values))


def sentences(result: Result) -> list[str]:
    """What follows the headline: how the fit departs from the optimum, and what the proof found."""
    fit, explanation = result.fit, result.explanation
    if not fit:
        return [explanation]
    if fit.verdict == "global":
        # Format 1 says this of bounds that are close enough for the verdict.
        explanation = explanation.replace(
            "The minimum is not proved:", "The bounds on the minimum are more than 1e-6 apart:"
        )
    return [*_about_fit(result, fit), explanation]


def _about_fit(result: Result, fit: JudgedFit) -> list[str]:
    if stands_apart(result):
        cause = "the likelihood is nearly level between them"
        if fit.departure == "another mode":
            cause = "the fit sits on another mode, which is almost as good"
        return [f"But its estimates differ from the optimum's: {cause}. Both are shown."]
    said = []
    if has_poor_effects(fit):
        said.append(
            "The fit's fixed effects are not the best ones for its own variances, which alone "
            f"adds {fit.effects_gap:.3g}."
        )
    if fit.diagnosis == "another mode":
        said.append("The fit sits on another mode of the likelihood.")
    elif fit.diagnosis == "stopped short" and not said:
        said.append("The optimiser stopped short: the criterion still falls from there.")
    return said


def table(result: Result, most_effects: int | None = _MOST_EFFECTS) -> list[list[str]]:
    """Rows of text, the header first. A fit stands beside the optimum unless they agree."""
    fit, best = result.fit, result.optimum
    if best is None:
        return []
    titles = ["optimum" if result.is_closed else "best found"]
    sides = [best]
    criteria: list[float | None] = [result.criterion.upper]
    changed: tuple[str, ...] = ()
    if fit and fit.estimates and (fit.verdict != "global" or stands_apart(result)):
        titles, sides, criteria = (
            ["fit", *titles],
            [fit.estimates, best],
            [fit.criterion, *criteria],
        )
        changed = effects_of_other_sign(result)
    rows = [
        ["", *titles, "std. error", ""],
        ["REML criterion" if result.reml else "deviance", *(f"{c:.4f}" for c in criteria), "", ""],
    ]
    names = list(best.fixed_effects)
    shown = [name for i, name in enumerate(names) if i < (most_effects or i + 1) or name in changed]
    for name in shown:
        values = (f"{side.fixed_effects[name]:.6g}" for side in sides)
        error = f"{best.standard_errors[name]:.4g}"
        rows.append([name, *values, error, "sign changes" * (name in changed)])
    if len(shown) < len(names):
        rows.append([f"({len(names) - len(shown)} more effects)", *[""] * (len(sides) + 2)])
    parameters = [
        *((f"variance: {n}", [side.variances[n] for side in sides]) for n in best.variances),
        *((f"covariance: {n}", [side.covariances[n] for side in sides]) for n in best.covariances),
        ("variance: residual", [side.residual_variance for side in sides]),
    ]
    return rows + [[label, *(f"{v:.6g}" for v in values), "", ""] for label, values in parameters]


def footnotes(result: Result, language: str) -> list[str]:
    """Bounds that are still apart, the mend, and the notes. `language` is python, r or shell."""
    lines = []
    lower, upper = result.criterion
    if math.isfinite(upper) and result.optimum is None:
        lines.append(f"The criterion's infimum is {upper:.6f}.")
    elif math.isfinite(upper) and not result.is_closed:
        floor = (
            "has no proved lower bound" if math.isinf(lower) else f"is at least {lower - 5e-7:.6f}"
        )
        lines.append(f"The global minimum of the criterion {floor}.")
    lines += about_rounding(result) + mend(result, language)
    return lines + [f"Note: {note}" for note in result.notes]


def summary(result: Result, language: str) -> str:
    lines = [headline(result), *textwrap.wrap(" ".join(sentences(result)), _WIDTH), ""]
    lines.append(f"  {result.formula}")
    if rows := table(result):
        lines += aligned(rows, "  ")
    if notes := footnotes(result, language):
        lines += ["", *(part for note in notes for part in _wrapped(note))]
    return "\n".join(map(printable, lines))


def _wrapped(note: str) -> list[str]:
    """A start must survive being copied, so no number is broken."""
    return textwrap.wrap(note, _WIDTH, break_long_words=False, break_on_hyphens=False)


def aligned(rows: list[list[str]], indent: str) -> list[str]:
    """Names and the closing remark to the left, numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<", *">" * (len(widths) - 2), "<"]
    cells = (zip(row, sides, widths, strict=True) for row in rows)
    return [
        (indent + "  ".join(f"{c:{side}{width}}" for c, side, width in row)).rstrip()
        for row in cells
    ]
