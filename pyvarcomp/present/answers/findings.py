"""What did the proof find, and what can I do where it found too little?

Provers explain themselves in prose, which is also all that an older certificate has. This file
sorts those sentences into what every reader needs, and what only the long summary shows.
"""

import math
import re

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.local_optimum import proved_factor
from pyvarcomp.present.wording import capitalised, rounded
from pyvarcomp.results import Result

_SAID_ELSEWHERE = re.compile(
    r"cover every value|[Ee]very value of the variances|every stationary point|are not generic"
    r"|slope is exactly 0|has multiplicity|^The optimum is on the boundary|has a single mode"
    r"|are the best point found|proved to be a local optimum|^Searches from|^The optimum is unique"
)
_UNSETTLED = re.compile(r"The minimum is (?:not proved|bounded only to within \S+): (.*)\.$")
_STARTS = re.compile(r"Searches from (\d+) starts found nothing better")
_TIME = "the time limit was reached"
_NEAR = 2.0  # bounds that are further apart tell a reader nothing
# Cells multiply with each parameter: so many that leave the bounds so far apart will hardly close.
_MANY_PARAMETERS, _MANY_CELLS, _FAR = 6, 2000, 10.0


def about_model(result: Result) -> list[str]:
    """Modes, ties, and whatever the data cannot estimate."""
    return [
        sentence
        for sentence in _sentences(result)
        if not (_SAID_ELSEWHERE.search(sentence) or _UNSETTLED.match(sentence))
    ]


def uniqueness(result: Result) -> list[str]:
    if not (result.variance_bounds and result.optimum):
        return []
    bounds, best = result.variance_bounds, result.optimum
    pairs = [(bounds.variances[name], value) for name, value in best.variances.items() if value]
    pairs.append((bounds.residual_variance, best.residual_variance))
    share = max(max(value - low, high - value) / value for (low, high), value in pairs)
    which = "nonzero " * (0 in best.variances.values())
    percent = rounded(max(100 * share, 0.001), 1, is_up=True)
    return [
        f"The optimum is unique: every global optimum has the {which}variances shown, to within "
        f"{percent}%."
    ]


def obstacle(result: Result) -> str | None:
    """Why the minimum was left open."""
    found = (match[1] for match in map(_UNSETTLED.match, _sentences(result)) if match)
    reason = next(found, None)
    return _TIME if reason and reason.startswith(_TIME) else reason


def why_undecided(result: Result) -> str:
    """Of a fit's verdict."""
    if result.fit and result.fit.criterion is None:
        return "the likelihood could not be evaluated at the fit's estimates"
    if reason := obstacle(result):
        return reason
    if result.is_closed:
        return "the gap is too near the tolerance to tell which is larger"
    return "no lower bound on the criterion was proved"


def learnt(certified: Certified) -> list[str]:
    """What is known of a minimum that is left open."""
    result, fit = certified.result, certified.result.fit
    if not (obstacle(result) and result.optimum) or (fit and fit.verdict == "global"):
        return []
    said, clauses, subject = [], [], "the best point found"
    if fit and fit.verdict == "undecided" and fit.gap is not None:
        said.append(f"The fit is as good as {subject}, to within {fit.tolerance:g}.")
        subject = "that point"
    if result.neighbourhood and (factor := proved_factor(certified.proof)):
        shown = rounded(factor, max(3, 2 - math.floor(math.log10(factor - 1))), is_up=False)
        has_block = any(term.width > 1 for term in certified.statistics.model.terms)
        where = " in every direction (each combination of a term's effects)" * has_block
        clauses.append(
            "it is proved that, relative to the residual variance, no covariance within a factor "
            f"{shown} of {subject}{where} is better"
        )
    if starts := _STARTS.search(result.explanation):
        clauses.append(f"{starts[1]} starts found nothing better{' elsewhere' * bool(clauses)}")
    said += [capitalised(f"{', and '.join(clauses)}.")] if clauses else []
    if (room := result.criterion.upper - result.criterion.lower) <= _NEAR:
        said.append(f"Nothing can beat {subject} by more than {rounded(room, 2, is_up=True)}.")
    return said


def left_open(result: Result) -> list[str]:
    verdict = result.fit.verdict if result.fit else None
    if not (reason := obstacle(result)):
        return [f"The verdict is open because {why_undecided(result)}."] * (verdict == "undecided")
    if verdict == "global":
        return [f"The bounds on the minimum stayed more than 1e-6 apart: {reason}."]
    return [f"The global optimum was left unproved because {reason}."]


def to_try(certified: Certified, language: str) -> list[str]:
    result, fit = certified.result, certified.result.fit
    reason = None if fit and fit.verdict == "global" else obstacle(result)
    if result.status == "flat" and reason != _TIME:
        return [
            "Do not interpret what the data do not identify. No optimiser can supply it, so "
            "simplify the random terms, or add data."
        ]
    if not reason:
        return []
    limit = "--time-limit" if language == "shell" else "time_limit"
    if "interrupted" in reason:
        return ["Run it again to finish the proof."]
    if reason == _TIME and not _is_hopeless(certified):
        return [f"A larger {limit} may settle it."]
    simpler = "fewer random terms"
    if any(term.width > 1 for term in certified.statistics.model.terms):
        simpler = "fewer random slopes, or no correlations (||)"
    return [
        "More time is unlikely to help. You can report the estimates as the best that were found; "
        f"if you need a proof, try a model with {simpler}."
    ]


def _is_hopeless(certified: Certified) -> bool:
    lower, upper = certified.result.criterion
    widths = (term.width for term in certified.statistics.model.terms)
    return (
        sum(k * (k + 1) // 2 for k in widths) > _MANY_PARAMETERS
        and len(certified.proof.evidence.get("cells", ())) > _MANY_CELLS
        and upper - lower > _FAR
    )


def _sentences(result: Result) -> list[str]:
    return [part for part in re.split(r"(?<=\.) (?=[A-Z0-9])", result.explanation) if part]
