"""The likelihood of a balanced design. A point costs a few operations, however large the design."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import arb, fmpq

from pyvarcomp.design import Floats
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import nearest_double, precision
from pyvarcomp.provers.general.likelihood import General
from pyvarcomp.provers.proof import (
    QUICK_WORK,
    Covariances,
    Deadline,
    Evaluation,
    OutOfTimeError,
    Progress,
    Proof,
    criterion_constant,
)
from pyvarcomp.provers.strata.anova import Anova, analyse
from pyvarcomp.provers.strata.criterion import Criterion
from pyvarcomp.provers.strata.lattice import UnbalancedError, may_commute
from pyvarcomp.provers.strata.prove import prove

_MAX_COLUMNS = 300  # of X, whose exact rank is taken in every stratum


def as_balanced(statistics: Statistics, deadline: Deadline) -> "Balanced | None":
    """None unless the design has strata. X and y must be independent."""
    if len(statistics.data) > _MAX_COLUMNS or not may_commute(statistics):
        return None
    try:
        return Balanced(statistics, analyse(statistics, deadline.with_grace(QUICK_WORK)), deadline)
    except (UnbalancedError, OutOfTimeError):
        return None


class Balanced:
    work = 2e3  # nanoseconds for a point

    def __init__(self, statistics: Statistics, anova: Anova, deadline: Deadline) -> None:
        self.deadline = deadline
        self.statistics, self.model, self.anova = statistics, statistics.model, anova
        with precision(128):
            self._constant = criterion_constant(self.model.nu, statistics.log_weights)
            self._constant += arb(anova.normal.det()).log() if self.model.reml else 0

    def prove(self, method: str, starts: Sequence[Covariances], progress: Progress) -> Proof:
        """What the strata leave open goes to the other provers, in whatever time is left."""
        deadline = self.deadline
        try:
            if method == "auto" and (proof := self.by_strata()):
                return proof
        except OutOfTimeError:
            pass
        except KeyboardInterrupt:
            deadline = Deadline(0)
        return General(self.statistics, deadline).prove(method, starts, progress)

    def by_strata(self) -> Proof | None:
        return prove(self.model, self.anova, self._constant, self.deadline.with_grace(QUICK_WORK))

    def evaluate(self, covariances: Covariances) -> Evaluation | None:
        def eigenvalue(coefficients: tuple[fmpq, ...]) -> arb:
            pairs = zip(coefficients[1:], covariances, strict=True)
            return arb(1 + sum(size * gamma[0, 0] for size, gamma in pairs))

        with precision(128):
            pairs = [(stratum, eigenvalue(stratum.coefficients)) for stratum in self.anova.strata]
            residual = sum((stratum.square / value for stratum, value in pairs), arb(0))
            spread = sum(stratum.freedom * value.log() for stratum, value in pairs)
            variances = [arb(0)] * len(self.anova.effects)
            for coefficients, shares in self._variance_shares.items():
                value = eigenvalue(coefficients)
                variances = [v + value * share for v, share in zip(variances, shares, strict=True)]
            criterion = spread + self.model.nu * residual.log() + self._constant
            return Evaluation(criterion, residual, list(map(arb, self.anova.effects)), variances)

    @cached_property
    def _variance_shares(self) -> dict[tuple[fmpq, ...], list[fmpq]]:
        """β̂ is the least-squares estimate, so its covariance is Σ λ·N⁻¹N_kN⁻¹, for N = X′WX."""
        inverse, shares = self.anova.normal.inv(), {}
        for coefficients, part in self.anova.normal_parts.items():
            product = inverse * part * inverse
            shares[coefficients] = [product[i, i] for i in range(product.nrows())]
        return shares

    @cached_property
    def _criterion(self) -> Criterion:
        return Criterion(self.anova.strata)

    def rough(self, roots: list[Floats]) -> Floats:
        """The criterion at each Γ = ΛΛ′, for pictures."""
        criterion = self._criterion
        eigenvalues = self._relative([root.ravel() ** 2 for root in roots]) @ criterion.matrix.T
        residuals = (criterion.squares / eigenvalues).sum(axis=1)
        with precision(128):
            constant = float(self._constant + criterion.nu * arb(criterion.unit).log())
        return (
            np.log(eigenvalues) @ criterion.freedoms + criterion.nu * np.log(residuals) + constant
        )

    def on_another_mode(self, start: Covariances, proof: Proof, tolerance: float) -> bool:
        criterion = self._criterion
        relative = self._relative([np.array([nearest_double(gamma[0, 0])]) for gamma in start])[0]
        residual = (criterion.squares / (criterion.matrix @ relative)).sum()
        with np.errstate(all="ignore"):
            settled = criterion.descend(relative * residual / criterion.nu)
            ratios = settled[1:] / settled[0] / self._units
            return bool(self.rough(list(np.sqrt(ratios)[:, None]))[0] > proof.upper + tolerance)

    @property
    def _units(self) -> Floats:
        return np.array(list(map(nearest_double, self._criterion.column_units[1:])))

    def _relative(self, ratios: list[Floats]) -> Floats:
        """The variances over the residual variance, in the criterion's units."""
        return np.column_stack([np.ones(len(ratios[0])), np.column_stack(ratios) * self._units])
