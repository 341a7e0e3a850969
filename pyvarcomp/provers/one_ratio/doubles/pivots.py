"""Logarithms of a matrix's leading determinant and last Schur complement, with derivatives.

Floats choose a triangular C with C′HC = I + E. The rest is an expansion in e ≥ ‖E‖.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.design import Floats
from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.numerics.precision import ROUNDOFF
from pyvarcomp.provers.one_ratio.doubles.scaled import TooCoarseError

_UPPER = np.triu(np.ones((64, 64)))


class Jet(NamedTuple):
    """A logarithm and its first two derivatives."""

    value: arb
    rate: arb
    bend: arb

    def plus(self, other: "Jet") -> "Jet":
        return Jet(self.value + other.value, self.rate + other.rate, self.bend + other.bend)


def whitener(matrix: Floats) -> Floats:
    """An upper triangular C with C′HC near I."""
    return _inverse_of_upper(np.linalg.cholesky(matrix).T)


def _inverse_of_upper(upper: np.ndarray) -> Floats:
    if (half := len(upper) // 2) < 32:
        return np.linalg.inv(upper) * _UPPER[: len(upper), : len(upper)]
    inverse = np.zeros(upper.shape)
    first = inverse[:half, :half] = _inverse_of_upper(upper[:half, :half])
    second = inverse[half:, half:] = _inverse_of_upper(upper[half:, half:])
    inverse[:half, half:] = -(first @ upper[:half, half:]) @ second
    return inverse


class Pivots:
    """From the stack H, H′, H″. Derivatives that are left out count as 0.

    In the basis C, let J be the inverse of the leading block, σ the Schur complement, and x the
    vector that ends in 1 with x′Hx = σ. Each is within 1.01·e of its value at E = 0. The
    derivatives' own radii, and the rounding of sums of their entries, are counted in e too.
    """

    def __init__(self, stack: Balls) -> None:
        self.basis = basis = whitener(stack.mid[0])
        size, sizes = len(basis), np.abs(basis)
        slip = 2.1 * (size + 4) * ROUNDOFF  # of two products in a row
        self._mid = basis.T @ stack.mid @ basis
        self._mid[0].flat[:: size + 1] -= 1
        radii = (stack.rad + slip * np.abs(stack.mid)) * 1.01
        self._diagonal_radii = (sizes * (radii[0] @ sizes)).sum(0) + 2.0**-400
        blurs = (radii @ sizes.sum(1) @ sizes).max(1) + 2.0**-400
        norms = np.abs(self._mid).sum(2).max(1) * 1.01 + blurs
        if not (norms[0] < 1e-5 and np.isfinite(norms).all()):
            raise TooCoarseError
        self._e, *self._norms = norms.tolist()
        self._doubts = (blurs[1:] + (self._e + slip) * norms[1:]).tolist()

    def leading(self) -> Jet:
        """|log(1 + x) − x| ≤ x²; the rate is tr JH′, and the bend tr JH″ − tr (JH′)²."""
        size, e = len(self.basis) - 1, self._e
        traces = self._mid.diagonal(0, 1, 2)[:, :-1].sum(1).tolist()
        blur = self._diagonal_radii[:-1].sum() + 2 * size * e * (e + size * ROUNDOFF)
        scale = math.prod(self.basis.diagonal()[:-1].tolist(), start=arb(1))
        rate, bend = self._derivatives(traces[1:], 2 * size)
        if self._norms:
            squares = np.square(self._mid[1, :-1, :-1]).sum(1).sum()
            bend -= arb(squares, 4 * size * self._doubts[0] * self._norms[0])
        return Jet(arb(traces[0], blur) - 2 * scale.log(), rate, bend)

    def last(self) -> Jet:
        """σ′ = x′H′x, and σ″ = x′H″x − 2x′H′JH′x."""
        departure, *corners = self._mid[:, -1, -1].tolist()
        complement = 1 + arb(departure, self._diagonal_radii[-1] + 2 * self._e**2)
        rate, bend = self._derivatives(corners, 4)
        if self._norms:
            row = self._mid[1, -1, :-1]
            bend -= arb(2 * (row @ row), 12 * self._doubts[0] * self._norms[0]) + rate * rate
        return Jet((complement / arb(self.basis[-1, -1]) ** 2).log(), rate, bend)

    def _derivatives(self, values: list[float], times: int) -> list[arb]:
        found = [arb(v, times * doubt) for v, doubt in zip(values, self._doubts, strict=True)]
        return [*found, arb(0), arb(0)][:2]
