"""The estimates at a point, under lme4's names."""

import math
from collections.abc import Iterable
from itertools import combinations

from flint import arb, fmpq_mat

from pyvarcomp.design import Fit
from pyvarcomp.exact.covariance import theta_from_covariances
from pyvarcomp.exact.statistics import Model
from pyvarcomp.numerics.precision import nearest_double, precision, rational
from pyvarcomp.provers.proof import Covariances, Evaluation, Proof
from pyvarcomp.results import Bounds, Estimates, VarianceBounds


def estimates_at(
    model: Model,
    covariances: Covariances,
    evaluation: Evaluation,
    residual_variance: float | None = None,
) -> Estimates:
    """A scalar term's variance has the term's name. A block's entries are named as lme4's theta."""
    with precision(128):
        scale = evaluation.residual / model.nu
        if residual_variance is not None:
            scale = arb(rational(residual_variance))
        diagonal, below = [], []
        for term, gamma in zip(model.terms, covariances, strict=True):
            for j, column in enumerate(term.columns):
                name = term.name if term.width == 1 else f"{term.name}.{column}"
                diagonal.append((name, gamma[j, j] * scale))
                below += [
                    (f"{term.name}.{term.columns[i]}.{column}", gamma[i, j] * scale)
                    for i in range(j + 1, term.width)
                ]
        errors = ((variance * scale).sqrt() for variance in evaluation.fixed_variances)
        variances, products = _named(diagonal), _named(below)
        return Estimates(
            residual_variance=float(scale),
            variances=variances,
            covariances=products,
            fixed_effects=_named(zip(model.fixed_names, evaluation.fixed_effects, strict=False)),
            standard_errors=_named(zip(model.fixed_names, errors, strict=True)),
            theta=tuple(theta_from_covariances(covariances)),
            standard_deviations={name: math.sqrt(value) for name, value in variances.items()},
            correlations=dict(zip(products, correlations(covariances), strict=True)),
        )


def correlations(covariances: Covariances) -> list[float]:
    """Below each diagonal, column by column. The square is exact, so ±1 comes out as ±1."""

    def entry(gamma: fmpq_mat, i: int, j: int) -> float:
        if (product := gamma[i, i] * gamma[j, j]) == 0:
            return math.nan
        size = math.sqrt(nearest_double(gamma[i, j] ** 2 / product))
        return -size if gamma[i, j] < 0 else size

    return [entry(g, i, j) for g in covariances for j, i in combinations(range(g.nrows()), 2)]


def is_singular(covariances: Covariances) -> bool:
    return any(gamma.det() == 0 for gamma in covariances)


def variance_bounds(proof: Proof, estimates: Estimates) -> VarianceBounds | None:
    if not proof.variance_bounds:
        return None
    residual, *others = (Bounds(*ends) for ends in proof.variance_bounds)
    return VarianceBounds(residual, dict(zip(estimates.variances, others, strict=True)))


def own_estimates(
    model: Model, fit: Fit, covariances: Covariances, evaluation: Evaluation
) -> Estimates:
    """What the program reports. Only where it reports no effects or errors are they ours."""

    def reported(values: Iterable[float] | None, ours: dict[str, float]) -> dict[str, float]:
        if values is None:
            return ours
        pairs = zip(_distinct(model.fixed_names), values, strict=True)
        return {name: value if math.isfinite(value) else math.nan for name, value in pairs}

    ours = estimates_at(model, covariances, evaluation, fit.residual_variance)
    return ours.replace(
        fixed_effects=reported(fit.fixed_effects, ours.fixed_effects),
        standard_errors=reported(fit.standard_errors, ours.standard_errors),
        theta=tuple(fit.theta),
    )


def _named(pairs: Iterable[tuple[str, arb]]) -> dict[str, float]:
    listed = list(pairs)
    values = (0.0 if value.contains(0) else float(value) for _, value in listed)
    return dict(zip(_distinct(name for name, _ in listed), values, strict=True))


def _distinct(names: Iterable[str]) -> list[str]:
    """R allows two columns one name; a mapping does not, so later ones get a mark."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "'"
        seen[name] = None
    return list(seen)
