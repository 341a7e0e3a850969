"""A lower bound on D − D₀ that is a sum over the eigenpairs of each Γ, and tight at Γ₀.

For nodes 0 = t₀ < t₁ < …, D(Γ) is the sum of the steps D(Γ + tᵢ) − D(Γ + tᵢ₊₁), and D at the last
node. If M ⪯ diag(size) at Γ = 0, each is convex in N = ⊕ (Γ + p)⁻¹, for poles p ≤ 1/size + tᵢ.
So each lies above its tangent in N. The sum is exact, so there is no quadrature error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Balls, joined, spectral_bound
from pyvarcomp.provers.local.gram import Gram
from pyvarcomp.provers.local.projection import Projection, is_below
from pyvarcomp.provers.proof import Deadline

_ENTRIES_AT_ONCE = 300_000


@dataclass(frozen=True, eq=False)
class Sizes:
    """What floats choose for the determinant. Any choice is sound, once it is checked."""

    rotations: dict[int, NDArray]  # of some terms' levels; nearly orthogonal
    sizes: list[NDArray]  # one for each turned level; few are distinct
    nodes: NDArray  # t₁, t₂, …

    def turned(self, gram: Gram) -> Gram:
        """Rotating a term's levels leaves I ⊗ Γ, and so D, as it is."""
        if gram.shape.lead in self.rotations:
            gram = gram.without_lead()
        return gram.with_levels_turned({a: _orthogonal(r) for a, r in self.rotations.items()})


@dataclass(frozen=True, eq=False)
class Tangents:
    """A term's share: constant + Σ over its eigenpairs of v′[Σ weight·(1/(a + p) − 1/(γ + p))]v.

    The exact weights are positive semidefinite, so the bracket is concave and rises with γ.
    Any *anchor* a gives the same bound; near Γ₀'s largest eigenvalue, it gives the narrowest balls.
    """

    poles: NDArray
    weights: Balls  # poles × width × width
    anchor: float
    constant: Balls


def tangents_of(
    gram: Gram, gammas: Sequence[Balls], chosen: Sizes, deadline: Deadline
) -> list[Tangents] | None:
    gram = chosen.turned(gram)
    if not (np.diff(chosen.nodes, prepend=0.0) > 0).all():
        return None
    if not is_below(gram, [Balls.exact(np.zeros(g.shape)) for g in gammas], chosen.sizes):
        return None
    classes = [np.unique(sizes) for sizes in chosen.sizes]
    members = [(c[:, None] == s).astype(float) for c, s in zip(classes, chosen.sizes, strict=True)]
    count = max(1, _ENTRIES_AT_ONCE // gram.shape.entries)
    sums = []
    for nodes in [np.zeros(1), *np.split(chosen.nodes, range(count, len(chosen.nodes), count))]:
        deadline.check()
        sums.append(_class_sums(gram, gammas, nodes, members))
    nodes = np.r_[0.0, chosen.nodes]
    return [
        _tangents(gammas[a], joined([each[a] for each in sums]), classes[a], nodes)
        for a in gram.shape.terms
    ]


def _orthogonal(rotation: NDArray) -> Balls:
    """An exactly orthogonal matrix, R's polar factor, lies within ‖R′R − I‖ of R."""
    distance = spectral_bound(Balls.exact(rotation.T) @ rotation - np.eye(len(rotation)))
    return Balls(rotation, np.full(rotation.shape, distance))


def _class_sums(
    gram: Gram, gammas: Sequence[Balls], nodes: NDArray, members: list[NDArray]
) -> list[Balls]:
    """Σ Mⱼⱼ(Γ₀ + t) over each class of levels: nodes × classes × width²."""
    shifted = [gamma + nodes[:, None, None] * np.eye(len(gamma)) for gamma in gammas]
    projection = Projection(gram, shifted, without_fixed=not gram.shape.model.reml)
    blocks = (projection.blocks(a, is_definite=bool(nodes[0])) for a in gram.shape.terms)
    return [m @ b.reshape(len(nodes), m.shape[1], -1) for m, b in zip(members, blocks, strict=True)]


def _tangents(gamma: Balls, sums: Balls, sizes: NDArray, nodes: NDArray) -> Tangents:
    """A step's gradient in Γ is M(tᵢ) − M(tᵢ₊₁). In N it is −N₀⁻¹·that·N₀⁻¹."""
    width = len(gamma)
    steps = joined([sums[:-1] - sums[1:], sums[-1:]]).reshape(-1, width, width)
    poles = (1.0 / Balls.exact(sizes) + nodes[:, None]).lower.ravel()
    shifted = gamma + poles[:, None, None] * np.eye(width)
    half = shifted @ steps
    anchor = float(max(0.0, gamma.mid.diagonal().max()))
    below = (anchor * np.eye(width) - gamma) / (Balls.exact(poles) + anchor)[:, None, None]
    return Tangents(poles, half @ shifted, anchor, constant=(half * below).sum())
