"""The lower bound on a cell.

exp(D/ν) is concave and increasing in Γ. For any u with X′u = 0, 1/r² ≤ u′V(Γ)u/(u′y)², which is
affine in Γ, and constant along a term with Z′u = 0. A concave function over a positive affine one
is least at a vertex. With u = V⁻¹(y − Xβ̂) at a tangent point c, on the whole cell

    d ≥ min over vertices v of  D(v) + ν·log(r²(c) / (1 + Q(v)/r²(c))),   Q(v) = u′Z(Γᵥ − Γ_c)Z′u.
"""

from typing import NamedTuple

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.arithmetic import ARITHMETICS, ROUNDOFF, log
from pyvarcomp.provers.cells.factor import TINY
from pyvarcomp.provers.cells.space import Space


class Tangents(NamedTuple):
    """The tangent points, and what a downward-shifted factorisation found there."""

    points: Floats
    residual: Floats
    excess: Floats
    moments: Floats


class Bound:
    def __init__(self, space: Space) -> None:
        self.space, self.nu = space, space.layout.statistics.model.nu
        layout = space.layout
        diagonal = layout.blocks(ARITHMETICS[0]).diagonal[0]
        # Over the levels of each family, Σ z′Wz and max z′Wz, rounded up.
        self._sizes = (1 + 2.0**-30) * np.array(
            [(diagonal[f.span].sum(), diagonal[f.span].max()) for f in layout.families]
        )

    def exterior_loss(self, vertices: Floats) -> Floats:
        """At most what D loses when each negative s, raised to 0, is put back; inf if V may fail.

        It takes Σ |s|·Z_eZ_e′ from V ⪰ W⁻¹. Relative to V that has trace at most Σ |s|·Σ z′Wz and
        norm x ≤ Σ |s|·max z′Wz, and log(1 − λ) ≥ −λ/(1 − x) for 0 ≤ λ ≤ x < 1.
        """
        taken = np.zeros((len(vertices), 2))
        for term, t in self.space.blocks.items():
            family = self.space.layout.of_term[term][1] - vertices[:, t + 3].astype(int)
            taken += np.maximum(-vertices[:, t + 2, None], 0) * self._sizes[family]
        trace, norm = taken.T
        return np.where(norm < 0.9, trace / (1 - np.minimum(norm, 0.9)), np.inf)

    def at_vertices(
        self, vertices: Floats, determinants: Floats, tangents: Tangents
    ) -> tuple[Floats, Floats]:
        """The bound at each vertex, −inf where there is none, and what rounding cost it.

        Q = s′Es, for the spherical effects s at c and E from `_displacements`. The computed s̃ has
        |s̃ − s|² ≤ x̃′Mx̃ − r²(c) ≤ η² = `excess`, since M ⪰ diag(1/d). So
        Q ≤ s̃′Es̃ + 2η·|Es̃| + η²·‖E‖.
        """
        residual, excess = tangents.residual[:, None], tangents.excess[:, None]
        norms = np.sqrt(np.diagonal(tangents.moments, axis1=1, axis2=2))
        change, size, rounding, largest = np.zeros((4, *determinants.shape))
        images = np.zeros((len(norms.T), *determinants.shape))
        for f, g, entry, magnitude in self._displacements(tangents.points[:, None], vertices):
            both = 1 + (f != g)
            change += both * entry * tangents.moments[:, f, g, None]
            weight = both * (norms[:, f] * norms[:, g])[:, None]
            error = 16 * ROUNDOFF * magnitude
            entry = np.abs(entry) + error
            size += entry * weight
            rounding += error * weight
            largest += both * entry
            for row, column in {(f, g), (g, f)}:
                images[row] += entry * norms[:, column, None]
        rounding += ROUNDOFF * (self.space.layout.random_columns + 32) * size
        slack = rounding + 2 * np.sqrt(excess * (images**2).sum(axis=0)) + excess * largest
        change += 1.001 * slack
        # r²(c) lies between `residual` and `residual + excess`.
        relative = np.maximum(change / residual, change / (residual + excess))
        divisor = 1 + relative + 16 * ROUNDOFF * (1 + np.abs(relative))
        term = self.nu * log(residual / divisor)
        bound = (
            determinants + term - 32 * ROUNDOFF * (np.abs(determinants) + np.abs(term) + self.nu)
        )
        cost = -self.nu * np.log1p(-np.minimum((slack + excess) / (residual * divisor), 1))
        return np.where(np.isfinite(bound), bound, -np.inf), cost

    def rough_change(self, tangents: Floats, moments: Floats, vertices: Floats) -> Floats:
        """Q, with no account of rounding."""
        displacements = self._displacements(tangents, vertices)
        parts = ((1 + (f != g)) * entry * moments[..., f, g] for f, g, entry, _ in displacements)
        return sum(parts, np.zeros(()))

    def _displacements(self, tangents: Floats, vertices: Floats) -> list:
        """The entries of E = d^−½·L⁻¹(Γᵥ − Γ_c)L⁻ᵀ·d^−½, each with the size of what it sums.

        An unbounded term has s = 0, so its entries do not count.
        """
        of_term, entries = self.space.layout.of_term, []
        for term, axis in (self.space.scalars | self.space.blocks).items():
            f = of_term[term][0]
            t, t_here = vertices[..., axis], np.maximum(tangents[..., axis], TINY)
            entries.append((f, f, t / t_here - 1, t / t_here + 1))
            if term in self.space.blocks:
                s, s_here = vertices[..., axis + 2], np.maximum(tangents[..., axis + 2], TINY)
                turn = vertices[..., axis + 1] - tangents[..., axis + 1]
                across, along = t * turn / np.sqrt(t_here * s_here), t * turn * turn
                entries.append((f, f + 1, across, np.abs(across)))
                entries.append(
                    (f + 1, f + 1, (along + s) / s_here - 1, (along + np.abs(s)) / s_here + 1)
                )
        return entries
