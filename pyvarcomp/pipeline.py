"""From statistics, and perhaps a fit, to the record that a certificate holds."""

import json
import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

from pyvarcomp.blas import one_blas_thread
from pyvarcomp.certificate import Certificate
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError
from pyvarcomp.estimates import NO_ESTIMATES, estimates_at
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.covariance import covariances_from_theta
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.guidance import rounding_gap
from pyvarcomp.judge import check_same_model, check_tolerance, evaluate_fit, judge_fit
from pyvarcomp.present.progress import ProgressLine
from pyvarcomp.provers.choose import METHODS, AnyStatistics, likelihood_of, prove, reduced
from pyvarcomp.provers.proof import Deadline, OutOfTimeError, is_closed

_SUMMING_OVERTIME = 10.0  # seconds; part of the sums is of no use, so they get longer
_FINDINGS: dict[str, Any] = {
    "critical_points": [],
    "boundary": None,
    "tied": False,
    "degree": None,
    "generic_degree": None,
    "sign_changes": None,
}


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    tolerance: float = 1e-4
    time_limit: float = 120.0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise DataError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        check_tolerance(self.tolerance)
        if not (isinstance(self.time_limit, numbers.Real) and self.time_limit >= 0):
            raise DataError(f"time_limit must be a number of seconds, not {self.time_limit!r}")


def certify_design(design: Design, fit: Fit | None, options: Options) -> Certificate:
    deadline = Deadline(options.time_limit)
    try:
        statistics = statistics_of(design, Deadline(options.time_limit + _SUMMING_OVERTIME).check)
    except OutOfTimeError:
        raise DataError(
            "the time limit was reached before the data were summed, so there is no result; "
            "give a larger time_limit"
        ) from None
    return certify_statistics(statistics, fit, options, deadline)


@one_blas_thread()
def certify_statistics(
    given: AnyStatistics, fit: Fit | None, options: Options, deadline: Deadline | None = None
) -> Certificate:
    model, method = given.model, options.method
    statistics = reduced(given, method) if isinstance(given, Statistics) else given
    deadline = deadline or Deadline(options.time_limit)
    likelihood = likelihood_of(statistics, method, deadline)
    at_fit = evaluate_fit(model, likelihood, fit) if fit else None
    if fit and isinstance(given, Statistics):
        check_same_model(given, fit, at_fit)
    starts = [covariances_from_theta(model.terms, fit.theta)] if fit else []
    with ProgressLine() as progress:
        likelihood, proof = prove(model, likelihood, method, deadline, starts, progress)
    if proof.status == "proved" and not is_closed(proof.lower, proof.upper):
        doubt = " The criterion is so large that doubles cannot bound it within 1e-6."
        proof = replace(proof, status="undecided", explanation=proof.explanation + doubt)
    estimates = NO_ESTIMATES
    if likelihood and proof.optimum and (at_optimum := likelihood.evaluate(proof.optimum)):
        estimates = estimates_at(model, proof.optimum, at_optimum)
    record = {
        "status": proof.status,
        "explanation": proof.explanation,
        "formula": model.formula,
        "reml": model.reml,
        "method": proof.method,
        "criterion": {"lower": _finite(proof.lower), "upper": _finite(proof.upper)},
        **estimates,
        "rounding_gap": (
            None if deadline.passed else rounding_gap(model, likelihood, proof, estimates)
        ),
        **_FINDINGS | proof.findings,
        "notes": list(model.notes),
    }
    if fit:
        record["fit"] = judge_fit(
            statistics, likelihood, proof, fit, at_fit, float(options.tolerance), deadline
        )
    _check_range(record)
    return Certificate(record, statistics, proof)


def _check_range(record: dict[str, Any]) -> None:
    try:
        json.dumps(record, allow_nan=False)
        is_in_range = record["residual_variance"] != 0
    except ValueError:
        is_in_range = False
    if not is_in_range:
        raise DataError(
            "an estimate is beyond the range of doubles; rescale the response or the covariates"
        )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
