"""One line of an audit: a fit, or a file that gave none."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from pyvarcomp.certificate import Certificate
from pyvarcomp.errors import PyvarcompError, UnsupportedModelError
from pyvarcomp.present import text
from pyvarcomp.present.answers import findings, singularity, warned
from pyvarcomp.present.answers.consequences import chief_change
from pyvarcomp.present.answers.verdict import effects_of_other_sign, stands_apart
from pyvarcomp.present.wording import best_name, brief

WORST_FIRST = ("suboptimal", "undecided", "failed", "unsupported", "global", "no fit")


@dataclass(frozen=True)
class Row:
    file: str
    object: str  # how R code would reach the fit, as in "models$full"; empty for a whole file
    formula: str | None
    status: str  # the certificate's; without one, "unsupported", "failed" or "no fit"
    message: str
    verdict: str | None = None
    gap: float | None = None
    sign_changes: tuple[str, ...] = ()  # fixed effects with the other sign at the better point
    certificate: Certificate | None = field(default=None, repr=False, compare=False)
    impact: str | None = None
    singular: bool | None = None
    is_local_optimum: bool | None = None
    warnings: str = ""  # the program's, joined
    reason: str = ""  # why the verdict is undecided


def certified_row(file: str, name: str, certificate: Certificate) -> Row:
    certified, result = certificate._certified, certificate._result
    fit = result.fit
    assert fit is not None  # an audit certifies only fits
    changed: tuple[str, ...] = ()
    if fit.verdict == "suboptimal" or stands_apart(result):
        changed = effects_of_other_sign(result)
    answers = (sentence for part in text.answers(certified, "shell") for sentence in part)
    return Row(
        file,
        name,
        result.formula,
        result.status,
        " ".join([text.headline(result), *answers]),
        fit.verdict,
        fit.gap,
        changed,
        certificate,
        impact=fit.impact,
        singular=result.singular,
        is_local_optimum=fit.is_local_optimum,
        warnings="; ".join(fit.warnings or ()),
        reason=findings.why_undecided(result) if fit.verdict == "undecided" else "",
    )


def refused_row(file: str, name: str, formula: str | None, error: BaseException) -> Row:
    status = "unsupported" if isinstance(error, UnsupportedModelError) else "failed"
    message = str(error)
    if not isinstance(error, PyvarcompError):
        message = f"it ended with {type(error).__name__}" + f": {message[:300]}" * bool(message)
    return Row(file, name, formula, status, message)


def outcome(row: Row) -> str:
    """One of `WORST_FIRST`."""
    return row.verdict or row.status


def is_settled(row: Row) -> bool:
    return (row.status, row.verdict) in (("proved", "global"), ("no fit", None))


def severity(row: Row) -> tuple[int, bool, bool, float]:
    """A key that sorts the worst first."""
    gap = 0.0
    if row.verdict == "suboptimal":
        gap = math.inf if row.gap is None else row.gap
    return WORST_FIRST.index(outcome(row)), is_settled(row), row.impact == "negligible", -gap


def tally(rows: Iterable[Row]) -> dict[str, int]:
    counts = Counter(map(outcome, rows))
    return {name: counts[name] for name in WORST_FIRST if counts[name]}


def label(row: Row) -> str:
    return f"{row.file}: {row.object}" if row.object else row.file


def remark(row: Row) -> str:
    """What an overview has room for, beside the verdict and the gap."""
    if row.certificate is None:
        return row.message
    certified, result = row.certificate._certified, row.certificate._result
    remarks = [] if row.status in ("proved", row.verdict) else [f"status: {row.status}"]
    if row.verdict == "undecided":
        remarks += ["a proved local optimum"] * bool(row.is_local_optimum)
        remarks.append(f"undecided because {findings.why_undecided(result)}")
    if row.impact:
        remarks.append(f"a {row.impact} gap")
    if stands_apart(result):
        remarks.append("estimates differ from the optimum's")
    if row.sign_changes:
        remarks.append(f"sign changes: {', '.join(row.sign_changes)}")
    elif row.impact == "material" and (change := chief_change(result)):
        remarks.append(change)
    if finding := warned.finding(result):
        remarks.append(f"the convergence warning is {finding}")
    if row.status != "flat" and (ways := singularity.ways(certified)):
        remarks.append(f"{best_name(result)} is singular: {', and '.join(ways)}")
    return "; ".join(remarks)


def shown_gap(row: Row) -> str:
    if row.verdict != "suboptimal":
        return ""
    return "infinite" if row.gap is None else brief(row.gap)
