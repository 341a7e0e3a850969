"""The verdict on a fit: its own criterion, enclosed, against the proved bounds."""

import math
import numbers
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import arb

from pyvarcomp.certifying.alignment import aligned, find_places
from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.estimates import own_estimates
from pyvarcomp.certifying.fit_criterion import covariances_of, criterion_of
from pyvarcomp.certifying.guidance import departure, diagnosis, start_for
from pyvarcomp.certifying.impact import impact
from pyvarcomp.certifying.local_optimum import shown_local, without_fit_neighbourhood
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError, ModelMismatchError
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.encoding import encode_statistics
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.numerics.blas import one_blas_thread
from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.choose import Likelihood, reduced
from pyvarcomp.provers.proof import NEVER, Covariances, Deadline, Evaluation, Proof
from pyvarcomp.results import JudgedFit, JudgedPoint


def check_tolerance(tolerance: Any) -> float:
    if not (isinstance(tolerance, numbers.Real) and 0 < float(tolerance) < math.inf):
        raise DataError(f"tolerance must be a positive number, not {tolerance!r}")
    return float(tolerance)


def evaluate_fit(model: Model, likelihood: Likelihood | None, fit: Fit) -> Evaluation | None:
    return likelihood.evaluate(covariances_of(model, fit)) if likelihood else None


def evaluate_other_fit(
    certified: AnyStatistics, likelihood: Likelihood | None, design: Design, fit: Fit
) -> Evaluation | None:
    """A proof serves another fit only if that has exactly the same statistics."""
    given = statistics_of(design)
    theirs = given if isinstance(certified, Statistics) else reduced(given, "auto")
    mine, other = (
        (s.model.reml, s.model.rows, [term.width for term in s.model.terms], encode_statistics(s))
        for s in (certified, theirs)
    )
    if mine != other:
        raise ModelMismatchError(
            "this fit has other data, other terms, or the other of ML and REML than the model "
            "that was certified; certify it on its own"
        )
    evaluation = evaluate_fit(certified.model, likelihood, fit)
    check_same_model(given, likelihood, fit, evaluation)
    return evaluation


def check_same_model(
    statistics: Statistics,
    likelihood: Likelihood | None,
    fit: Fit,
    evaluation: Evaluation | None,
    deadline: Deadline = NEVER,
) -> None:
    """A program that reports our criterion at its own parameters has fitted our model."""
    if fit.reported_criterion is None or evaluation is None:
        return
    model, ours = statistics.model, float(evaluation.criterion)
    if point := fit.reported_at:
        at = evaluation if point.theta == fit.theta else evaluate_fit(model, likelihood, point)
        if not at or not (criterion := criterion_of(statistics, point, at, deadline)):
            return
        ours = float(criterion.total)
    with precision(128):
        covariances = covariances_of(model, fit)
        allowed = 1e-5 + 1e-10 * abs(ours) + _their_rounding(statistics, covariances, evaluation)
    if not abs(ours - fit.reported_criterion) <= allowed + fit.reported_error:
        raise ModelMismatchError(
            f"{fit.program} reports the criterion {fit.reported_criterion:.6f}, but at its "
            f"estimates the model that was extracted has {ours:.6f}, so it is not the model that "
            "was fitted; fit it again, without editing the fitted object"
        )


def _their_rounding(statistics: Statistics, covariances: Covariances, at: Evaluation) -> float:
    """What a program in doubles loses to cancellation in r², X′V⁻¹X and Z′Z + Γ⁻¹."""
    unit, roundoff = 1 / arb(statistics.denominator), 2.0**-47
    *fixed, response = (entry * unit for entry in statistics.data.diagonal())
    spread = response / at.residual
    conditioning = sum((a * b for a, b in zip(fixed, at.fixed_variances, strict=True)), arb(0))
    for term, gamma in enumerate(covariances):
        sizes = statistics.own(term).sum(axis=0).diagonal()
        conditioning += sum(gamma[i, i] * size * unit for i, size in enumerate(sizes))
    in_residual = spread.sqrt() + roundoff * conditioning * spread
    return float(roundoff * (statistics.model.nu * in_residual + conditioning))


