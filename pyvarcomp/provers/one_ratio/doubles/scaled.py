"""The statistics as doubles near 1, with most of X taken out of y exactly."""

import math
from functools import cached_property

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.numerics.precision import ROUNDOFF, rational

_RANGE = 56  # bits either side of 1; within it, nothing that matters underflows


class TooCoarseError(Exception):
    """Doubles cannot settle it."""


class Scaled:
    """Numerators, with column i of [X y′] over 2^powers[i], and z over 2^z_power.

    y′ = [X y]·mix has the likelihood of y times mix[−1]. The ratio becomes τ = t·`rate`.
    """

    def __init__(self, statistics: Statistics) -> None:
        sizes = statistics.own(0).ravel()
        self.statistics, is_used = statistics, sizes != 0
        self.exact_sizes, self.exact_sums = sizes[is_used], statistics.groups[0][is_used, 0]
        data, sums = statistics.data.astype(float), self.exact_sums.astype(float)
        self.mix = _least_squares(data)
        last = statistics.data @ self.mix
        data[-1] = data[:, -1] = [*last[:-1], last @ self.mix]
        sums[:, -1] = self.exact_sums @ self.mix
        self.powers, z_power = _powers(data.diagonal()), int(_powers(sizes.astype(float).max()))
        scales = np.ldexp(1.0, -self.powers)
        self.data = Balls.rounded(data * scales * scales[:, None])
        self.sums = sums * scales * 2.0**-z_power
        self.sizes = self.exact_sizes.astype(float) * 4.0**-z_power
        self.rate = fmpq(4) ** z_power / statistics.denominator
        if not 2.0**-_RANGE < self.sizes.min(initial=2) < 2:
            raise TooCoarseError
        shifts = np.r_[self.powers[:-1], self.powers[-1] - math.log2(self.mix[-1]), z_power]
        # The verifier works in the file's own units.
        self.is_in_range = np.abs(shifts - math.log2(statistics.denominator) / 2).max() < _RANGE
        self._rows = self.sums / np.sqrt(self.sizes)[:, None]
        self._blocks = _in_blocks(self._rows)

    def shrinkage(self, tau: arb) -> Floats:
        """1/(1 + nτ), each within 5 roundings."""
        if not (tau == 0 or 4.0**-_RANGE < tau < 4.0**_RANGE):
            raise TooCoarseError
        return 1 / (1 + self.sizes * float(tau))

    def between(self, weights: list[Floats]) -> Balls:
        """Σ weight·ss′/n for each list of weights, which are positive and within 25 roundings.

        Sums go block by block, and by Cauchy–Schwarz Σ|each| is at most √(diagonal·diagonal).
        """
        rows, (blocks, _, size) = self._blocks, self._blocks.shape
        padded = np.zeros((len(weights), blocks * size))
        padded[:, : len(self.sizes)] = weights
        total = ((padded.reshape(-1, blocks, 1, size) * rows) @ rows.swapaxes(1, 2)).sum(1)
        lengths = np.sqrt(total.diagonal(0, 1, 2) * ROUNDOFF * (size + blocks + 40))
        return Balls(total, lengths[:, :, None] * lengths[:, None] + 2.0**-500)

    def rough_gram(self, tau: float) -> Floats:
        return self.within.mid + (self._rows.T / (1 + self.sizes * tau)) @ self._rows

    @cached_property
    def within(self) -> Balls:
        """W₀. Its last entry is multiplied by ν in the end, so that is summed with one rounding."""
        between = self.between([np.ones(len(self.sizes))])[0]
        between.mid[-1, -1] = math.fsum((self.sums[:, -1] ** 2 / self.sizes).tolist())
        between.rad[-1, -1] = 8 * ROUNDOFF * between.mid[-1, -1] + 2.0**-500
        return self.data - between

    def square(self, column: int) -> fmpq:
        """What a square of this column must be multiplied by, to undo the scaling."""
        return fmpq(4) ** int(self.powers[column]) / self.statistics.denominator


def _powers(squares: Floats) -> NDArray:
    """Dividing by 4 to these brings the squares into [½, 2)."""
    return np.frexp(squares)[1] // 2


def _least_squares(data: Floats) -> Integers:
    """Whole numbers nearly in the proportions of (−β, 1). Any would be sound."""
    scales = np.ldexp(1.0, -_powers(data.diagonal()))
    scaled = data * scales * scales[:, None]
    effects = np.rint(np.linalg.solve(scaled[:-1, :-1], scaled[:-1, -1]) * 2.0**40) * 2.0**-40
    if not np.isfinite(effects := effects * scales[:-1] / scales[-1]).all():
        raise TooCoarseError
    exact = [*(-rational(effect) for effect in effects.tolist()), fmpq(1)]
    common = max(entry.q for entry in exact)
    return np.array([int(entry * common) for entry in exact], object)


def _in_blocks(rows: Floats) -> Floats:
    """Blocks × columns × rows of a block, filled up with zeros."""
    count, width = rows.shape
    blocks = max(1, min(math.isqrt(count), count // (4 * width)))
    size = -(-count // blocks)
    padded = np.zeros((blocks * size, width))
    padded[:count] = rows
    return np.ascontiguousarray(padded.reshape(blocks, size, width).swapaxes(1, 2))
