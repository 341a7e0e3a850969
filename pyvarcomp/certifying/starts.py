"""The optimum in a program's own parameters and order. Each start is checked by evaluation."""

import math
from collections.abc import Iterator
from dataclasses import replace

from flint import fmpq_mat

from pyvarcomp.certifying.alignment import find_places, reordered
from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.fit_criterion import criterion_of
from pyvarcomp.design import Design, Fit, StartCoding
from pyvarcomp.exact.covariance import covariances_from_theta, theta_from_covariances
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.numerics.precision import nearest_double, rational
from pyvarcomp.provers.choose import Likelihood
from pyvarcomp.provers.proof import NEVER, Covariances, Proof

_TRIAL_FLOOR = 1e-7
_MOST_ABOVE = 1e-4  # the default tolerance


def optimum_for(certified: Certified, design: Design, fit: Fit) -> tuple[float, ...] | None:
    """The optimum as the fit's own program takes it, whatever the verdict on the fit."""
    statistics, proof = certified.statistics, certified.proof
    fit = replace(fit, places=find_places(statistics, design))
    if not proof.optimum:
        return None
    if not fit.start_coding:
        return _own_theta(proof.optimum, fit)
    likelihood = certified.likelihood
    return coded_start(statistics, likelihood, proof, fit, _MOST_ABOVE) if likelihood else None


def _own_theta(optimum: Covariances, fit: Fit) -> tuple[float, ...]:
    """The optimum as lme4's theta, with the terms and columns in the fit's own order."""
    point = Fit(fit.program, tuple(theta_from_covariances(optimum)), covariances=tuple(optimum))
    return reordered(point, fit.places and fit.places.inverse).theta


def theta_start(
    statistics: AnyStatistics, likelihood: Likelihood, proof: Proof, fit: Fit, tolerance: float
) -> tuple[float, ...] | None:
    """For a program that takes Cholesky factors, with enough digits to attain the optimum."""
    if not proof.optimum or not fit.start_layout:
        return None
    terms, theta = statistics.model.terms, _own_theta(proof.optimum, fit)
    if fit.places:
        terms = tuple(terms[place] for place in fit.places.inverse.terms)
    for digits in (7, 17):
        start = _rounded(theta, digits)
        own = Fit(fit.program, start, covariances=tuple(covariances_from_theta(terms, start)))
        at = likelihood.evaluate(reordered(own, fit.places).covariances or ())
        if at and float(at.criterion) <= proof.upper + min(tolerance, 1e-6):
            return tuple(0.0 if place is None else start[place] for place in fit.start_layout.order)
    return None


def coded_start(
    statistics: AnyStatistics, likelihood: Likelihood, proof: Proof, fit: Fit, tolerance: float
) -> tuple[float, ...] | None:
    """For a program whose parameters cannot reach a singular Γ: a point well within tolerance."""
    if not proof.optimum or not (coding := fit.start_coding):
        return None
    allowed = min(tolerance, _MOST_ABOVE) / 4
    for covariances in _definite(statistics, likelihood, proof, allowed / 2):
        if (values := _encoded(statistics, likelihood, covariances, coding, fit)) is None:
            continue
        for digits in (7, 17):
            point = reordered(coding.decode(start := _rounded(values, digits)), fit.places)
            at = likelihood.evaluate(point.covariances or ())
            criterion = at and criterion_of(statistics, point, at, NEVER)
            if criterion and float(criterion.total) <= proof.upper + allowed:
                return start
    return None


def _encoded(
    statistics: AnyStatistics,
    likelihood: Likelihood,
    covariances: Covariances,
    coding: StartCoding,
    fit: Fit,
) -> tuple[float, ...] | None:
    if (at := likelihood.evaluate(covariances)) is None:
        return None
    point = Fit(
        fit.program,
        (),
        residual_variance=float(at.residual) / statistics.model.nu,
        covariances=tuple(covariances),
        fixed_effects=tuple(map(float, at.fixed_effects)),
    )
    values = tuple(coding.encode(reordered(point, fit.places and fit.places.inverse)))
    return values if all(map(math.isfinite, values)) else None


def _definite(
    statistics: AnyStatistics, likelihood: Likelihood, proof: Proof, cost: float
) -> Iterator[Covariances]:
    """The optimum, then as far inside the boundary as `cost` pays for, to first order."""
    optimum = proof.optimum or ()
    if all(gamma.det() > 0 for gamma in optimum):
        yield optimum
    trial = likelihood.evaluate(_raised(statistics, optimum, _TRIAL_FLOOR))
    rise = float(trial.criterion) - proof.upper if trial else 0.0
    floor = _TRIAL_FLOOR * cost / max(rise, cost / 100)
    yield from (_raised(statistics, optimum, floor * share) for share in (1, 0.1, 0.001))


def _raised(statistics: AnyStatistics, covariances: Covariances, floor: float) -> Covariances:
    """Each variance gains `floor` times the error variance of an average level's effect."""
    model, raised = statistics.model, [fmpq_mat(gamma) for gamma in covariances]
    for a, (term, gamma) in enumerate(zip(model.terms, raised, strict=True)):
        for j in range(term.width):
            size = float(model.rows)
            if isinstance(statistics, Statistics):
                total = statistics.own(a)[:, j, j].sum()
                size = nearest_double(rational(1.0) * total / statistics.denominator) or 1.0
            gamma[j, j] += rational(floor * term.levels / size)
    return raised


def to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _rounded(values: tuple[float, ...], digits: int) -> tuple[float, ...]:
    return tuple(to_digits(value, digits) for value in values)
