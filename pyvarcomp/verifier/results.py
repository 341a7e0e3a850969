"""The status, the upper bound, the estimates and the verdict, whatever the kind of proof."""

from flint import arb

from pyvarcomp.verifier.claims import RejectedError, double, require
from pyvarcomp.verifier.estimates import Estimates
from pyvarcomp.verifier.neighbourhood.conclusions import check_neighbourhood
from pyvarcomp.verifier.point import Kind
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem
from pyvarcomp.verifier.verdict import check_fit


def check_results(problem: Problem, kind: Kind | None, status: str) -> list[str]:
    status = _check_status(problem, status)
    try:
        checks = _check_points(problem, kind, status, quickly=True)
    except RejectedError:  # floats may only have been too coarse
        checks = _check_points(problem, kind, status, quickly=False)
    problem.fields.checked("status", "criterion.lower", "criterion.upper", "evidence.optimum")
    return [*checks, f"The status is {status}."]


def _check_status(problem: Problem, status: str) -> str:
    claimed, bounds = problem.document["status"], problem.document["criterion"]
    lower, upper = bounds["lower"], bounds["upper"]
    if status == "bounded":
        is_closed = None not in (lower, upper) and arb(double(upper)) - double(lower) <= 1e-6
        status = "proved" if is_closed else "undecided"
    require(claimed == status, f"the evidence gives the status {status}, not {claimed}")
    if status == "unbounded":
        problem.require_unclaimed(*DEGREES, *POINTS)
        require(lower is None and upper is None, "an unbounded likelihood has no finite bounds")
    return status


def _check_points(problem: Problem, kind: Kind | None, status: str, quickly: bool) -> list[str]:
    checks = _check_optimum(problem, kind, status, quickly)
    checks += check_neighbourhood(problem, kind, quickly)
    if "fit" in problem.document:
        checks.append(check_fit(problem, kind, status, quickly))
    return checks


def _check_optimum(problem: Problem, kind: Kind | None, status: str, quickly: bool) -> list[str]:
    upper, estimates = problem.document["criterion"]["upper"], Estimates(problem)
    if problem.evidence["optimum"] is None or kind is None:
        estimates.require_none("there are estimates but no optimum")
        require(problem.evidence["optimum"] is None, "an unbounded likelihood has no optimum")
        require(upper is None or status == "unattained", "no point shows the upper bound")
        _check_singular(problem, None)
        return []
    covariances = problem.optimum()
    _check_singular(problem, any(gamma.det() == 0 for gamma in covariances))
    point = kind.at(covariances, quickly)
    require(point.criterion <= problem.ceiling(upper), "the upper bound on the minimum is too low")
    scale = point.residual / problem.nu
    estimates.check_variances(covariances, scale)
    estimates.check_effects(point, scale)
    estimates.check_standard_errors(point, scale)
    return ["The estimates are those at a point that attains the upper bound."]


def _check_singular(problem: Problem, is_singular: bool | None) -> None:
    claimed = problem.document.get("singular")
    require(claimed is None or claimed is is_singular, f"`singular` is not {claimed}")
    problem.fields.checked("singular")
