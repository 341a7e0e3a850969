"""What is proved about a box of eigenvalues.

If B′μ ≥ 0, then μ′λ = μ′Bσ ≥ 0 for all σ ≥ 0, and so on the box

    f ≥ Σ (the least of g(λ) − μλ over the stratum's interval).

The strata are then independent, so there are no vertices to visit.
"""

import math

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import rational, round_down
from pyvarcomp.provers.strata.criterion import Criterion

_OUTWARD = 2.0**-40  # far above the rounding of a few hundred products and sums of positive terms


class Bound:
    def __init__(self, criterion: Criterion) -> None:
        self.criterion, matrix = criterion, criterion.matrix
        self.freedoms = criterion.freedoms.tolist()
        self.squares = list(map(arb, criterion.exact_squares))
        # λ_k ≥ dominance[k, j]·λ_j, since that holds for each coefficient. fmin skips 0/0.
        self.dominance = np.fmin.reduce(matrix[:, None] / matrix, axis=2) * (1 - _OUTWARD)

    def hosts(self) -> list[int] | None:
        """For each stratum, one with a square whose λ it dominates; None if f has no bound."""
        means = self.criterion.squares / self.criterion.freedoms
        strength = self.dominance * means
        if not strength.max(axis=1).all():
            return None
        return np.where(means > 0, np.arange(len(means)), strength.argmax(axis=1)).tolist()

    def first_low(self, hosts: list[int], target: float) -> Floats:
        """Below these eigenvalues f > target.

        With each freedom moved to its host, f ≥ floor + Σ n·(x − 1 − log x) for x = s/(nλ), and
        x − 1 − log x ≥ x/2 − 1.
        """
        freedoms, floor = [0.0] * len(hosts), arb(0)
        for k, host in enumerate(hosts):
            freedoms[host] += self.freedoms[k]
            floor += self.freedoms[k] * arb(self.dominance[k, host]).log()
        pairs = list(zip(freedoms, self.squares, strict=True))
        floor += sum(n * ((s / n).log() + 1) for n, s in pairs if n)
        room = (target - floor).nonnegative_part()
        return np.array([round_down(s / (2.01 * (n + room))) if n else 0.0 for n, s in pairs])

    def implied(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """What λ = Bσ with σ ≥ 0 adds to some boxes. nansum skips the NaN of 0·∞."""
        matrix = self.criterion.matrix
        raised = (self.dominance * low[:, None]).max(axis=2)
        lowered = (high[:, :, None] / self.dominance).min(axis=1)
        variances = (high[:, :, None] / matrix).min(axis=1)
        summed = np.nansum(matrix * variances[:, None], axis=2) * (1 + _OUTWARD)
        return np.maximum(low, raised), np.minimum(high, np.minimum(lowered, summed))

    def is_feasible(self, multipliers: Floats) -> bool:
        row = fmpq_mat([list(map(rational, multipliers.tolist()))])
        return all(entry >= 0 for entry in (row * self.criterion.exact_matrix).entries())

    def least(self, k: int, multiplier: float, low: float, high: float) -> arb:
        """A number below g(λ) − μλ on [low, high], where 0 < low.

        The slope has the sign of nλ − s − μλ², so only its first root is a local minimum.
        """
        n, s = self.freedoms[k], self.squares[k]
        if high == math.inf and multiplier > 0:
            return arb(-math.inf)
        points = [arb(low)] if high == math.inf else [arb(low), arb(high)]
        discriminant = arb(n) * n - 4 * s * multiplier
        if not discriminant < 0:
            turn = 2 * s / (n + discriminant.nonnegative_part().sqrt())
            if not (turn <= low or turn >= high):
                points.append(turn)
        values = [(n * x.log() + s / x - multiplier * x).lower() for x in points]
        return min(values) if all(value.is_finite() for value in values) else arb(-math.inf)
