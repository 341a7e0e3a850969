"""What helps a reader act on a verdict. Each is checked by evaluation; none is part of a proof."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from flint import fmpq_mat

from pyvarcomp.certifying.fit_criterion import with_residual_variance
from pyvarcomp.certifying.starts import coded_start, theta_start, to_digits
from pyvarcomp.design import Fit
from pyvarcomp.exact.covariance import shrunk_to_semidefinite
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.numerics.precision import ROUNDOFF, as_doubles, nearest_double, rational
from pyvarcomp.provers.choose import Likelihood
from pyvarcomp.provers.proof import (
    QUICK_WORK,
    Covariances,
    Deadline,
    Evaluation,
    OutOfTimeError,
    Proof,
)
from pyvarcomp.results import Estimates, RoundingGap

_PRINTED_DIGITS = 6  # of a variance in a summary
_ROUNDING_POINTS = 50  # in doubles: two enclosures of two points each, in double-doubles
_MOST_NOISE = 1e-3  # an optimiser started at the optimum drifts by up to a tenth of its noise
_VISIBLE = 0.05  # a change in a variance or a correlation that a reader would notice


def start_for(
    statistics: AnyStatistics, likelihood: Likelihood, proof: Proof, fit: Fit, tolerance: float
) -> tuple[float, ...] | None:
    """The optimum as the fit's program takes a start, with enough digits to attain it."""
    if not proof.optimum:
        return None
    if fit.start_layout and fit.start_layout.least_eigenvalue > min(
        map(_least_eigenvalue, proof.optimum)
    ):
        return None
    if _noise(statistics, proof.optimum) > max(_MOST_NOISE, 10 * tolerance):
        return None
    start = coded_start if fit.start_coding else theta_start
    return start(statistics, likelihood, proof, fit, tolerance)


def _noise(statistics: AnyStatistics, covariances: Covariances) -> float:
    """The error of a criterion in doubles, where a block's large entries cancel in ZΓZ′."""
    if not isinstance(statistics, Statistics):
        return 0.0
    sizes = (
        nearest_double(gamma[i, i] * size / statistics.denominator)
        for term, gamma in enumerate(covariances)
        if gamma.nrows() > 1
        for i, size in enumerate(statistics.own(term).sum(axis=0).diagonal())
    )
    return ROUNDOFF * sum(sizes)


def _least_eigenvalue(gamma: fmpq_mat) -> float:
    """Relative to the largest, or to 1 if that is more."""
    values = np.linalg.eigvalsh(as_doubles(gamma))
    return max(0.0, float(values[0] / max(values[-1], 1)))


def diagnosis(
    likelihood: Likelihood, proof: Proof, covariances: Covariances, at: Evaluation, tolerance: float
) -> str | None:
    """Why a fit is suboptimal. None where the time limit cut the descent short."""
    is_apart: bool | None = False
    if float(at.criterion) > proof.upper + tolerance:
        is_apart = likelihood.on_another_mode(covariances, proof, tolerance)
    if is_apart is None:
        return None
    return "another mode" if is_apart else "stopped short"


def departure(
    likelihood: Likelihood, proof: Proof, covariances: Covariances, at: Evaluation
) -> str | None:
    """Why a global fit's variances are visibly not the optimum's, if they are not."""
    if not proof.optimum:
        return None
    pairs = list(zip(covariances, proof.optimum, strict=True))
    if not any(_differ(own, best) for own, best in pairs):
        return None
    between = likelihood.evaluate([(own + best) / 2 for own, best in pairs])
    return "another mode" if between and between.criterion > at.criterion + 1e-6 else "level"


def _differ(own: fmpq_mat, best: fmpq_mat) -> bool:
    """Optimisers stop near a variance of 0, not on it, so a small ratio counts as 0 there."""
    a, b = as_doubles(own), as_doubles(best)
    sizes = np.sqrt(np.maximum(a.diagonal(), np.where(b.diagonal() > 0, b.diagonal(), 0.02)))
    return bool((abs(a - b) > _VISIBLE * np.outer(sizes, sizes)).any())


def rounding_gap(
    model: Model,
    likelihood: Likelihood | None,
    proof: Proof,
    estimates: Estimates | None,
    deadline: Deadline,
) -> RoundingGap | None:
    """How far above the upper bound the optimum's variances lie, as printed and as doubles.

    Only a block can lose much: its determinant may be a small difference of large products.
    """
    if not likelihood or not estimates or not estimates.covariances:
        return None
    try:
        deadline.with_grace(QUICK_WORK).check(_ROUNDING_POINTS * likelihood.work * deadline.passed)
    except OutOfTimeError:
        return None

    def gap(digits: int) -> float | None:
        scale = to_digits(estimates.residual_variance, digits)
        matrices = _matrices(model, estimates, digits)
        at = likelihood.evaluate([shrunk_to_semidefinite(m) / rational(scale) for m in matrices])
        if at is None:
            return None
        return max(0.0, float(with_residual_variance(model, at, scale)) - proof.upper)

    return RoundingGap(printed=gap(_PRINTED_DIGITS), doubles=gap(17))


def _matrices(model: Model, estimates: Estimates, digits: int) -> Sequence[fmpq_mat]:
    diagonal, below = (
        (rational(to_digits(value, digits)) for value in named.values())
        for named in (estimates.variances, estimates.covariances)
    )
    matrices = [fmpq_mat(term.width, term.width) for term in model.terms]
    for matrix in matrices:
        for j in range(matrix.nrows()):
            matrix[j, j] = next(diagonal)
            for i, entry in enumerate(islice(below, matrix.nrows() - j - 1), start=j + 1):
                matrix[i, j] = matrix[j, i] = entry
    return matrices
