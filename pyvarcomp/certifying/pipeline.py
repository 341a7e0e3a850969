"""From statistics, and perhaps a fit, to what a certificate holds."""

import json
import numbers
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.estimates import estimates_at, is_singular, variance_bounds
from pyvarcomp.certifying.guidance import rounding_gap
from pyvarcomp.certifying.judge import check_same_model, check_tolerance, evaluate_fit, judge_fit
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.covariance import covariances_from_theta
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.numerics.blas import one_blas_thread
from pyvarcomp.provers.choose import METHODS, likelihood_of, prove, reduced
from pyvarcomp.provers.proof import Deadline, OutOfTimeError, Progress, is_closed
from pyvarcomp.results import Bounds, Neighbourhood, Result

_SUMMING_OVERTIME = 10.0  # seconds; part of the sums is of no use, so they get longer

# Opens the display that a prover reports to.
Watch = Callable[[], AbstractContextManager[Progress]]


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


def from_design(design: Design, fit: Fit | None, options: Options, watch: Watch) -> Certified:
    deadline = Deadline(options.time_limit)
    try:
        statistics = statistics_of(design, Deadline(options.time_limit + _SUMMING_OVERTIME).check)
    except OutOfTimeError:
        raise DataError(
            "the time limit was reached before the data were summed, so there is no result; "
            "give a larger time_limit"
        ) from None
    return from_statistics(statistics, fit, options, watch, deadline)


@one_blas_thread()
def from_statistics(
    given: AnyStatistics,
    fit: Fit | None,
    options: Options,
    watch: Watch,
    deadline: Deadline | None = None,
) -> Certified:
    model, method = given.model, options.method
    statistics = reduced(given, method) if isinstance(given, Statistics) else given
    deadline = deadline or Deadline(options.time_limit)
    likelihood = likelihood_of(statistics, method, deadline)
    at_fit = evaluate_fit(model, likelihood, fit) if fit else None
    if fit and isinstance(given, Statistics):
        check_same_model(given, likelihood, fit, at_fit, deadline)
    starts = [covariances_from_theta(model.terms, fit.theta)] if fit else []
    with watch() as progress:
        likelihood, proof = prove(model, likelihood, method, deadline, starts, progress)
    if proof.status == "proved" and not is_closed(proof.lower, proof.upper):
        doubt = " The criterion is so large that doubles cannot bound it within 1e-6."
        proof = replace(proof, status="undecided", explanation=proof.explanation + doubt)
    estimates = None
    if likelihood and proof.optimum and (at_optimum := likelihood.evaluate(proof.optimum)):
        estimates = estimates_at(model, proof.optimum, at_optimum)
    result = Result(
        status=proof.status,
        explanation=proof.explanation,
        formula=model.formula,
        reml=model.reml,
        method=proof.method,
        criterion=Bounds(proof.lower, proof.upper),
        optimum=estimates,
        singular=is_singular(proof.optimum) if estimates and proof.optimum else None,
        neighbourhood=Neighbourhood(proof.radius) if estimates and proof.radius else None,
        variance_bounds=variance_bounds(proof, estimates) if estimates else None,
        rounding_gap=rounding_gap(model, likelihood, proof, estimates, deadline),
        notes=model.notes,
        **Result.read_keys(proof.findings),
    )
    certified = Certified(result, statistics, proof)
    if fit:
        tolerance = float(options.tolerance)
        certified = judge_fit(certified, likelihood, fit, at_fit, tolerance, deadline)
    _check_range(certified.result)
    return certified


def _check_range(result: Result) -> None:
    try:
        json.dumps(result.as_json(), allow_nan=False)
        is_in_range = result.optimum is None or result.optimum.residual_variance != 0
    except ValueError:
        is_in_range = False
    if not is_in_range:
        raise DataError(
            "an estimate is beyond the range of doubles; rescale the response or the covariates"
        )
