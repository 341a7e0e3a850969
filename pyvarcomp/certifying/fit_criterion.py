"""The criterion at all the numbers that a fit reports, enclosed.

d(Γ, ω, β) = d(Γ) + ν(ρ − 1 − log ρ) + Q/ω. Here d(Γ) is the profiled criterion, ρ = r²/(νω), and
Q = (β − β̂)′X′V⁻¹X(β − β̂). Both charges are 0 at the best ω and β for that Γ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb, fmpq

from pyvarcomp.design import Fit
from pyvarcomp.exact.covariance import covariances_from_theta
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import AnyStatistics, TwoWayStatistics
from pyvarcomp.numerics.precision import precision, rational
from pyvarcomp.provers.choose import likelihood_of
from pyvarcomp.provers.proof import Covariances, Deadline, Evaluation

_LAST_BITS = 2.0**-51  # of an effect that is stored as a double


@dataclass(frozen=True)
class FitCriterion:
    total: arb
    for_effects: arb  # the part that better fixed effects alone would remove


def covariances_of(model: Model, fit: Fit) -> Covariances:
    return fit.covariances or covariances_from_theta(model.terms, fit.theta)


def criterion_of(
    statistics: AnyStatistics, fit: Fit, at: Evaluation, deadline: Deadline
) -> FitCriterion | None:
    """`at` is the model at the fit's Γ. None where the fit's effects cannot be evaluated."""
    model, distance = statistics.model, arb(0)
    if fit.fixed_effects:
        squared = _squared_distance(statistics, fit, at, deadline)
        if squared is None:
            return None
        with precision(128):
            distance = squared.nonnegative_part().sqrt() - _rounding(statistics, fit.fixed_effects)
    with precision(128):
        charge = (distance.nonnegative_part() * distance.nonnegative_part()).nonnegative_part()
        if fit.residual_variance is None:
            charge *= model.nu / at.residual
        else:
            charge /= rational(fit.residual_variance)
        return FitCriterion(
            with_residual_variance(model, at, fit.residual_variance) + charge, charge
        )


def with_residual_variance(model: Model, at: Evaluation, residual_variance: float | None) -> arb:
    """A residual variance other than r²/ν costs ν(ρ − 1 − log ρ)."""
    if residual_variance is None:
        return at.criterion
    with precision(128):
        excess = at.residual / model.nu / rational(residual_variance)
        return at.criterion + model.nu * (excess - 1 - excess.log())


def _squared_distance(
    statistics: AnyStatistics, fit: Fit, at: Evaluation, deadline: Deadline
) -> arb | None:
    """Q = (y − Xβ)′V⁻¹(y − Xβ) − r², and the first is r² of a model with no fixed effects."""
    effects, covariances = fit.fixed_effects or (), covariances_of(statistics.model, fit)
    if isinstance(statistics, TwoWayStatistics):
        with precision(128):  # this layout's mean and its variance are enclosures
            error = effects[0] - at.fixed_effects[0]
            return error * error / at.fixed_variances[0]
    if (squares := at.squares_at(effects)) is not None:
        with precision(128):
            return squares - at.residual
    exact = [*(-rational(effect) for effect in effects), fmpq(1)]
    scale = math.lcm(*(int(entry.q) for entry in exact))
    mix = np.array([int(entry * scale) for entry in exact], object)
    likelihood = likelihood_of(_of_response(statistics, mix), "auto", deadline)
    if likelihood is None or (moved := likelihood.evaluate(covariances)) is None:
        return None
    with precision(128):
        return moved.residual / scale**2 - at.residual


def _of_response(statistics: Statistics, mix: np.ndarray) -> Statistics:
    """The same random terms, with the response [X y]·mix and no fixed effects."""
    return replace(
        statistics,
        model=replace(statistics.model, fixed_names=(), reml=False),
        data=np.array([[mix @ statistics.data @ mix]], object),
        groups=tuple(sums @ mix[:, None] for sums in statistics.groups),
    )


def _rounding(statistics: AnyStatistics, effects: Sequence[float]) -> arb:
    """How far the effects' last bits can move √Q: V⁻¹ ≤ W, and the triangle inequality."""
    if isinstance(statistics, TwoWayStatistics):
        squares = [arb(statistics.model.rows)]
    else:
        squares = [arb(entry) / statistics.denominator for entry in statistics.data.diagonal()[:-1]]
    sizes = (abs(effect) * square.sqrt() for effect, square in zip(effects, squares, strict=True))
    return _LAST_BITS * sum(sizes, arb(0))