def judge_fit(
    certified: Certified,
    likelihood: Likelihood | None,
    fit: Fit,
    evaluation: Evaluation | None,
    tolerance: float,
    deadline: Deadline = NEVER,
) -> Certified:
    """`evaluation` is the model at the fit's Γ. Without it, the verdict is `undecided`."""
    statistics, proof = certified.statistics, without_fit_neighbourhood(certified.proof)
    judged = JudgedFit(
        verdict="undecided",
        criterion=None,
        gap=None,
        tolerance=tolerance,
        diagnosis=None,
        program=fit.program,
        is_profiled=fit.program != "given",
        warnings=list(fit.warnings),
        is_local_optimum=False,
    )
    if (
        likelihood is None
        or evaluation is None
        or (criterion := criterion_of(statistics, fit, evaluation, deadline)) is None
    ):
        return Certified(certified.result.replace(fit=judged), statistics, proof)
    model, total = statistics.model, criterion.total
    if not math.isfinite(float(total)):
        raise DataError("the fit's criterion is beyond the range of doubles; check its estimates")
    covariances = covariances_of(model, fit)
    judged = judged.replace(
        verdict=_verdict(total, proof, tolerance),
        criterion=float(total),
        gap=max(0.0, float(total) - proof.upper) if math.isfinite(proof.upper) else None,
        effects_gap=max(0.0, float(criterion.for_effects)),
        estimates=own_estimates(model, fit, covariances, evaluation),
        judged=_judged(covariances, fit),
    )
    judged = _with_guidance(certified, likelihood, fit, evaluation, judged)
    shown: Proof | None = proof
    if judged.verdict != "global":
        with precision(128):
            ceiling = total - tolerance
        shown = None
        if judged.diagnosis != "stopped short":
            shown = shown_local(statistics, likelihood, proof, covariances, ceiling, deadline)
    judged = judged.replace(is_local_optimum=shown is not None)
    return Certified(certified.result.replace(fit=judged), statistics, shown or proof)


def _with_guidance(
    certified: Certified, likelihood: Likelihood, fit: Fit, at: Evaluation, judged: JudgedFit
) -> JudgedFit:
    statistics, proof, tolerance = certified.statistics, certified.proof, judged.tolerance
    covariances = covariances_of(statistics.model, fit)
    if judged.verdict == "global":
        return judged.replace(departure=departure(likelihood, proof, covariances, at))
    if judged.verdict == "undecided":
        return judged
    # Programs differ in their formula for a standard error, which is no effect of the gap.
    alike = own_estimates(statistics.model, replace(fit, standard_errors=None), covariances, at)
    judged = judged.replace(impact=impact(judged.gap, alike, certified.result.optimum))
    if judged.gap is None:
        return judged
    return judged.replace(
        diagnosis=diagnosis(likelihood, proof, covariances, at, tolerance),
        start=start_for(statistics, likelihood, proof, fit, tolerance),
    )


@one_blas_thread()
def with_verdict(
    certified: Certified, design: Design | None, fit: Fit, tolerance: float
) -> Certified:
    """The same proof, judging another fit. `design` is that fit's own, if it has one."""
    statistics, likelihood = certified.statistics, certified.likelihood
    if design is None:
        evaluation = evaluate_fit(statistics.model, likelihood, fit)
    else:
        design, fit = aligned(design, fit, find_places(statistics, design))
        evaluation = evaluate_other_fit(statistics, likelihood, design, fit)
    return judge_fit(certified, likelihood, fit, evaluation, check_tolerance(tolerance))


def _verdict(criterion: arb, proof: Proof, tolerance: float) -> str:
    """Each ball comparison is true only if it holds for every point of the ball."""
    with precision(128):
        if criterion <= arb(proof.lower) + tolerance:
            return "global"
        if criterion > arb(proof.upper) + tolerance:
            return "suboptimal"
    return "undecided"


def _judged(covariances: Covariances, fit: Fit) -> JudgedPoint:
    return JudgedPoint(
        ratios=tuple(
            tuple(tuple(Fraction(int(x.p), int(x.q)) for x in row) for row in gamma.tolist())
            for gamma in covariances
        ),
        residual_variance=fit.residual_variance,
        fixed_effects=fit.fixed_effects,
        own_standard_errors=fit.standard_errors is not None,
        rounded_terms=fit.rounded_terms,
    )
