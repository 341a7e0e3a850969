"""The verdict on a fit: its own criterion, enclosed, against the proved bounds."""

import math
import numbers
from typing import Any

from flint import arb

from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError, ModelMismatchError
from pyvarcomp.estimates import NO_ESTIMATES, estimates_at, own_effects
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.fit_criterion import covariances_of, criterion_of
from pyvarcomp.guidance import departure, start_for
from pyvarcomp.precision import precision
from pyvarcomp.provers.choose import AnyStatistics, Likelihood, reduced
from pyvarcomp.provers.proof import NEVER, Covariances, Deadline, Evaluation, Proof, as_text
from pyvarcomp.storage.encoding import encode_statistics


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
    check_same_model(given, fit, evaluation)
    return evaluation


def check_same_model(statistics: Statistics, fit: Fit, evaluation: Evaluation | None) -> None:
    """A program that reports our criterion at its own parameters has fitted our model."""
    if fit.reported_criterion is None or evaluation is None:
        return
    model = statistics.model
    with precision(128):
        ours = float(evaluation.criterion)
        covariances = covariances_of(model, fit)
        allowed = 1e-5 + 1e-10 * abs(ours) + _their_rounding(statistics, covariances, evaluation)
    if not abs(ours - fit.reported_criterion) <= allowed:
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
    statistics: AnyStatistics,
    likelihood: Likelihood | None,
    proof: Proof,
    fit: Fit,
    evaluation: Evaluation | None,
    tolerance: float,
    deadline: Deadline = NEVER,
) -> dict[str, Any]:
    """The `fit` record. Each ball comparison is true only if it holds for every point of it."""
    record: dict[str, Any] = {
        "verdict": "undecided",
        "criterion": None,
        "gap": None,
        "tolerance": tolerance,
        "diagnosis": None,
        "program": fit.program,
        "is_profiled": fit.program != "given",
        **NO_ESTIMATES,
        **dict.fromkeys(["judged", "effects_gap", "start", "departure"]),
    }
    if likelihood is None or evaluation is None:
        return record
    if (criterion := criterion_of(statistics, fit, evaluation, deadline)) is None:
        return record
    model, total = statistics.model, criterion.total
    if not math.isfinite(float(total)):
        raise DataError("the fit's criterion is beyond the range of doubles; check its estimates")
    covariances = covariances_of(model, fit)
    with precision(128):
        if total <= arb(proof.lower) + tolerance:
            record["verdict"] = "global"
        elif total > arb(proof.upper) + tolerance:
            record["verdict"] = "suboptimal"
    record |= {"criterion": float(total), "effects_gap": max(0.0, float(criterion.for_effects))}
    if math.isfinite(proof.upper):
        record["gap"] = max(0.0, float(total) - proof.upper)
        if record["verdict"] == "suboptimal":
            is_apart: bool | None = False
            if float(evaluation.criterion) > proof.upper + tolerance:
                is_apart = likelihood.on_another_mode(covariances, proof, tolerance)
            if is_apart is not None:  # None where the time limit cut the descent short
                record["diagnosis"] = "another mode" if is_apart else "stopped short"
            record["start"] = start_for(statistics, likelihood, proof, fit, tolerance)
        elif record["verdict"] == "global":
            record["departure"] = departure(likelihood, proof, covariances, evaluation)
    record |= estimates_at(model, covariances, evaluation, fit.residual_variance)
    return (
        record | own_effects(model, fit) | {"theta": list(fit.theta), "judged": _judged(model, fit)}
    )


def _judged(model: Model, fit: Fit) -> dict[str, Any]:
    """The exact point that the verdict is about."""
    return {
        "ratios": list(map(as_text, covariances_of(model, fit))),
        "residual_variance": fit.residual_variance,
        "fixed_effects": None if fit.fixed_effects is None else list(fit.fixed_effects),
        "own_standard_errors": fit.standard_errors is not None,
        "rounded_terms": list(fit.rounded_terms),
    }
