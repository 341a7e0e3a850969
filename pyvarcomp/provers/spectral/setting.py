"""The model of the views at Γ₀, and its links to the original terms and to the neighbourhood."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import (
    Balls,
    block_diagonal,
    inverse,
    is_positive_definite,
    joined,
    solved,
    square_root,
)
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.derivatives import Derivatives
from pyvarcomp.provers.local.gram import Gram
from pyvarcomp.provers.neighbourhood.prove import Neighbourhood
from pyvarcomp.provers.spectral.nests import Nest, centred, centred_null_space
from pyvarcomp.provers.spectral.null_space import Noise, Vector, patterns_of
from pyvarcomp.provers.spectral.views import View


class Setting:
    """`gram` and `null_vectors` are those of the views. Only plain views have nests."""

    def __init__(
        self,
        near: Neighbourhood,
        views: Sequence[View],
        gram: Gram,
        null_vectors: list[Vector],
        nests: Sequence[Nest] = (),
    ) -> None:
        self.near, self.views, self.null_vectors, self.nests = near, views, null_vectors, nests
        roots = [
            view.mixing @ block_diagonal([near.roots[a] for a in view.terms]) for view in views
        ]
        spanning, nullity = null_vectors, len(null_vectors)
        if nests:
            spanning, nullity = centred_null_space(gram.shape.model, nests, null_vectors)
            gram = centred(gram, nests)
        for nest in nests:
            share = nest.mixing @ roots[nest.child] / square_root(nest.count)
            roots[nest.parent] = joined([roots[nest.parent], share], 1)
        self.bases = [_basis(gram.rough.own_blocks(v), root.mid) for v, root in enumerate(roots)]
        self._backs = [inverse(Balls.exact(basis)) for basis in self.bases]
        roots = list(map(solved, self.bases, roots))
        self.gram, self.gammas = gram.in_bases(self.bases), [root @ t(root) for root in roots]
        self.at_centre = Derivatives(self.gram, self.gammas)
        self.noise = Noise(self.gram, nullity)
        self.patterns = patterns_of(spanning, gram.shape)
        self.has_multipliers = not all(view.is_whole and len(view.terms) == 1 for view in views)

    @cached_property
    def multipliers(self) -> list[NDArray]:
        """The views' gradients, less the model's own, so that they pull back to almost 0."""
        if not self.has_multipliers:
            return [np.zeros(gamma.shape) for gamma in self.gammas]
        gradients, multipliers = [gradient.mid for gradient in self.at_centre.gradients], []
        for view, basis, gradient in zip(self.views, self.bases, gradients, strict=True):
            if view.is_whole:
                own = block_diagonal([self.pulled_back(gradients, a).mid for a in view.terms])
                gradient = gradient - basis.T @ own @ basis
            multipliers.append((gradient + gradient.T) / 2 + 1e-8 * np.eye(len(basis)))
        return multipliers

    def are_multipliers_valid(self) -> bool:
        """Σ ⟨Λ, Γ̃⟩ is Σ ⟨T′ΛT, Γ⟩, which is not negative if each term's sum is definite."""
        pulled = (self.pulled_back(self.multipliers, a) for a in range(len(self.near.roots)))
        return not self.has_multipliers or all(map(is_positive_definite, pulled))

    def children(self, parent: int) -> list[tuple[int, Balls, float]]:
        """Each view that is nested in this one, with T in their bases, and n."""
        return [
            (
                nest.child,
                self._backs[parent] @ nest.mixing @ self.bases[nest.child],
                float(nest.count),
            )
            for nest in self.nests
            if nest.parent == parent
        ]

    def spreads(self, v: int, poles: Sequence[float]) -> list[dict[int, Balls]]:
        """For each term of a whole view: what some views' Γ̃₀ + c are to its δ.

        δ is a block of the view's own δ̃, less its children's Σ T·δ̃·T′/n. The matrices are in the
        neighbourhood's coordinates.
        """

        def centre(w: int) -> Balls:
            return self.gammas[w] + poles[w] * np.eye(len(self.gammas[w]))

        view = self.views[v]
        centres = {v: centre(v)} | {w: m @ centre(w) @ t(m) / n for w, m, n in self.children(v)}
        changes = (
            inverse(Balls.exact(self.near.bases[a])) @ self.bases[v][view.span(a)]
            for a in view.terms
            if view.is_whole
        )
        return [{w: b @ each @ t(b) for w, each in centres.items()} for b in changes]

    def pulled_back(self, matrices: Sequence[NDArray], term: int) -> Balls:
        """Σ T′·matrix·T over the views of a term."""
        total = Balls.exact(0.0)
        for view, back, matrix in zip(self.views, self._backs, matrices, strict=True):
            if term in view.terms:
                mixing = back @ view.mixing[:, view.span(term)]
                total = t(mixing) @ matrix @ mixing + total
        return total


def _basis(blocks: NDArray, root: NDArray) -> NDArray:
    """A basis in which the groups' Z′WZ are as near as can be to multiples of I (Tyler's shape).

    Γ₀ is diagonal in it, which keeps the balls narrow.
    """
    basis = np.eye(blocks.shape[-1])
    for _ in range(3):
        turned = basis.T @ blocks @ basis
        sizes = np.trace(turned, axis1=1, axis2=2)
        shape = (turned / np.maximum(sizes, 1e-300)[:, None, None]).mean(axis=0)
        values, vectors = np.linalg.eigh(shape)
        basis = basis @ vectors / np.sqrt(np.maximum(values, 1e-12))
    basis = basis @ np.linalg.svd(np.linalg.solve(basis, root))[0]
    return basis / math.sqrt(
        max(np.trace(basis.T @ blocks.mean(axis=0) @ basis) / len(basis), 1e-12)
    )
