"""One view's Φ(γ), as a concave matrix below it on each interval of its grid."""

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.numerics.precision import rational
from pyvarcomp.verifier.bordered.layout import MAX_NUMBERS
from pyvarcomp.verifier.claims import (
    double,
    doubles,
    is_semidefinite,
    rational_matrix,
    require,
    whole,
)
from pyvarcomp.verifier.intervals import Intervals, log
from pyvarcomp.verifier.matrices import (
    exactly,
    identity,
    product,
    reshaped,
    rounded_matrix,
)
from pyvarcomp.verifier.spectral.determinant import Tangents
from pyvarcomp.verifier.spectral.residual import Split
from pyvarcomp.verifier.spectral.ties import Pull
from pyvarcomp.verifier.spectral.views import View

MAX_POINTS = 20_000


class Curve:
    """Arrays are intervals × their two ends × k × k. The last interval is the unbounded one.

    On that one, both "ends" are the last point's value less the A′A terms, which holds for κ = 0.
    """

    def __init__(
        self, view: View, tangents: Tangents, split: Split, gained: list[Pull], owed: list[Pull]
    ) -> None:
        grid, self.view = view.evidence["grid"], view
        self.points = doubles(grid["points"], (None,), "a grid")
        whole(len(self.points), 2, MAX_POINTS, "a grid's points")
        width, terms = view.term.width, len(tangents.poles) + len(split.poles)
        whole(len(self.points) * (terms + width**2), 1, MAX_NUMBERS, "a grid's points and poles")
        is_rising = self.points[0] == 0 and (np.diff(self.points) > 0).all()
        require(is_rising, "a grid does not rise from 0")
        self.pole, self.rate = double(grid["pole"]), double(grid["rate"])
        require(self.pole > 0 and self.rate >= 0, "a growth's pole or rate is not positive")
        self.shifted = view.centre + rational_matrix(self.pole * np.eye(width))
        self.centre = rounded_matrix(self.shifted)  # Γ₀ + c
        self.growth_at_centre = arb(self.shifted.det()).log() + width

        last = len(self.points) - 1
        index = np.minimum(np.arange(last + 1)[:, None] + [0, 1], last)
        ends = exactly(self.points[index][..., None])
        middles = exactly(self.points[index].mean(1)[:, None, None])
        self.gammas = ends[..., None]
        self.inverses = _below_inverses(ends, middles, exactly(self.pole))[..., None]
        self.growth = self._growth(ends, middles)
        self._determinant = _rising(exactly(self.points[:, None]), tangents)[index]
        pulls = _mix(_below_inverses(ends, middles, exactly(split.poles)), split.squares)
        for matrix, pole in gained:
            pulls += (
                rounded_matrix(matrix) * _below_inverses(ends, middles, exactly(pole))[..., None]
            )
        for matrix, pole in owed:  # concave and rising
            pulls -= rounded_matrix(matrix) / (ends + exactly(pole))[..., None]
        self._per_tau = pulls - exactly(self.rate) * self.growth
        self.special = split.special_square
        self._special = self.gammas * self.special
        self._multiplier = self.gammas * exactly(view.multiplier)

    def _growth(self, ends: Intervals, middles: Intervals) -> Intervals:
        """Above (Γ₀ + c)/(γ + c) + log(γ + c), and convex: the logarithm is its tangent."""
        pole = exactly(self.pole)
        tangent = log(middles + pole) + (ends - middles) / (middles + pole)
        relative = self.centre / (ends + pole)[..., None]
        return relative + tangent[..., None] * identity(self.view.term.width)

    def at(self, tau: float, kappa: float) -> Intervals:
        t, k = exactly(tau), exactly(kappa)
        return (
            self._determinant + t * (self._per_tau - k * k * self._special) - k * self._multiplier
        )

    def spread(self, allowed: float) -> fmpq_mat:
        """w(Γ₀ + c). A growth below `allowed` must keep the view's δ and −δ below it."""
        w = double(self.view.evidence["grid"]["width"])
        require(w > 0, "a growth's width is not positive")
        least = self.rate * growth_at(1 + arb(w))
        require(allowed <= least, "more growth is allowed than a view's width confines")
        width, eye = rational(w), rational_matrix(np.eye(self.view.term.width))
        end = (rational(self.points[-1]) + rational(self.pole)) * eye
        require(is_semidefinite(end - (1 + width) * self.shifted), "a grid ends too early")
        return width * self.shifted


def growth_at(x: arb) -> arb:
    """φ(x)."""
    return 1 / x + x.log() - 1


def _rising(gammas: Intervals, tangents: Tangents) -> Intervals:
    """Σ W·(1/(a + p) − 1/(γ + p))."""
    poles, anchor = exactly(tangents.poles), exactly(tangents.anchor)
    return _mix((gammas - anchor) / ((anchor + poles) * (gammas + poles)), tangents.weights)


def _below_inverses(ends: Intervals, middles: Intervals, poles: Intervals) -> Intervals:
    """The tangent of each 1/(γ + c); on the unbounded interval, 0."""
    at_middle = middles + poles
    tangents = (at_middle + middles - ends) / (at_middle * at_middle)
    tangents[-1] = exactly(0)
    return tangents


def _mix(weights: Intervals, matrices: Intervals) -> Intervals:
    *shape, count = weights.mid.shape
    size = matrices.mid.shape[-1]
    rows = reshaped(weights, int(np.prod(shape)), count)
    return reshaped(product(rows, reshaped(matrices, count, size**2)), *shape, size, size)
