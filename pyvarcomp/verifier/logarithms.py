"""The logarithms of a matrix's leading determinant and last Schur complement, in intervals.

Floats choose a triangular C with C′HC = I + E, and the rest is an expansion in e ≥ ‖E‖. In that
basis the complement σ, the vector x that attains it, and the leading block's inverse J are each
within 1.01·e of their values at E = 0.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from scipy.linalg import lapack

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import as_ball, congruent, exactly, identity, magnitude, total

COARSE = "doubles are too coarse for these statistics"


class Logarithm(NamedTuple):
    """With its first two derivatives."""

    value: arb
    rate: arb
    bend: arb

    def plus(self, other: Sequence[Any]) -> "Logarithm":
        return Logarithm(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class Whitened:
    """From a symmetric H, then H′ and H″. One that is left out counts as 0."""

    def __init__(self, matrices: list[Intervals]) -> None:
        size = len(matrices[0])
        self.basis = np.triu(lapack.dtrtri(np.linalg.cholesky(matrices[0].mid).T)[0])
        turned = [congruent(matrix, exactly(self.basis)) for matrix in matrices]
        self._departure, *self._derivatives = turned[0] - identity(size), *turned[1:]
        self._e, *self._norms = map(_norm, (self._departure, *self._derivatives))
        require(self._e < 1e-4, COARSE)

    def leading(self) -> Logarithm:
        """|log(1 + x) − x| ≤ x²; the rate is tr JH′, and the bend tr JH″ − tr (JH′)²."""
        slack = arb(0, (len(self.basis) - 1) * self._e)
        scale = math.prod(self.basis.diagonal()[:-1].tolist(), start=arb(1))
        value = _leading_trace(self._departure) + slack * self._e - 2 * scale.log()
        pairs = zip(self._derivatives, self._norms, strict=True)
        rate, bend, *_ = *(_leading_trace(m) + 1.1 * slack * norm for m, norm in pairs), 0, 0
        if self._derivatives:
            block = self._derivatives[0][:-1, :-1]
            bend -= as_ball(total(block * block)) + 2.2 * slack * self._norms[0] ** 2
        return Logarithm(value, arb(rate), arb(bend))

    def last(self) -> Logarithm:
        """σ′ = x′H′x, and σ″ = x′H″x − 2x′H′JH′x."""
        slack = arb(0, self._e)
        complement = 1 + as_ball(self._departure[-1, -1]) + 1.1 * slack * self._e
        pairs = zip(self._derivatives, self._norms, strict=True)
        rate, bend, *_ = *(as_ball(m[-1, -1]) + 3.2 * slack * norm for m, norm in pairs), 0, 0
        if self._derivatives:
            column = self._derivatives[0][:-1, -1]
            bend -= 2 * as_ball(total(column * column)) + 8.4 * slack * self._norms[0] ** 2
        value = complement.log() - 2 * arb(self.basis[-1, -1]).log()
        return Logarithm(value, arb(rate), bend - arb(rate) * rate)

    def regression(self) -> tuple[list[arb], list[arb]]:
        """The leading block's solution for the last column, and its inverse's diagonal."""
        rows, last = exactly(self.basis[:-1, :-1]), arb(self.basis[-1, -1])
        squares, slack = (rows * rows).sum(1), arb(0, 1.1 * self._e)
        diagonal = [as_ball(squares[i]) for i in range(len(squares))]
        pairs = zip(self.basis[:-1, -1].tolist(), diagonal, strict=True)
        solution = [(slack * square.sqrt() - entry) / last for entry, square in pairs]
        return solution, [square * (1 + slack) for square in diagonal]


def _norm(symmetric: Intervals) -> arb:
    return arb(float(magnitude(symmetric).sum(1).max())) * (1 + 2.0**-30)


def _leading_trace(matrix: Intervals) -> arb:
    places = np.arange(len(matrix) - 1)
    return as_ball(matrix[places, places].sum(0))
