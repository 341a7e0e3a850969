"""The criterion's first two derivatives in the entries of Γ.

With Δ = ⊕ I ⊗ δ, and y scaled so that r² = ν, the criterion changes by

    ⟨Λ, δ⟩ − tr (MΔ)²/2 + (Δs)′M(Δs) − (s′Δs)²/2ν + …,      Λ = Σⱼ (Mⱼⱼ − sⱼsⱼ′).

The *parameters* are the entries of each δ on and below its diagonal.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Array, joined
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.gram import Gram, flat
from pyvarcomp.provers.local.projection import Projection


@cache
def units(width: int) -> NDArray:
    """The matrix δ of each parameter.

    >>> units(2)[1].tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """
    rows, columns = np.tril_indices(width)
    matrices = np.zeros((len(rows), width, width))
    matrices[range(len(rows)), rows, columns] = matrices[range(len(rows)), columns, rows] = 1
    return matrices


def paired(matrix: Array) -> Array:
    """⟨matrix, δ⟩ for each parameter's δ."""
    width = matrix.shape[-1]
    return matrix.reshape(*matrix.shape[:-2], width**2) @ units(width).reshape(-1, width**2).T


def moved(vectors: Array) -> Array:
    """δ·v for each parameter's δ and each row v: levels × width × parameters."""
    levels, width = vectors.shape
    return (vectors @ units(width).T.reshape(width, -1)).reshape(levels, width, len(units(width)))


class Expansion(NamedTuple):
    """The forms of `Derivatives`, in the parameters."""

    nu: int
    gradient: Array
    determinant_curvature: Array
    residual_slope: Array
    residual_curvature: Array
    score_norm: Array  # s′s


class Derivatives:
    def __init__(self, gram: Gram, gammas: Sequence[Array]) -> None:
        self.shape = gram.shape
        self.for_residual = self.for_determinant = Projection(gram, gammas)
        if not self.shape.model.reml:
            self.for_determinant = Projection(gram, gammas, without_fixed=True)

    @cached_property
    def scale(self) -> Array:
        """ν/r²: it multiplies each product of two scores."""
        return float(self.shape.model.nu) / self.for_residual.residual

    @cached_property
    def blocks(self) -> list[Array]:
        return [self.for_determinant.blocks(a) for a in self.shape.terms]

    @cached_property
    def scores(self) -> list[Array]:
        return [self.for_residual.scores(a) for a in self.shape.terms]

    @cached_property
    def score_squares(self) -> list[Array]:
        """Σⱼ sⱼsⱼ′."""
        return [t(scores) @ scores * self.scale for scores in self.scores]

    @cached_property
    def gradients(self) -> list[Array]:
        """Λ."""
        pairs = zip(self.blocks, self.score_squares, strict=True)
        return [blocks.sum(0) - squares for blocks, squares in pairs]

    @cached_property
    def residual_slope(self) -> Array:
        """s′Δs, as a linear form."""
        return joined([paired(squares) for squares in self.score_squares])

    @cached_property
    def residual_curvature(self) -> Array:
        """(Δs)′M(Δs), as a quadratic form."""
        vectors = self.shape.stacked([moved(scores) for scores in self.scores])
        return self.for_residual.form(*vectors) * self.scale

    @cached_property
    def determinant_curvature(self) -> Array:
        """tr (MΔ)², as a quadratic form."""
        terms = self.shape.terms
        upper = {(a, b): self._trace_form(a, b) for a in terms for b in terms if a <= b}
        return joined(
            [joined([upper[a, b] if a <= b else t(upper[b, a]) for b in terms], 1) for a in terms]
        )

    @property
    def expansion(self) -> Expansion:
        return Expansion(
            self.shape.model.nu,
            joined([paired(gradient) for gradient in self.gradients]),
            self.determinant_curvature,
            self.residual_slope,
            self.residual_curvature,
            sum((each * np.eye(len(each))).sum() for each in self.score_squares),
        )

    def _trace_form(self, a: int, b: int) -> Array:
        """Σ M[pi, qk]·M[pj, ql]·δ[i, j]·δ′[k, l], over the levels p of a and q of b."""
        shape, projection = self.shape, self.for_determinant
        (levels, width), (other_levels, other_width) = shape.size(a), shape.size(b)
        if a == b == shape.lead:
            own, left, right = projection.lead_factors
            sums = _squares(self.blocks[a]) - _squares(own - self.blocks[a])
            sums = sums + _squares(left) @ t(_squares(right))
        elif b == shape.lead:
            return t(self._trace_form(b, a))
        else:
            rows = flat(projection.across) if a == shape.lead else projection.rest[shape.spans[a]]
            pairs = rows[:, shape.spans[b]].reshape(levels, width, other_levels, other_width)
            sums = _squares(pairs.swapaxes(1, 2).reshape(-1, width, other_width))
        first, second = (units(k).reshape(-1, k * k) for k in (width, other_width))
        return first @ sums @ second.T


def _squares(matrices: Array) -> Array:
    """Σ A ⊗ A over a stack of matrices."""
    count, rows, columns = matrices.shape
    vectors = matrices.reshape(count, rows * columns)
    sums = (t(vectors) @ vectors).reshape(rows, columns, rows, columns)
    return sums.swapaxes(1, 2).reshape(rows**2, columns**2)
