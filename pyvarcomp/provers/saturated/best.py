"""The best point of a saturated model, which may have a residual variance of almost 0."""

import math

import numpy as np
from flint import fmpq

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import nearest_double, precision, rational
from pyvarcomp.provers.descent import descend
from pyvarcomp.provers.saturated.boxes import FLOOR
from pyvarcomp.provers.saturated.values import Values

Point = tuple[fmpq, ...]
_NOTHING = 1e-9  # of the criterion


class Best:
    def __init__(self, values: Values) -> None:
        self.values, self.value = values, math.inf  # d, less its constant
        self.point: Point = (fmpq(1),) * (1 + len(values.units))
        self._descended_to = math.inf

    def consider(self, point: Point, advantage: float = 0) -> float:
        determinant, inverse = self.values.at(point)
        with precision(128):
            value = float(determinant - self.values.model.nu * inverse.log())
        if value < self.value + advantage:
            self.value, self.point = value, point
        return value

    def improve(self) -> None:
        """Descend in the standard deviations, with the largest held at 1; then try each at 0."""
        if not self.value < self._descended_to - 1e-7:
            return
        largest = self.point.index(scale := max(self.point))
        start = np.sqrt([nearest_double(variance / scale) for variance in self.point])

        def criterion(rows: Floats) -> Floats:
            squares = np.insert(rows, largest, 1.0, axis=1).clip(-1e30, 1e30) ** 2
            points = (list(map(rational, row)) for row in squares.tolist())
            return np.array([self.consider((own + FLOOR, *rest)) for own, *rest in points])

        descend(criterion, np.delete(start, largest)[None], 1e-6)
        for axis, variance in enumerate(self.point):
            if variance < max(self.point) / 1000:
                zero = fmpq(0) if axis else FLOOR
                self.consider((*self.point[:axis], zero, *self.point[axis + 1 :]), _NOTHING / 10)
        self._descended_to = self.value

    def give_residual(self, mix: list[fmpq]) -> None:
        """Move along the ridge V(ω + s, τ − s·mix) until a term's variance is 0."""
        residual, *variances = self.point
        pairs = list(zip(variances, mix, strict=True))
        step = min(variance / share for variance, share in pairs if share)
        self.point = residual + step, *(variance - step * share for variance, share in pairs)

    @property
    def is_at_limit(self) -> bool:
        return bool(self.point[0] < 2 * FLOOR)

    def attainable(self) -> Point:
        """At the limit ω → 0, the largest ω tried that costs next to nothing."""
        if self.is_at_limit:
            for exponent in range(24, 70, 4):
                point = max(self.point) / 2**exponent, *self.point[1:]
                if self.consider(point, -math.inf) < self.value + 10 * _NOTHING:
                    return point
        return self.point
