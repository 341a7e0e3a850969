"""Where classes share a variance, the narrower model is too free, and may fit better than ours.

Take matrices Λ whose pull-back Σ T′ΛT to each of our terms is semidefinite. Then Σ ⟨Λ, Γ̃⟩ ≥ 0 at
each Γ̃ that comes from our model, so this *tilt* may be taken off a lower bound. It cancels the
gradient that our optimum has in the narrower model.
"""

from itertools import chain, product

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from pyvarcomp.exact.covariance import is_semidefinite
from pyvarcomp.numerics.precision import rational_matrix
from pyvarcomp.provers.local.derivatives import units
from pyvarcomp.provers.local.newton import Point

Maps = dict[int, dict[int, fmpq_mat]]  # for each of our terms and each narrower one: T, whitened

_MARGINS = 1e-10, 1e-8


def tilts_at(point: Point, maps: Maps) -> list[NDArray] | None:
    """The gradient, less what the narrower model's own cones can hold if the rest stays valid."""
    pairs = zip(point.turns, point.derivatives.gradients, strict=True)
    gradients = [turn @ gradient @ turn.T for turn, gradient in pairs]
    if not all(np.isfinite(gradient).all() for gradient in gradients):
        return None
    spreads = [np.linalg.inv(root @ root.T + np.eye(len(root))) for root in point.roots]
    held, loose = _held_by_cones(point, gradients, maps), set(chain(*maps.values()))
    for share, margin in product((1, 0.9, 0), _MARGINS):
        listed = zip(gradients, held, spreads, strict=True)
        tilts = [gradient - share * own + margin * spread for gradient, own, spread in listed]
        tilts = [(tilt + tilt.T) / 2 * (v in loose) for v, tilt in enumerate(tilts)]
        if _is_valid(tilts, maps):
            return tilts
    return None


def _held_by_cones(point: Point, gradients: list[NDArray], maps: Maps) -> list[NDArray]:
    """Semidefinite matrices on each Γ̃₀'s null space, with about the gradient's pull-back."""
    nulls = [turn[:, sines == 0] for turn, sines in zip(point.turns, point.sines, strict=True)]
    held = [np.zeros(gradient.shape) for gradient in gradients]
    basis = [
        (v, null @ unit @ null.T)
        for v, null in enumerate(nulls)
        if null.size
        for unit in units(null.shape[1])
    ]
    rough = [{v: np.array(t.tolist(), float) for v, t in own.items()} for own in maps.values()]

    def pulled(v: int, matrix: NDArray) -> NDArray:
        """To all of our terms, as one vector."""
        parts = (own[v].T @ matrix @ own[v] if v in own else 0 * _shape(own) for own in rough)
        return np.concatenate([part.ravel() for part in parts])

    if basis:
        target = sum(pulled(v, gradient) for v, gradient in enumerate(gradients))
        shares = np.linalg.lstsq(np.column_stack([pulled(*each) for each in basis]), target, 1e-9)[
            0
        ]
        for share, (v, matrix) in zip(shares, basis, strict=True):
            held[v] += share * matrix
    return [vectors * values.clip(0) @ vectors.T for values, vectors in map(np.linalg.eigh, held)]


def _shape(own: dict[int, NDArray]) -> NDArray:
    return np.eye(next(iter(own.values())).shape[1])


def _is_valid(tilts: list[NDArray], maps: Maps) -> bool:
    """Exactly."""
    exact = [rational_matrix(tilt.tolist()) for tilt in tilts]
    for own in maps.values():
        first, *rest = (t.transpose() * exact[v] * t for v, t in own.items())
        if not is_semidefinite(sum(rest, first)):
            return False
    return True
