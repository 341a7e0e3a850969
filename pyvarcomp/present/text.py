"""A certificate in words and a small table, verdict first."""

import textwrap
from typing import Any

from pyvarcomp.present.advice import about_rounding, has_poor_effects, mend

Record = dict[str, Any]

_PROGRAMS = {"lme4": "the lmer fit", "statsmodels": "the statsmodels fit"}
_MOST_EFFECTS = 12
_WIDTH = 88
_VISIBLE = 0.05  # standard errors; on one mode, a gap of 1e-4 moves an effect by at most 0.01


def headline(record: Record) -> str:
    """The verdict on the fit if there is one, else the status."""
    name = "REML criterion" if record["reml"] else "deviance"
    if not (fit := record.get("fit")):
        return {
            "proved": f"PROVED: the global {'REML' if record['reml'] else 'ML'} optimum is found.",
            "flat": "FLAT: the data do not identify every variance.",
            "unbounded": "UNBOUNDED: the likelihood has no maximum.",
            "unattained": "UNATTAINED: no estimate reaches the best value.",
            "undecided": "UNDECIDED: the best point found is not proved to be the optimum.",
        }[record["status"]]
    subject = _PROGRAMS.get(fit["program"], "the given fit")
    if fit["verdict"] == "global":
        which = "the global optimum"
        if record["status"] == "flat":
            # Confounded variances that are all 0 leave one optimum, which cells do not rule out.
            which = (
                "a global optimum" if record["method"] == "cells" else "one of many global optima"
            )
        elif record["tied"] or stands_apart(record):
            which = "as good as the global optimum"
        if record["status"] == "unattained":
            which = "as good as any"
        return f"GLOBAL: {subject} is {which}, proved to within {fit['tolerance']:g}."
    if fit["verdict"] == "undecided":
        return f"UNDECIDED: {subject} is neither proved global nor shown to be suboptimal."
    if fit["gap"] is None:
        return f"SUBOPTIMAL: {subject} is no optimum, since the likelihood has no maximum."
    best = "the global minimum" if is_closed(record) else "a better point"
    return f"SUBOPTIMAL: the {name} of {subject} is {fit['gap']:.3g} above {best}."


def is_closed(record: Record) -> bool:
    """Are the bounds close enough to call the best point the optimum?"""
    lower, upper = record["criterion"]["lower"], record["criterion"]["upper"]
    return lower is not None and upper is not None and upper - lower <= 1e-6


def stands_apart(record: Record) -> bool:
    """Has a global fit visibly other estimates than the optimum?"""
    fit = record.get("fit")
    if not fit or fit["verdict"] != "global" or record["residual_variance"] is None:
        return False
    return bool(fit.get("departure")) or any(
        abs(fit["fixed_effects"][name] - value) > _VISIBLE * record["standard_errors"][name]
        for name, value in record["fixed_effects"].items()
    )


def sentences(record: Record) -> list[str]:
    """What follows the headline: how the fit departs from the optimum, and what the proof found."""
    fit, explanation = record.get("fit"), record["explanation"]
    if not fit:
        return [explanation]
    if fit["verdict"] == "global":
        # Format 1 says this of bounds that are close enough for the verdict.
        explanation = explanation.replace(
            "The minimum is not proved:", "The bounds on the minimum are more than 1e-6 apart:"
        )
    return [*_about_fit(record, fit), explanation]


def _about_fit(record: Record, fit: Record) -> list[str]:
    if stands_apart(record):
        cause = "the likelihood is nearly level between them"
        if fit.get("departure") == "another mode":
            cause = "the fit sits on another mode, which is almost as good"
        return [f"But its estimates differ from the optimum's: {cause}. Both are shown."]
    said = []
    if has_poor_effects(fit):
        said.append(
            "The fit's fixed effects are not the best ones for its own variances, which alone "
            f"adds {fit['effects_gap']:.3g}."
        )
    if fit["diagnosis"] == "another mode":
        said.append("The fit sits on another mode of the likelihood.")
    elif fit["diagnosis"] == "stopped short" and not said:
        said.append("The optimiser stopped short: the criterion still falls from there.")
    return said


def table(record: Record, most_effects: int | None = _MOST_EFFECTS) -> list[list[str]]:
    """Rows of text, the header first. A fit stands beside the optimum unless they agree."""
    if record["residual_variance"] is None:
        return []
    fit = record.get("fit")
    sides = [record]
    if fit and fit["theta"] and (fit["verdict"] != "global" or stands_apart(record)):
        sides = [fit, record]
    best = "optimum" if is_closed(record) else "best found"
    criteria = [record["criterion"]["upper"] if s is record else s["criterion"] for s in sides]
    rows = [
        ["", *["fit", best][-len(sides) :], "std. error", ""],
        [
            "REML criterion" if record["reml"] else "deviance",
            *(f"{c:.4f}" for c in criteria),
            "",
            "",
        ],
    ]

    def changes_sign(name: str) -> bool:
        values = [side["fixed_effects"][name] for side in sides]
        return bool(min(values) < 0 < max(values))

    names = list(record["fixed_effects"])
    shown = [
        name for i, name in enumerate(names) if i < (most_effects or i + 1) or changes_sign(name)
    ]
    for name in shown:
        values = (f"{side['fixed_effects'][name]:.6g}" for side in sides)
        error = f"{record['standard_errors'][name]:.4g}"
        rows.append([name, *values, error, "sign changes" * changes_sign(name)])
    if len(shown) < len(names):
        rows.append([f"({len(names) - len(shown)} more effects)", *[""] * (len(sides) + 2)])
    for key, label in (("variances", "variance"), ("covariances", "covariance")):
        rows += [
            [f"{label}: {name}", *(f"{side[key][name]:.6g}" for side in sides), "", ""]
            for name in record[key]
        ]
    rows.append(
        ["variance: residual", *(f"{side['residual_variance']:.6g}" for side in sides), "", ""]
    )
    return rows


def footnotes(record: Record, language: str) -> list[str]:
    """Bounds that are still apart, the mend, and the notes. `language` is python, r or shell."""
    lines = []
    lower, upper = record["criterion"]["lower"], record["criterion"]["upper"]
    if upper is not None and record["residual_variance"] is None:
        lines.append(f"The criterion's infimum is {upper:.6f}.")
    elif upper is not None and not is_closed(record):
        floor = "has no proved lower bound" if lower is None else f"is at least {lower - 5e-7:.6f}"
        lines.append(f"The global minimum of the criterion {floor}.")
    lines += about_rounding(record) + mend(record, language)
    return lines + [f"Note: {note}" for note in record["notes"]]


def summary(record: Record, language: str) -> str:
    lines = [headline(record), *textwrap.wrap(" ".join(sentences(record)), _WIDTH), ""]
    lines.append(f"  {record['formula']}")
    if rows := table(record):
        lines += aligned(rows, "  ")
    if notes := footnotes(record, language):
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


def printable(text: str) -> str:
    """Names come from users' files, and a control character could rewrite the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
