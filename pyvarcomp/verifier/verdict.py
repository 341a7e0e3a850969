"""The fit: its criterion at its own numbers, and the verdict that the bounds give it."""

from typing import Any, NamedTuple

from flint import arb, fmpq_mat

from pyvarcomp.verifier.claims import double, require, require_near, well_formed
from pyvarcomp.verifier.estimates import Estimates, covariances_from_theta
from pyvarcomp.verifier.neighbourhood.conclusions import is_local_optimum
from pyvarcomp.verifier.point import Kind, Point
from pyvarcomp.verifier.problem import Problem


class _Judged(NamedTuple):
    """The fit's numbers. Those that are None are taken at their best."""

    covariances: list[fmpq_mat]
    residual_variance: arb | None
    effects: list[arb] | None


def check_fit(problem: Problem, kind: Kind | None, status: str, quickly: bool) -> str:
    fit = problem.document["fit"]
    verdict, tolerance = fit["verdict"], double(fit["tolerance"])
    require(tolerance > 0, "the fit's tolerance is not positive")
    is_local = fit.get("is_local_optimum")
    if fit["criterion"] is None or kind is None:
        require(not is_local, "a fit with no criterion is not shown to be a local optimum")
        require(verdict == "undecided", "a fit with no criterion can have no verdict")
        later = [key for key in ("judged", "effects_gap") if key in fit]
        reason = "the fit was not evaluated, so it can have no criterion, gap or estimates"
        Estimates(problem, "fit").require_none(reason, "criterion", "gap", *later)
    else:
        criterion = _check_criterion(problem, kind, quickly)
        _check_gap(problem, criterion)
        require(
            _follows(problem, status, criterion),
            f"the verdict {verdict} does not follow from the bounds",
        )
        if is_local and verdict != "global":
            covariances = _judged(problem, fit).covariances
            value = criterion + _log_weights(problem)
            is_proved = is_local_optimum(problem, kind, covariances, value, quickly)
            require(is_proved, "no neighbourhood shows that the fit is a local optimum")
    well_formed(is_local is None or type(is_local) is bool, "is_local_optimum")
    require(is_local is not False or verdict != "global", "a global fit is a local optimum")
    if verdict != "suboptimal":
        for key in ("diagnosis", "impact"):
            require(fit.get(key) is None, f"the verdict {verdict} can have no {key}")
            problem.fields.checked(key, under="fit")
    problem.fields.checked("verdict", "tolerance", "is_local_optimum", under="fit")
    return f"The fit's verdict is {verdict}, at the tolerance {tolerance:g}."


def _log_weights(problem: Problem) -> arb:
    return arb(problem.log_weights[0]).union(problem.log_weights[1])


def _judged(problem: Problem, fit: dict[str, Any]) -> _Judged:
    """Format 1 has no `judged`: its fits were judged at theta, with the best effects."""
    if "judged" not in fit:
        scale = None if fit["is_profiled"] else arb(double(fit["residual_variance"]))
        return _Judged(covariances_from_theta(problem, fit["theta"]), scale, None)
    scale, effects = (fit["judged"][key] for key in ("residual_variance", "fixed_effects"))
    require(scale is not None or fit["is_profiled"], "the fit's residual variance was not judged")
    require(
        scale in (None, fit["residual_variance"]), "the residual variance is not the judged one"
    )
    problem.fields.checked("ratios", "residual_variance", "fixed_effects", under="fit.judged")
    return _Judged(
        problem.covariances(fit["judged"]["ratios"], "a covariance of the fit"),
        None if scale is None else arb(double(scale)),
        None if effects is None else [arb(double(effect)) for effect in effects],
    )


def _check_criterion(problem: Problem, kind: Kind, quickly: bool) -> arb:
    """d(Γ), plus what the fit's own ω and β cost. The estimates shown must be the judged ones."""
    fit, estimates = problem.document["fit"], Estimates(problem, "fit")
    covariances, given_scale, effects = _judged(problem, fit)
    point = kind.at(covariances, quickly)
    criterion = point.criterion - _log_weights(problem)
    scale = point.residual / problem.nu
    if given_scale is not None:
        rho, scale = scale / given_scale, given_scale
        criterion += problem.nu * (rho - 1 - rho.log())
    effects_gap = arb(0) if effects is None else _cost_of_effects(problem, point, effects) / scale
    criterion += effects_gap
    _require_near(problem, "criterion", criterion, criterion)
    if "effects_gap" in fit:
        _require_near(problem, "effects_gap", effects_gap, criterion)

    estimates.check_variances(covariances, scale)
    if effects is None:
        estimates.check_effects(point, scale)
    else:
        estimates.check_given_effects(effects)
    if not fit.get("judged", {}).get("own_standard_errors"):
        estimates.check_standard_errors(point, scale)
        problem.fields.checked("fit.judged.own_standard_errors")
    return criterion


def _cost_of_effects(problem: Problem, point: Point, effects: list[arb]) -> arb:
    """The squared distance from β̂ in X′V⁻¹X, less what the last bits of β can account for.

    V ⪰ W⁻¹, so a change of δ in βⱼ moves the distance by at most |δ|·√(X′WX)ⱼⱼ.
    """
    is_two_way = problem.statistics["kind"] == "two-way"
    squares = [problem.rows] if is_two_way else [problem.data[j, j] for j in range(problem.fixed)]
    lengths = (abs(b) * arb(square).sqrt() for b, square in zip(effects, squares, strict=True))
    last_bits = 2.0**-51 * sum(lengths, arb(0))
    beyond = (point.distance(effects).nonnegative_part().sqrt() - last_bits).nonnegative_part()
    return beyond * beyond


def _check_gap(problem: Problem, criterion: arb) -> None:
    if (upper := problem.document["criterion"]["upper"]) is None:
        gap = problem.document["fit"]["gap"]
        require(gap is None, "the fit's gap has nothing to be measured from")
        problem.fields.checked("fit.gap")
    else:
        _require_near(problem, "gap", (criterion - upper).nonnegative_part(), criterion)


def _require_near(problem: Problem, key: str, value: arb, criterion: arb) -> None:
    slack = 1e-6 + 1e-12 * abs(criterion)
    require_near(problem.document["fit"][key], value, slack, f"the fit's {key}")
    problem.fields.checked(key, under="fit")


def _follows(problem: Problem, status: str, criterion: arb) -> bool:
    fit, bounds = problem.document["fit"], problem.document["criterion"]
    lower, upper, tolerance = bounds["lower"], bounds["upper"], arb(fit["tolerance"])

    def is_global(margin: float) -> bool:
        return lower is not None and bool(criterion + margin <= lower + tolerance)

    def is_suboptimal(margin: float) -> bool:
        return status == "unbounded" or (
            upper is not None and criterion - margin > upper + tolerance
        )

    return {
        "global": is_global(0),
        "suboptimal": is_suboptimal(0),
        "undecided": not (is_global(1e-6) or is_suboptimal(0.1)),  # it claims nothing
    }.get(fit["verdict"], False)
