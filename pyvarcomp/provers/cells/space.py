"""Cells of the parameter space, and their vertices.

A scalar term has one axis, t ≥ 0. A 2 × 2 block has the axes t, m, s and a chart:

    Γ = t·vv′ + s·ee′,   with v = (1, m), e = (0, 1) in chart 0, and v = (m, 1), e = (1, 0) in 1.

Pivoting on the larger diagonal entry puts every Γ in some chart, with |m| ≤ 1 and 0 ≤ s ≤ t.
A wider block has no axes: it ranges over its whole cone. A term held at 0 has none either.
See "A correlated 2 × 2 block" in docs/method/cells.md.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.factor import TINY, Points
from pyvarcomp.provers.cells.layout import Layout

LOW, APEX, HIGH = 0.0, 0.5, 1.0


class BlockAxes(NamedTuple):
    """Where a block's coordinates stand among a point's."""

    t: int
    m: int
    s: int
    chart: int


@dataclass(frozen=True)
class Cells:
    low: Floats  # cells × axes
    high: Floats

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, rows: Any) -> "Cells":
        return Cells(self.low[rows], self.high[rows])


class Space:
    def __init__(self, layout: Layout, terms: tuple[int, ...]) -> None:
        self.layout, self.terms = layout, terms
        self.scalars: dict[int, int] = {}  # term → its axis
        self.blocks: dict[int, BlockAxes] = {}
        kinds = ""
        for term in terms:
            if (width := layout.terms[term].width) == 1:
                self.scalars[term] = len(kinds)
                kinds += "t"
            elif width == 2:
                self.blocks[term] = BlockAxes(*range(len(kinds), len(kinds) + 4))
                kinds += "tmsc"
        self.t_axes = self.scalars | {term: block.t for term, block in self.blocks.items()}
        self.kinds = np.array(list(kinds), str)
        self.is_variance = (self.kinds == "t") | (self.kinds == "s")
        self._ends = [{"m": (LOW, HIGH, APEX), "c": (LOW,)}.get(k, (LOW, HIGH)) for k in kinds]

    @property
    def vertex_count(self) -> int:
        return 2 ** len(self.scalars) * 12 ** len(self.blocks)

    @property
    def has_axes_for_all(self) -> bool:
        return len(self.t_axes) == len(self.terms)

    def corners(self) -> Floats:
        """Where each vertex of a cell sits along each axis."""
        return np.array(list(product(*self._ends)), float).reshape(self.vertex_count, -1)

    def roots(self) -> Cells:
        """The whole space: one cell for each choice of charts."""
        charts = np.array(list(product((0.0, 1.0), repeat=len(self.blocks))))
        low = np.tile(np.where(self.kinds == "m", -1.0, 0.0), (len(charts), 1))
        high = np.tile(np.where(self.kinds == "m", 1.0, np.inf), (len(charts), 1))
        low[:, self.kinds == "c"] = high[:, self.kinds == "c"] = charts
        return Cells(low, high)

    def halves(self, cells: Cells, axes: NDArray, cuts: Floats) -> Cells:
        """Each cell's two parts, in turn, trimmed to s ≤ t. A trimmed part is never empty."""
        low, high = np.repeat(cells.low, 2, axis=0), np.repeat(cells.high, 2, axis=0)
        rows = 2 * np.arange(len(cells))
        if len(cells):
            high[rows, axes] = low[rows + 1, axes] = cuts
        for block in self.blocks.values():
            low[:, block.t] = np.maximum(low[:, block.t], low[:, block.s])
            high[:, block.s] = np.minimum(high[:, block.s], high[:, block.t])
        return Cells(low, high)

    def vertices(self, cells: Cells, corners: Floats) -> Floats:
        """Points whose convex hull lies below the cell: cells × vertices × axes."""
        bounded = self._without_far_ends(cells)
        vertices = np.where(corners == HIGH, bounded.high[:, None], bounded.low[:, None])
        for block in self.blocks.values():
            half_arc = (bounded.high[:, block.m, None] - bounded.low[:, block.m, None]) / 2
            _move_to_apex(vertices, corners[:, block.m] == APEX, block, half_arc)
            vertices[..., block.m] *= vertices[..., block.t] > 0  # at t = 0 every m is one point
        return vertices + 0.0  # −0 would be another key to the memo

    def _without_far_ends(self, cells: Cells) -> Cells:
        """D rises with an unbounded term, and u′Vu ignores it, so it stays at its lowest values."""
        is_far = np.isinf(cells.high)
        for block in self.blocks.values():
            is_far[:, block.s] |= is_far[:, block.t]
        return Cells(cells.low, np.where(is_far, cells.low, cells.high))

    def deepest_apexes(self, cells: Cells) -> Floats:
        """Each cell's vertex that lies furthest outside the cone."""
        corner = [{"t": HIGH, "m": APEX}.get(kind, LOW) for kind in self.kinds]
        return self.vertices(cells, np.array([corner]))[:, 0]

    def square_roots(self, row: Floats) -> list[Floats]:
        """For each term, a Λ with ΛΛ′ = Γ at one point."""
        point, roots = self.points(row[None], 0), []
        for term in range(len(self.layout.terms)):
            scales = point.scales[0, self.layout.of_term[term]]
            mixing = point.mixing[term][0] if term in point.mixing else np.eye(len(scales))
            roots.append(mixing * np.sqrt(scales))
        return roots

    def unbounded_terms(self, point: Floats) -> tuple[int, ...]:
        axes = self.t_axes
        return tuple(term for term in self.terms if term not in axes or np.isinf(point[axes[term]]))

    def points(self, rows: Floats, wide_blocks: float) -> Points:
        """What `factorise` takes. A negative s is raised to 0, and must be corrected for."""
        of_term = self.layout.of_term
        scales, mixing = np.zeros((len(rows), len(self.layout.families))), {}
        for term in self.terms:
            if term in self.scalars:
                scales[:, of_term[term][0]] = rows[:, self.scalars[term]]
            elif term in self.blocks:
                t, m, s, chart = rows[:, self.blocks[term]].T
                scales[:, of_term[term]] = np.column_stack([t, s])
                # `spanned` is about the unmixed columns.
                m, chart = np.where(np.isinf(t), 0, [m, chart])
                entries = [np.where(chart, m, 1), chart, np.where(chart, 1, m), 1 - chart]
                mixing[term] = np.column_stack(entries).reshape(-1, 2, 2)
            else:
                scales[:, of_term[term]] = wide_blocks
        return Points(np.maximum(scales, TINY), mixing)


def _move_to_apex(vertices: Floats, apexes: NDArray, block: BlockAxes, half_arc: Floats) -> None:
    """From m = a to the apex of the triangle that holds the arc of vv′ for m in [a, b].

    The apex is vv′ − ee′·(b − a)²/4 at the middle m. Cuts in m are midpoints, so that is exact;
    rounding the apex's s down only widens the triangle.
    """
    drop = vertices[:, apexes, block.t] * half_arc**2
    lowered = vertices[:, apexes, block.s] - drop
    vertices[:, apexes, block.m] += half_arc
    vertices[:, apexes, block.s] = np.where(drop > 0, np.nextafter(lowered, -np.inf), lowered)
