"""A neighbourhood's tilt at the cost of a logarithm: docs/method/ridge.md.

With Λ ⪯ S₊ − S₋, the tilt says Q₊ ≥ Q₋, for Q = Σ ⟨S, Γ + c⟩ + h and h₋ − h₊ = Σ c·tr(S₊ − S₋).
Each Q/Q₀ is some u′Xu, and 1 − u′X⁻¹u ≤ log u′Xu ≤ tr φ(X) + 1 − u′X⁻¹u. With s = Q₊₀ and
ρ = s/Q₋₀,

    0 ≥ s·log(Q₋/Q₊) ≥ Σ [⟨Σ₀(S₊ − ρS₋)Σ₀, (Γ + c)⁻¹⟩ − s·tr φ(X)] + h₊ − ρh₋ − s·log ρ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Array, Balls, block_diagonal, is_positive_definite, log
from pyvarcomp.provers.spectral.curves import Curves
from pyvarcomp.provers.spectral.setting import Setting

_MARGIN = 1e-7


@dataclass(frozen=True, eq=False)
class Tilt:
    """Any share of it may be added to a stage, but for the first, which has κ = 0."""

    roots: dict[int, tuple[NDArray, NDArray]]  # of S₊ and S₋, for each view that has a tilt
    functions: dict[int, Balls]
    constant: Balls


def tilt_of(setting: Setting, curves: Sequence[Curves]) -> Tilt | None:
    if not (roots := _roots(setting, curves)):
        return None
    rising, falling = ({v: Balls.exact(r[i]) @ r[i].T for v, r in roots.items()} for i in (0, 1))
    differences: list[Array] = [
        rising[v] - falling[v] if v in roots else np.zeros(gamma.shape)
        for v, gamma in enumerate(setting.gammas)
    ]
    for term, tilt in enumerate(setting.near.tilts):
        is_touched = tilt.any() or any(term in setting.views[v].terms for v in roots)
        if is_touched and not is_positive_definite(setting.pulled_back(differences, term) - tilt):
            return None
    shift: Array = sum(
        (differences[v] * np.eye(len(rising[v]))).sum() * curves[v].pole for v in roots
    )
    spare = max(0.0, -float(shift.lower)) + _MARGIN  # h₊
    above = sum((rising[v] * curves[v].centre).sum() for v in roots) + spare
    share: Array = above / (
        sum((falling[v] * curves[v].centre).sum() for v in roots) + shift + spare
    )

    def function(v: int, own: Curves) -> Balls:
        gained, owed = (own.centre @ each[v] @ own.centre for each in (rising, falling))
        shifted = Balls.exact(own.gammas) + own.pole
        return gained * own.inverses - owed * share / shifted - own.growth * above

    growth = sum(curves[v].growth_constant for v in roots)
    constant = spare - share * (shift + spare) + above * (growth - log(share))
    return Tilt(roots, {v: function(v, curves[v]) for v in roots}, constant)


def _roots(setting: Setting, curves: Sequence[Curves]) -> dict[int, tuple[NDArray, NDArray]]:
    """Each whole view's tilt is parted by its signs relative to Σ₀, which makes s least."""
    roots, tilts = {}, setting.near.tilts
    for v, (view, basis) in enumerate(zip(setting.views, setting.bases, strict=True)):
        if tilts and view.is_whole and any(tilts[a].any() for a in view.terms):
            root = basis @ (own := np.linalg.cholesky(curves[v].centre.mid))
            values, vectors = np.linalg.eigh(
                root.T @ block_diagonal([tilts[a] for a in view.terms]) @ root
            )
            vectors, values = np.linalg.solve(own.T, vectors), values + _MARGIN
            roots[v] = vectors * np.sqrt(values.clip(0)), vectors * np.sqrt((-values).clip(0))
    return roots
