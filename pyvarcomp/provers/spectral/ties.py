"""What the centred model forgets: a parent's Γ is at least its children's share, Σ T·Γ·T′/n.

That matters where the parent's own covariance is singular at Γ₀. Let R = c − Σ c′·TT′/n ≻ 0, with a
pole c for the parent and c′ for each child. For any ξ and U, and V = Rξ + Σ T·U/n,

    ⟨VV′, (Γ + c)⁻¹⟩ ≤ ⟨ξξ′, R⟩ + Σ ⟨UU′, (Γ_child + c′)⁻¹⟩/n,

since v′A⁻¹v is the greatest 2v′x − x′Ax. The difference is added to the residual's bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.numerics.ball_arrays import Balls, is_positive_definite, joined
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.spectral.residual import Residual
from pyvarcomp.provers.spectral.setting import Setting


@dataclass(frozen=True, eq=False)
class Tie:
    """What floats choose for one parent. U is (Γ₀ + c′)T′ξ, which is tight at Γ₀."""

    parent: int
    root: NDArray  # ξ
    pole: float
    child_poles: dict[int, float]


def ties_for(setting: Setting, poles: Sequence[float]) -> list[Tie]:
    """ξξ′ cancels the parent's gradient, and the poles stay near the terms' own."""
    gradients, ties = [gradient.mid for gradient in setting.at_centre.gradients], []
    for parent in dict.fromkeys(nest.parent for nest in setting.nests[::-1]):
        values, vectors = np.linalg.eigh(gradients[parent])
        root, children = vectors * np.sqrt(values.clip(0)), setting.children(parent)
        for child, mixing, count in children:
            gradients[child] = gradients[child] + mixing.mid.T @ root @ root.T @ mixing.mid / count
        shares = sum(poles[w] * mixing.mid @ mixing.mid.T / n for w, mixing, n in children)
        excess = max(1.0, 1.001 * np.linalg.eigvalsh(shares)[-1] / poles[parent])
        child_poles = {w: poles[w] / excess for w, _, _ in children}
        ties.append(Tie(parent, root, poles[parent], child_poles))
    return ties


def tied(residual: Residual, setting: Setting, ties: Sequence[Tie]) -> Residual | None:
    poles, weights, owed = list(residual.poles), list(residual.weights), dict(residual.owed)
    constant = residual.constant
    for tie in ties:
        rest, pulled = Balls.exact(tie.pole * np.eye(len(tie.root))), Balls.exact(0.0)
        for child, mixing, count in setting.children(tie.parent):
            gamma, pole = setting.gammas[child], tie.child_poles[child]
            own = (gamma + pole * np.eye(len(gamma))) @ t(mixing) @ tie.root
            rest = rest - mixing @ t(mixing) * pole / count
            pulled = pulled + mixing @ own / count
            owed[child] = pole, own @ t(own) / count
        if not (is_positive_definite(rest) and min(tie.child_poles.values()) > 0):
            return None
        pulled = pulled + rest @ tie.root
        poles[tie.parent] = np.r_[poles[tie.parent], tie.pole]
        weights[tie.parent] = joined([weights[tie.parent], (pulled @ t(pulled))[None]])
        constant = constant - ((rest @ tie.root) * tie.root).sum()
    return replace(residual, poles=poles, weights=weights, owed=owed, constant=constant)
