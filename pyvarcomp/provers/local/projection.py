"""M = Z′PZ, s = Z′Py and r² = y′Py at one Γ, without forming M's rows for the lead term.

Adding a term's variance turns a Gram matrix G into (I + GΓ)⁻¹G. That is done for the lead term
level by level; then X is projected out; then it is done for all the other terms at once.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyvarcomp.numerics.ball_arrays import Array, Balls, inverse, is_positive_definite, joined
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.gram import Gram, flat


class Projection:
    """Each Γ may have leading axes, for many points at once.

    `without_fixed` takes V⁻¹ for P, as the determinant does under ML. `lead` replaces the lead
    term's Γ with one for each level.
    """

    def __init__(
        self, gram: Gram, gammas: Sequence[Array], without_fixed: bool = False, lead: Array = None
    ) -> None:
        self.shape = shape = gram.shape
        self.gammas, fixed = gammas, shape.fixed
        if lead is None:
            lead = (gammas[0][..., :1, :1] if shape.lead is None else gammas[shape.lead])[
                ..., None, :, :
            ]
        self.lead_pivots = np.eye(shape.lead_size[1]) + gram.own @ lead
        shrink = inverse(self.lead_pivots)
        self._own, tail = shrink @ gram.own, shrink @ gram.tail
        dense = gram.dense - t(flat(gram.tail)) @ flat(lead @ tail)

        self._tail, self._dense = tail[..., fixed:], dense[..., fixed:, fixed:]
        used = 0 if without_fixed else fixed
        self.fixed_pivot, self._fixed_tail = dense[..., :used, :used], tail[..., :used]
        self._fixed_left = self._fixed_tail
        if used:
            pivot, across = self.fixed_pivot, dense[..., :fixed, fixed:]
            if isinstance(pivot, Balls) and fixed > 1:
                # Any basis of X gives the same P. In this one a small pivot widens no other ball.
                turn = np.linalg.eigh(np.nan_to_num(pivot.mid))[1]
                pivot, across = t(turn) @ pivot @ turn, t(turn) @ across
                self._fixed_tail = _by_rows(self._fixed_tail, turn)
            self._fixed_left = _by_rows(self._fixed_tail, covariance := inverse(pivot))
            self._tail = self._tail - _by_rows(self._fixed_left, across)
            self._dense = self._dense - t(across) @ (covariance @ across)

    @cached_property
    def rest_pivot(self) -> Array:
        """I + ΓG over the rest."""
        return np.eye(self.shape.rest) + self.shape.times(self.gammas, self._dense)

    @cached_property
    def rest(self) -> Array:
        """M over the rest. Its last column holds s, and then r²."""
        return self._dense @ self._shrink if self.shape.spans else self._dense

    @cached_property
    def across(self) -> Array:
        """M's rows for the lead term and columns for the rest."""
        return _by_rows(self._tail, self._shrink) if self.shape.spans else self._tail

    @cached_property
    def lead_factors(self) -> tuple[Array, Array, Array]:
        """O, L and R, where M's block for the lead levels i and j is [i = j]·Oᵢ − LᵢRⱼ′."""
        if not self.shape.spans:
            return self._own, self._fixed_left, self._fixed_tail
        scaled = t(self.shape.times([t(gamma) for gamma in self.gammas], t(flat(self.across))))
        left = joined([self._fixed_left, scaled.reshape(*self.across.shape)], -1)
        return self._own, left, joined([self._fixed_tail, self._tail], -1)

    @property
    def residual(self) -> Array:
        return self.rest[..., -1, -1]

    def scores(self, term: int) -> Array:
        """s, as levels × width."""
        if term == self.shape.lead:
            return self.across[..., -1]
        return self.shape.by_level(self.rest[..., -1:], term)[..., 0]

    def blocks(self, term: int, is_definite: bool = False) -> Array:
        """M's diagonal blocks. A definite Γ allows a form that is accurate however large it is."""
        if term == self.shape.lead:
            own, left, right = self.lead_factors
            return own - left @ t(right)
        if not is_definite:
            return self.shape.blocks(self.rest, term)
        kept = np.eye(self.shape.size(term)[1]) - self.shape.blocks(self._shrink, term)
        return inverse(self.gammas[term])[..., None, :, :] @ kept

    def form(self, lead: Array, rest: Array) -> Array:
        """v′Mv for the vectors v of `Shape.stacked`."""
        own, left, right = self.lead_factors
        rows = flat(lead)
        form = t(rows) @ flat(own @ lead) - (t(rows) @ flat(left)) @ (t(flat(right)) @ rows)
        if not self.shape.spans:
            return form
        mixed = t(rows) @ flat(self.across) @ rest
        return form + mixed + t(mixed) + t(rest) @ self.rest @ rest

    @cached_property
    def _shrink(self) -> Array:
        return inverse(self.rest_pivot)


def _by_rows(by_level: Array, matrix: Array) -> Array:
    product = flat(by_level) @ matrix
    return product.reshape(*product.shape[:-2], *by_level.shape[-3:-1], matrix.shape[-1])


def is_below(gram: Gram, gammas: Sequence[Balls], sizes: Sequence[np.ndarray]) -> bool:
    """Is the determinant's M at Γ below the diagonal matrix that has one size for each level?

    M ≺ S⁻¹ says that V(Γ − S) is positive definite where the likelihood sees it, and that can be
    shown for the lead term first, and then for the rest.
    """
    shape, lead = gram.shape, None
    if shape.lead is not None:
        identity, size = np.eye(shape.lead_size[1]), sizes[shape.lead][:, None, None]
        own = inverse(identity + gram.own @ gammas[shape.lead]) @ gram.own
        if not is_positive_definite(size * identity - own):
            return False
        lead = gammas[shape.lead] - Balls.exact(identity) / size
    if not shape.spans:
        return True
    rest = Projection(gram, gammas, not shape.model.reml, lead).rest[:-1, :-1]
    diagonal = np.concatenate([np.repeat(sizes[a], shape.size(a)[1]) for a in shape.spans])
    return is_positive_definite(np.diag(diagonal) - rest)
