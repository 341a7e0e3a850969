"""What do I write in the paper?"""

from typing import NamedTuple

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.present.answers.singularity import ways
from pyvarcomp.present.wording import brief, criterion_name, fit_name
from pyvarcomp.results import JudgedFit, Result


class Origin(NamedTuple):
    version: str  # of the release that made the proof
    digest: str


def methods_sentence(certified: Certified, origin: Origin) -> str:
    result = certified.result
    likelihood = "REML likelihood" if result.reml else "likelihood"
    claim = _of_fit(result, result.fit, likelihood) if result.fit else _of_model(result, likelihood)
    if result.status == "flat":
        claim += "; the data do not identify every variance"
    elif result.is_closed and (faults := ways(certified)):
        claim += f"; the optimum is singular ({'; '.join(faults)})"
    return f"Using pyvarcomp {origin.version} (certificate digest {origin.digest}), we {claim}."


def _of_model(result: Result, likelihood: str) -> str:
    if result.status == "unbounded":
        return f"proved that the {likelihood} has no maximum"
    if result.status == "unattained":
        return f"proved that no estimate attains the supremum of the {likelihood}"
    if result.is_closed:
        return (
            f"found estimates that are proved to maximise the {likelihood} globally, to within "
            f"1e-6 in the {criterion_name(result)}"
        )
    if result.neighbourhood:
        return (
            f"found estimates that are proved to be a local maximum of the {likelihood}, though "
            "not proved to be the global one"
        )
    return f"searched for the maximum of the {likelihood}, but did not prove that it was found"


def _of_fit(result: Result, fit: JudgedFit, likelihood: str) -> str:
    subject, criterion = fit_name(fit), criterion_name(result)
    within = f"to within {fit.tolerance:g} in the {criterion}"
    if fit.verdict == "global" and result.status != "unattained":
        return f"proved that {subject} maximises the {likelihood} globally, {within}"
    if fit.verdict == "undecided" and fit.is_local_optimum:
        return (
            f"proved that {subject} is a local maximum of the {likelihood}, {within}; we found no "
            "better point, but did not prove that there is none"
        )
    if fit.verdict == "suboptimal" and fit.gap is not None and result.optimum:
        found = "the proved global minimum" if result.is_closed else "the best point found"
        size = ", a negligible difference" * (fit.impact == "negligible")
        return f"showed that the {criterion} of {subject} is {brief(fit.gap)} above {found}{size}"
    return _of_model(result, likelihood)
