"""A parent's Γ is at least its children's share. With R = c − Σ c′·TT′/n ≻ 0 and V = Rξ + Σ TU/n,

0 ≥ ⟨VV′, (Γ + c)⁻¹⟩ − Σ ⟨UU′, (Γ_child + c′)⁻¹⟩/n − ⟨ξξ′, R⟩.
"""

from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.verifier.claims import (
    double,
    doubles,
    is_semidefinite,
    rational_matrix,
    require,
    whole,
)
from pyvarcomp.verifier.rationals import trace
from pyvarcomp.verifier.spectral.nests import Nest
from pyvarcomp.verifier.spectral.views import View


class Pull(NamedTuple):
    """⟨matrix, (Γ + pole)⁻¹⟩, for a semidefinite matrix."""

    matrix: fmpq_mat
    pole: float


class Ties:
    """What they add to the bound on r²: `constant`, and each view's `gained` less its `owed`."""

    def __init__(self, views: list[View], nests: list[Nest], listed: list[dict[str, Any]]) -> None:
        self.gained: list[list[Pull]] = [[] for _ in views]
        self.owed: list[list[Pull]] = [[] for _ in views]
        self.constant = arb(0)
        whole(len(listed), 0, len(views), "the ties")
        for evidence in listed:
            parent = whole(evidence["parent"], 0, len(views) - 1, "a tie's parent")
            self._add(views, parent, [nest for nest in nests if nest.parent == parent], evidence)

    def _add(
        self, views: list[View], parent: int, nests: list[Nest], evidence: dict[str, Any]
    ) -> None:
        width, pole = views[parent].term.width, double(evidence["pole"])
        root = rational_matrix(doubles(evidence["root"], (width, width), "a tie's root"))
        child_poles = doubles(evidence["child_poles"], (len(nests),), "a tie's poles").tolist()
        require(min(pole, *child_poles, 1) > 0, "a tie's pole is not positive")
        rest, pulled = rational_matrix(pole * np.eye(width)), fmpq_mat(width, width)
        for nest, own_pole in zip(nests, child_poles, strict=True):
            child = views[nest.child]
            shift = rational_matrix(own_pole * np.eye(child.term.width))
            own = (child.centre + shift) * nest.mixing.transpose() * root
            rest -= nest.share(shift)
            pulled += nest.mixing * own / nest.count
            self.owed[nest.child].append(Pull(own * own.transpose() / nest.count, own_pole))
        require(is_semidefinite(rest), "a tie's pole is below its children's share")
        pulled += rest * root
        self.gained[parent].append(Pull(pulled * pulled.transpose(), pole))
        self.constant -= trace(root.transpose() * rest * root)
