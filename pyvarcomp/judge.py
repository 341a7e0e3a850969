"""The verdict on a fit: its own criterion, enclosed, against the proved bounds."""

import math
import numbers
from typing import Any

from flint import arb

from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError, ModelMismatchError
from pyvarcomp.estimates import NO_ESTIMATES, estimates_at
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.covariance import covariances_from_theta
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.precision import precision, rational
from pyvarcomp.provers.choose import AnyStatistics, Likelihood, reduced
from pyvarcomp.provers.proof import Covariances, Evaluation, Proof
from pyvarcomp.storage.encoding import encode_statistics


def check_tolerance(tolerance: Any) -> float:
    if not (isinstance(tolerance, numbers.Real) and 0 < float(tolerance) < math.inf):
        raise DataError(f"tolerance must be a positive number, not {tolerance!r}")
    return float(tolerance)


def evaluate_fit(model: Model, likelihood: Likelihood | None, fit: Fit) -> Evaluation | None:
    covariances = covariances_from_theta(model.terms, fit.theta)
    return likelihood.evaluate(covariances) if likelihood else None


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
        ours = float(_criterion(model, fit, evaluation))
        covariances = covariances_from_theta(model.terms, fit.theta)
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


def _criterion(model: Model, fit: Fit, evaluation: Evaluation) -> arb:
    """A residual variance other than r²/ν costs ν(ρ − 1 − log ρ), where ρ = r²/(νω)."""
    if fit.residual_variance is None:
        return evaluation.criterion
    excess = evaluation.residual / model.nu / rational(fit.residual_variance)
    return evaluation.criterion + model.nu * (excess - 1 - excess.log())


def judge_fit(
    model: Model,
    likelihood: Likelihood | None,
    proof: Proof,
    fit: Fit,
    evaluation: Evaluation | None,
    tolerance: float,
) -> dict[str, Any]:
    """The `fit` record. Each ball comparison is true only if it holds for every point of it."""
    record: dict[str, Any] = {
        "verdict": "undecided",
        "criterion": None,
        "gap": None,
        "tolerance": tolerance,
        "diagnosis": None,
        "program": fit.program,
        "is_profiled": fit.residual_variance is None,
        **NO_ESTIMATES,
    }
    if likelihood is None or evaluation is None:
        return record
    covariances = covariances_from_theta(model.terms, fit.theta)
    with precision(128):
        criterion = _criterion(model, fit, evaluation)
        if criterion <= arb(proof.lower) + tolerance:
            record["verdict"] = "global"
        elif criterion > arb(proof.upper) + tolerance:
            record["verdict"] = "suboptimal"
    record["criterion"] = float(criterion)
    if math.isfinite(proof.upper):
        record["gap"] = max(0.0, float(criterion) - proof.upper)
        if record["verdict"] == "suboptimal":
            is_apart = likelihood.on_another_mode(covariances, proof, tolerance)
            record["diagnosis"] = "another mode" if is_apart else "stopped short"
    record |= estimates_at(model, covariances, evaluation, fit.residual_variance)
    return record | {"theta": list(fit.theta)}
