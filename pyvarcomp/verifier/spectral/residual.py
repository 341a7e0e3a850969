"""r² − ν ≥ Σ ⟨A′A, (Γ + c)⁻¹⟩ − κ²⟨s*′s*, Γ⟩ + a constant that depends on κ."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.verifier.bordered.layout import MAX_NUMBERS
from pyvarcomp.verifier.bordered.model import Model
from pyvarcomp.verifier.claims import RejectedError, double, doubles, require, whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    as_ball,
    enclosing,
    exactly,
    identity,
    is_definite,
    joined,
    magnitude,
    permuted,
    product,
    reshaped,
    rounded_matrix,
    squared,
    symmetric_units,
    total,
    transposed,
)
from pyvarcomp.verifier.spectral.null_space import NullSpace
from pyvarcomp.verifier.spectral.patterns import Pattern, projected
from pyvarcomp.verifier.spectral.views import View

MAX_DIRECTIONS = 5_000
# The weight of Σ c²‖E‖². The first is the prover's; a larger one pays for our own rounding.
_ALLOWANCES = 2.0**-24, 2.0**-22, 2.0**-19, 2.0**-16


class Split(NamedTuple):
    """One view's s, as parts and what is special.

    Only the squares are for r₀² = ν exactly. The scale's own error would not cancel in s − P.
    """

    scores: Intervals  # s, levels × k
    poles: Any  # c
    parts: Intervals  # P, parts × levels × k
    pulls: Intervals  # A = P(Γ₀ + c)
    squares: Intervals  # A′A, parts × k × k
    special: Intervals  # s*
    special_square: Intervals  # S
    centre: Intervals  # Γ₀


class Residual:
    """The constant is `constant` + 2κ·`effect` − `noise`·(1 − κ)². `crossing` is part of it."""

    def __init__(
        self, views: list[View], model: Model, null_space: NullSpace, noise: Any, nu: int
    ) -> None:
        scores, scale = model.nearly_scaled_scores(nu)
        patterns = (null_space.patterns[n] for n in range(len(views)))
        self.splits = [_split(*each, scale) for each in zip(views, scores, patterns, strict=True)]
        form = null_space.inverse_form(self._directions()) * enclosing(scale)
        allowance, self.noise = self._check_noise(form[:-1, :-1], double(noise))
        effects = [(product(s.scores, s.centre), s) for s in self.splits]
        at_centre = scale * sum(_inner(b, s.scores) for b, s in effects)
        self.floor = nu - at_centre - as_ball(form[-1, -1])
        require(self.floor > 0, "the floor under the residual is not positive")
        self.effect = scale * sum(_inner(b, s.special) for b, s in effects)
        self.crossing = scale * sum(map(_crossing, self.splits))
        costs = sum(_cost(split, scale, allowance) for split in self.splits)
        self.constant = -at_centre - self.crossing - costs

    def _directions(self) -> list[Intervals]:
        """z − s for each entry of each E, and for κ − 1; then s itself."""
        counts = [len(s.poles) * len(symmetric_units(len(s.centre))) for s in self.splits]
        count, start, directions = sum(counts) + 2, 0, []
        whole(count, 1, MAX_DIRECTIONS, "the entries of the parts")
        whole(count * sum(s.scores.mid.size for s in self.splits), 1, MAX_NUMBERS, "the parts")
        for split, own in zip(self.splits, counts, strict=True):
            shape = split.scores.mid.shape
            moves = product(split.pulls[:, None], exactly(symmetric_units(shape[1])))
            vectors = exactly(np.zeros((*shape, count)))
            vectors[..., start : start + own] = permuted(reshaped(moves, own, *shape), 1, 2, 0)
            vectors[..., -2], vectors[..., -1] = split.special, split.scores
            directions.append(vectors)
            start += own
        return directions

    def _check_noise(self, form: Intervals, noise: float) -> tuple[float, arb]:
        """(z − s)′C(z − s) ≤ Σ c‖AE‖² + allowance·Σ c²‖E‖² + h(1 − κ)²."""
        room, weights, start = exactly(0) - form, [], 0
        for split in self.splits:
            units = symmetric_units(len(split.centre))
            flat = exactly(units.reshape(len(units), -1))
            for part, pole in enumerate(split.poles):
                images = reshaped(product(split.squares[part], exactly(units)), len(units), -1)
                own = slice(start, start := start + len(units))
                room[own, own] += exactly(pole) * product(images, transposed(flat))
                weights.append(exactly(pole) * exactly(pole) * exactly(flat.mid.sum(1)))
        for allowance in _ALLOWANCES:
            special = noise + (allowance - _ALLOWANCES[0]) * (1 + abs(noise))
            diagonal = joined([*(w * exactly(allowance) for w in weights), exactly([special])], 0)
            if is_definite(room + diagonal * identity(len(room))):
                return allowance, arb(special)
        raise RejectedError("the parts' poles do not bound the noise")


def _split(view: View, scores: Intervals, patterns: set[Pattern], scale: arb) -> Split:
    levels, width = scores.mid.shape
    poles = doubles(view.evidence["poles"], (None,), "the parts' poles")
    require((poles > 0).all(), "a part's pole is not positive")
    listed = doubles(view.evidence["parts"], (len(poles), levels, width), "the parts")
    # Any parts are sound. These are moved from the prover's rounded scale to ours.
    stretch = np.nan_to_num((listed * scores.mid).sum() / np.square(listed).sum(), nan=1.0)
    listed = listed * np.clip(stretch, 1 - 1e-6, 1 + 1e-6)
    columns = projected(patterns, listed.swapaxes(0, 1).reshape(levels, len(poles) * width))
    parts = permuted(reshaped(columns, levels, len(poles), width), 1, 0, 2)
    centre = rounded_matrix(view.centre)
    pulls = product(parts, centre + exactly(poles[:, None, None] * np.eye(width)))
    special = scores - parts.sum(0)
    squares, special_square = (squared(transposed(x)) * enclosing(scale) for x in (pulls, special))
    return Split(scores, poles, parts, pulls, squares, special, special_square, centre)


def _cost(split: Split, scale: arb, allowance: float) -> arb:
    """Σ c‖P‖², and the allowance for each ‖E‖² ≤ k/c²."""
    count, _, width = split.parts.mid.shape
    lengths = _inner(split.parts * exactly(split.poles[:, None, None]), split.parts)
    return scale * lengths + arb(allowance) * count * width


def _crossing(split: Split) -> arb:
    """The cross terms. An entry of (Γ + c)⁻¹Γ(Γ + c′)⁻¹ is below 1/max(c, c′)."""
    count, levels, width = split.parts.mid.shape
    poles, pulls = split.poles[:, None, None], transposed(split.pulls)
    products = reshaped(squared(reshaped(pulls, count * width, levels)), count, width, count, width)
    crossed = _sizes(permuted(products, 0, 2, 1, 3)) / exactly(np.maximum(poles[:, None], poles))
    special = _sizes(product(pulls, split.special))
    others = _sizes(product(product(pulls, split.scores - split.parts), split.centre))
    cross_terms = total(crossed[~np.eye(count, dtype=bool)])
    cross_terms += exactly(2) * total(special + others / exactly(poles))
    return as_ball(cross_terms)


def _sizes(values: Intervals) -> Intervals:
    return exactly(magnitude(values))


def _inner(left: Intervals, right: Intervals) -> arb:
    return as_ball(total(left * right))
