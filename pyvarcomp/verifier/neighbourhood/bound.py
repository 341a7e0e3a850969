"""On the region, d − d₀ ≥ −a − g|θ| + λ|θ|², for θ the δ's entries on and below the diagonal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.verifier.bordered.model import Information, Model
from pyvarcomp.verifier.claims import RejectedError, rational_matrix, require
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    as_ball,
    enclosing,
    exactly,
    is_definite,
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
from pyvarcomp.verifier.neighbourhood.curvature import squared_trace
from pyvarcomp.verifier.rationals import trace


class Quadratic(NamedTuple):
    offset: arb  # a
    slope: arb  # g
    curvature: arb  # λ

    def drop(self) -> arb:
        return self.offset + self.slope**2 / (4 * self.curvature)

    def reach(self) -> arb:
        """Above ‖δ‖ wherever d ≤ d₀."""
        size = self.slope / self.curvature + (self.offset / self.curvature).sqrt()
        return (arb(2).sqrt() * size).upper()


def quadratic_below(
    model: Model,
    nu: int,
    centre: Sequence[fmpq_mat],
    multipliers: Sequence[fmpq_mat],
    tilts: Sequence[fmpq_mat],
    radius: float,
) -> Quadratic:
    """`model` is at Γ₀ = `centre`, and each K is semidefinite, all in the region's coordinates."""
    require(model.is_below_identity(), "the neighbourhood's bases do not put M below I")
    units = [symmetric_units(gamma.nrows()) for gamma in centre]
    ends = np.cumsum([len(unit) for unit in units]).tolist()
    owns = [slice(end - len(unit), end) for end, unit in zip(ends, units, strict=True)]
    linear, form = exactly(np.zeros(ends[-1])), exactly(np.zeros((ends[-1], ends[-1])))
    flat = [exactly(unit.reshape(len(unit), -1)) for unit in units]

    def add_linear(a: int, matrix: Intervals) -> None:
        linear[owns[a]] += product(flat[a], reshaped(matrix, -1, 1))[:, 0]

    def add_form(a: int, b: int, tensor: Intervals) -> None:
        matrix = reshaped(tensor, units[a][0].size, units[b][0].size)
        form[owns[a], owns[b]] += product(product(flat[a], matrix), transposed(flat[b]))

    # 1. The determinant.
    weight = enclosing(-_log_remainder(arb(radius)))
    for a, blocks in enumerate(model.of_determinant.level_blocks()):
        add_linear(a, blocks.sum(0))
    for a, b, tensor in squared_trace(model.of_determinant):
        add_form(a, b, weight * tensor)

    # 2. The residual.
    ell, residual_form = _residual(model, nu, units, owns, arb(radius))
    linear[:] -= ell
    form[:] += residual_form

    # 3. The cone.
    offset = arb(0)
    for a, (gamma, multiplier) in enumerate(zip(centre, multipliers, strict=True)):
        inverse = (gamma + rational_matrix(radius * np.eye(gamma.nrows()))).inv()
        offset += trace(multiplier * gamma)
        add_linear(a, rounded_matrix(2 * multiplier * gamma * inverse - multiplier))
        left, right = rounded_matrix(multiplier), rounded_matrix(inverse)
        add_form(a, a, left[:, None, None, :] * right[None, :, :, None])  # tr KδU⁻¹δ

    # A tilt, where Σ ⟨Λ, Γ⟩ ≥ 0 is known.
    offset += abs(sum(trace(tilt * gamma) for tilt, gamma in zip(tilts, centre, strict=True)))
    for a, tilt in enumerate(tilts):
        add_linear(a, rounded_matrix(-tilt))

    slope = as_ball(total(linear * linear)).upper().sqrt()
    return Quadratic(offset.upper(), slope.upper(), _least_eigenvalue(form))


def _residual(
    model: Model, nu: int, units: list[Any], owns: list[slice], radius: arb
) -> tuple[Intervals, Intervals]:
    """ℓ, and the quadratic part of the bound on ν·log(r²/ν)."""
    scores, count = model.scaled_scores(nu), owns[-1].stop
    model.layout.require_room(count, "the neighbourhood's parameters and columns")
    moves = []  # Δs for each parameter
    for score, unit, own in zip(scores, units, owns, strict=True):
        moves.append(exactly(np.zeros((*score.mid.shape, count))))
        moves[-1][:, :, own] = permuted(product(score, exactly(unit)), 1, 2, 0)
    vectors = model.layout.vectors(moves)
    s = model.layout.vectors([score[:, :, None] for score in scores])
    ell = product(transposed(vectors), s)
    reach = radius * max((as_ball(total(s * s)) / nu).upper(), arb(2.0**-20))  # rρ
    remainder = _log_remainder(reach)
    share = 1 - remainder * reach * (2 + radius)
    form = enclosing(share / (1 + radius)) * _form_of_contraction(model.projected, vectors)
    return ell[:, 0], form - enclosing(remainder / nu) * squared(ell)


def _form_of_contraction(information: Information, vectors: Intervals) -> Intervals:
    """U′MU for 0 ⪯ M ⪯ I. U's own errors are bounded by that, since M's two parts may be huge."""
    middle, errors = exactly(vectors.mid), exactly(vectors.rad)
    lengths, slips = (np.sqrt(magnitude((x * x).sum(0))) for x in (middle, errors))
    doubt = np.outer(slips, lengths) + np.outer(lengths + slips, slips)
    form = information.form(middle)
    return Intervals.rounded(form.mid, form.rad + doubt)


def _log_remainder(r: arb) -> arb:
    """c(r), with log(1 + x) ≥ x − c(r)·x² for all x ≥ −r. It is NaN unless 0 < r < 1."""
    return (-r - (-r).log1p()) / r**2


def _least_eigenvalue(form: Intervals) -> arb:
    reason = "the neighbourhood's quadratic is not convex"
    require(np.isfinite(form.mid).all(), reason)
    guess = np.linalg.eigvalsh(form.mid)[0]
    for least in guess * np.array([0.99, 0.5, 0.01]) if guess > 0 else ():
        if is_definite(form - exactly(least * np.eye(len(form)))):
            return arb(float(least))
    raise RejectedError(reason)
