"""The lower bound on a cell.

exp(D/ν) is concave and increasing in Γ. For any u with X′u = 0, 1/r² ≤ u′V(Γ)u/(u′y)², which is
affine in Γ, and constant along a term with Z′u = 0. A concave function over a positive affine one
is least at a vertex. With u = V⁻¹(y − Xβ̂) at a tangent point c, on the whole cell

    d ≥ min over vertices v of  D(v) + ν·log(r²(c) / (1 + Q(v)/r²(c))),   Q(v) = u′Z(Γᵥ − Γ_c)Z′u.

See "The bound on a cell" in docs/method/cells.md, and "The tangent" under "Rounding".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import ROUNDOFF
from pyvarcomp.provers.cells.arithmetic import DOUBLES, log
from pyvarcomp.provers.cells.factor import TINY
from pyvarcomp.provers.cells.space import Space

_LARGEST_EXTERIOR_NORM = 0.9  # below 1, V stays positive definite at an apex


class Tangents(NamedTuple):
    """The tangent points c, and what a downward-shifted factorisation found there."""

    points: Floats
    residual: Floats  # ρ ≤ r²(c)
    excess: Floats  # η², with r²(c) ≤ ρ + η²
    moments: Floats  # Σ over levels of s̃ₐ·s̃_b, for the computed spherical effects s̃


class _Entry(NamedTuple):
    """An entry in the upper triangle of E = d^−½·L⁻¹(Γᵥ − Γ_c)L⁻ᵀ·d^−½, the same at each level."""

    row: int
    column: int
    value: Floats
    summands: Floats  # the sum of their sizes, which bounds the rounding of `value`

    @property
    def copies(self) -> int:
        return 1 if self.row == self.column else 2


class Bound:
    def __init__(self, space: Space) -> None:
        self.space, self.nu = space, space.layout.statistics.model.nu
        layout = space.layout
        diagonal = layout.diagonal(DOUBLES)[0]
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
        for term, block in self.space.blocks.items():
            family_of_e = self.space.layout.of_term[term][1] - vertices[:, block.chart].astype(int)
            taken += np.maximum(-vertices[:, block.s, None], 0) * self._sizes[family_of_e]
        trace, norm = taken.T
        loss = trace / (1 - np.minimum(norm, _LARGEST_EXTERIOR_NORM))
        return np.where(norm < _LARGEST_EXTERIOR_NORM, loss, np.inf)

    def at_vertices(
        self, vertices: Floats, determinants: Floats, tangents: Tangents
    ) -> tuple[Floats, Floats]:
        """The bound at each vertex, −inf where there is none, and roughly what rounding cost it."""
        residual, excess = tangents.residual[:, None], tangents.excess[:, None]
        change, allowance = self._change_from_above(vertices, tangents)
        growth = _growth_from_above(change, residual, excess)
        bound = self._criterion_from_below(determinants, residual / growth)
        cost = -self.nu * np.log1p(-np.minimum((allowance + excess) / (residual * growth), 1))
        return bound, cost

    def _change_from_above(self, vertices: Floats, tangents: Tangents) -> tuple[Floats, Floats]:
        """At least Q = s′Es, and how much of that is allowance for error.

        The computed s̃ has |s̃ − s|² ≤ x̃′Mx̃ − r²(c) ≤ η², since M ⪰ diag(1/d). So
        Q ≤ s̃′Es̃ + 2η·|Es̃| + η²·‖E‖.
        """
        shape, eta_squared = vertices.shape[:2], tangents.excess[:, None]
        lengths = np.sqrt(np.diagonal(tangents.moments, axis1=1, axis2=2))  # |s̃| in each family
        form = np.zeros(shape)  # s̃′Es̃
        absolute_form, entry_rounding = np.zeros((2, *shape))  # |s̃|′|E||s̃|, and E's error in it
        image = np.zeros((len(lengths.T), *shape))  # at least |Es̃| in each family
        norm = np.zeros(shape)  # at least ‖E‖
        for entry in self._displacement(tangents.points[:, None], vertices):
            f, g, error = entry.row, entry.column, 16 * ROUNDOFF * entry.summands
            largest = np.abs(entry.value) + error
            largest_moment = entry.copies * (lengths[:, f] * lengths[:, g])[:, None]
            form += entry.copies * entry.value * tangents.moments[:, f, g, None]
            absolute_form += largest * largest_moment
            entry_rounding += error * largest_moment
            norm += entry.copies * largest
            for row, column in {(f, g), (g, f)}:
                image[row] += largest * lengths[:, column, None]
        sum_rounding = ROUNDOFF * (self.space.layout.random_columns + 32) * absolute_form
        first_order = 2 * np.sqrt(eta_squared * (image**2).sum(axis=0))
        allowance = entry_rounding + sum_rounding + first_order + eta_squared * norm
        return form + 1.001 * allowance, allowance

    def _criterion_from_below(self, determinants: Floats, residuals: Floats) -> Floats:
        """D + ν·log r², less the rounding of the logarithm and of the sum."""
        misfit = self.nu * log(residuals)
        rounding = 32 * ROUNDOFF * (np.abs(determinants) + np.abs(misfit) + self.nu)
        bound = determinants + misfit - rounding
        return np.where(np.isfinite(bound), bound, -np.inf)

    def rough_change(self, tangents: Floats, moments: Floats, vertices: Floats) -> Floats:
        """Q, with no account of rounding."""
        entries = self._displacement(tangents, vertices)
        parts = (e.copies * e.value * moments[..., e.row, e.column] for e in entries)
        return sum(parts, np.zeros(()))

    def _displacement(self, tangents: Floats, vertices: Floats) -> Iterator[_Entry]:
        """The entries of E. An unbounded term has no spherical effects, so its own do not count.

        In the frame (v_c, e) of the tangent point, a vertex's v is v_c + (m − m_c)·e.
        """
        for term, axis in self.space.t_axes.items():
            first = self.space.layout.of_term[term][0]
            t, t_c = vertices[..., axis], np.maximum(tangents[..., axis], TINY)
            yield _Entry(first, first, t / t_c - 1, t / t_c + 1)
            if block := self.space.blocks.get(term):
                s, s_c = vertices[..., block.s], np.maximum(tangents[..., block.s], TINY)
                turn, second = vertices[..., block.m] - tangents[..., block.m], first + 1
                across, along = t * turn / np.sqrt(t_c * s_c), t * turn * turn
                yield _Entry(first, second, across, np.abs(across))
                yield _Entry(second, second, (along + s) / s_c - 1, (along + np.abs(s)) / s_c + 1)


def _growth_from_above(change: Floats, residual: Floats, excess: Floats) -> Floats:
    """At least u′V(v)u/r²(c) = 1 + Q/r²(c), given that ρ ≤ r²(c) ≤ ρ + η²."""
    relative = np.maximum(change / residual, change / (residual + excess))
    return 1 + relative + 16 * ROUNDOFF * (1 + np.abs(relative))
