"""A certificate in words and a small table, verdict first."""

import textwrap
from typing import Any

Record = dict[str, Any]

_PROGRAMS = {"lme4": "the lmer fit", "statsmodels": "the statsmodels fit"}
_MOST_EFFECTS = 12
_WIDTH = 88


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
        which = "one of many global optima" if record["status"] == "flat" else "the global optimum"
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


def sentences(record: Record) -> list[str]:
    """What follows the headline: how the fit went wrong, and what the proof found."""
    diagnosis = {
        "another mode": "The fit sits on another mode of the likelihood.",
        "stopped short": "The optimiser stopped short: the criterion still falls from there.",
    }.get((record.get("fit") or {}).get("diagnosis") or "")
    return [*filter(None, [diagnosis]), record["explanation"]]


def table(record: Record, most_effects: int | None = _MOST_EFFECTS) -> list[list[str]]:
    """Rows of text, the header first. A suboptimal or undecided fit stands beside the optimum."""
    if record["residual_variance"] is None:
        return []
    fit = record.get("fit")
    sides = [record]
    if fit and fit["verdict"] != "global" and fit["residual_variance"] is not None:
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
    fit = record.get("fit")
    if fit and fit["verdict"] == "suboptimal" and record["theta"]:
        lines.append(_mend(record, fit["program"], language))
    return lines + [f"Note: {note}" for note in record["notes"]]


def _mend(record: Record, program: str, language: str) -> str:
    numbers = ", ".join(f"{entry:.7g}" for entry in record["theta"])
    if program == "statsmodels" and len(record["theta"]) == 1 + 2 * len(record["covariances"]) <= 3:
        return f"To mend it, fit again with start_params=[{numbers}]."
    if program != "lme4":
        return "To mend it, start the fit at the variances in the last column."
    if language == "python":
        return f"To mend it: lme4.refit(fit, cert), or fit again with start=[{numbers}]."
    start = f"start = c({numbers})" if len(record["theta"]) > 1 else f"start = {numbers}"
    if language == "r":
        return f"To mend it: refit_global(fit), or call lmer() with {start}."
    return f"To mend it, call lmer() with {start}."


def summary(record: Record, language: str) -> str:
    lines = [headline(record), *textwrap.wrap(" ".join(sentences(record)), _WIDTH), ""]
    lines.append(f"  {record['formula']}")
    if rows := table(record):
        lines += aligned(rows, "  ")
    if notes := footnotes(record, language):
        lines += ["", *(part for note in notes for part in textwrap.wrap(note, _WIDTH))]
    return "\n".join(map(printable, lines))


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
