"""f(σ) = Σ (n·log λ + s/λ) with λ = Bσ and σ ≥ 0, in doubles and in balls.

The squares s are scaled to sum to ν, and each column of B to have 1 as its largest entry.
"""

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import nearest_double, rational
from pyvarcomp.provers.scoring import Derivatives, score
from pyvarcomp.provers.strata.anova import Stratum


class Criterion:
    def __init__(self, strata: list[Stratum]) -> None:
        self.nu = sum(stratum.freedom for stratum in strata)
        self.unit = sum(stratum.square for stratum in strata) / fmpq(self.nu)
        columns = list(zip(*(stratum.coefficients for stratum in strata), strict=True))
        self.column_units = [max(column) or fmpq(1) for column in columns]
        rows = [
            [b / unit for b, unit in zip(stratum.coefficients, self.column_units, strict=True)]
            for stratum in strata
        ]
        self.exact_matrix = fmpq_mat(rows)
        self.exact_squares = [stratum.square / self.unit for stratum in strata]
        self.matrix = np.array([list(map(nearest_double, row)) for row in rows])
        self.squares = np.array(list(map(nearest_double, self.exact_squares)))
        self.freedoms = np.array([float(stratum.freedom) for stratum in strata])

    @property
    def is_in_range(self) -> bool:
        """Do doubles hold every number to full accuracy, with room for their products?"""
        numbers = [*self.exact_matrix.entries(), *self.exact_squares]
        return all(number == 0 or number > fmpq(1, 10**40) for number in numbers)

    def rough(self, variances: Floats) -> Floats:
        eigenvalues = variances @ self.matrix.T
        values = (self.freedoms * np.log(eigenvalues) + self.squares / eigenvalues).sum(axis=-1)
        return np.where(np.isnan(values), np.inf, values)

    def enclosed(self, variances: Floats) -> arb:
        exact = fmpq_mat([[rational(variance)] for variance in variances.tolist()])
        rows = zip(
            (self.exact_matrix * exact).entries(),
            self.freedoms.tolist(),
            self.exact_squares,
            strict=True,
        )
        return sum((n * arb(value).log() + s / value for value, n, s in rows), arb(0))

    def moment_estimate(self) -> Floats:
        """The variances that best match the mean squares, made positive."""
        means = self.squares / self.freedoms
        seen = means > 0
        scaled = self.matrix[seen] / means[seen, None]
        norms = np.linalg.norm(scaled, axis=0) + 1e-300
        variances = np.linalg.lstsq(scaled / norms, np.ones(seen.sum()), 1e-10)[0] / norms
        variances[0] = max(variances[0], means[seen].min())
        return np.maximum(variances, 0)

    def descend(self, start: Floats) -> Floats:
        return score(lambda variances: float(self.rough(variances)), self._derivatives, start)

    def _derivatives(self, variances: Floats) -> Derivatives:
        eigenvalues = self.matrix @ variances
        relative, fitted = self.matrix / eigenvalues[:, None], self.squares / eigenvalues
        return (
            (self.freedoms - fitted) @ relative,
            relative.T * (2 * fitted - self.freedoms) @ relative,
            relative.T * self.freedoms @ relative,
        )
