"""The tree of cells, walked from the whole parameter space down, so that its leaves cover it.

A scalar term has the axis t ≥ 0. A 2 × 2 block has the axes t, m, s and a chart, with
Γ = t·vv′ + s·ee′: v = (1, m) and e = (0, 1) in chart 0, v = (m, 1) and e = (1, 0) in chart 1.
Pivoting on the larger diagonal entry puts every Γ in a chart, with |m| ≤ 1 and 0 ≤ s ≤ t.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pyvarcomp.verifier.claims import double, require, well_formed, whole
from pyvarcomp.verifier.elimination import block_directions
from pyvarcomp.verifier.intervals import Intervals, numbers

MAX_CELLS, MAX_VERTICES = 1_200_000, 1024


class _Cell(NamedTuple):
    low: list[float]
    high: list[float]


class _BlockAxes(NamedTuple):
    t: int
    m: int
    s: int
    chart: int


class Cover:
    """`low`, `high` and `tangents` have a row for each leaf. Wider blocks have no axes.

    A leaf that `is_spared` has no tangent: it is said to lie in a neighbourhood.
    """

    def __init__(self, widths: dict[int, int], listing: list[Any]) -> None:
        whole(len(listing), 0, MAX_CELLS, "the cells")
        self.widths = widths
        self.axes: dict[int, slice] = {}
        count, vertices = 0, 1
        for term, width in widths.items():
            if width <= 2:
                self.axes[term] = slice(count, count := count + width**2)
                vertices *= 2 if width == 1 else 12
        self.vertex_count = whole(vertices, 1, MAX_VERTICES, "the vertices of a cell")
        self._count = count
        self._blocks = [
            _BlockAxes(*range(axes.start, axes.stop))
            for term, axes in self.axes.items()
            if widths[term] == 2
        ]
        leaves = list(self._walk(listing))
        self.is_spared = np.array([node is None for node in listing if not isinstance(node, dict)])
        self.low, self.high, self.tangents = (
            np.array(leaves).reshape(len(leaves), 3, count).swapaxes(0, 1)
        )

    def _walk(self, listing: list[Any]) -> Iterator[tuple[list[float], ...]]:
        """Each node takes one waiting cell, and a cut returns its halves. None may be left."""
        waiting = list(self._whole_space())
        for node in listing:
            require(waiting, "the tree lists more cells than it has")
            cell = waiting.pop()
            if isinstance(node, dict):
                waiting += self._halves(cell, node)
            else:
                yield *cell, cell.low if node is None else self._tangent(cell, node)
        require(not waiting, "a cell is missing, so the cells do not cover the parameter space")

    def _whole_space(self) -> Iterator[_Cell]:
        """One cell for each choice of charts."""
        for charts in product((1.0, 0.0), repeat=len(self._blocks)):
            low, high = [0.0] * self._count, [math.inf] * self._count
            for block, chart in zip(self._blocks, charts, strict=True):
                low[block.m], high[block.m] = -1.0, 1.0
                low[block.chart] = high[block.chart] = chart
            yield _Cell(low, high)

    def _halves(self, cell: _Cell, node: dict[str, Any]) -> tuple[_Cell, _Cell]:
        """The upper and the lower, each trimmed to where s ≤ t."""
        low, high = cell
        axis, cut = whole(node["axis"], 0, self._count - 1, "an axis"), double(node["cut"])
        require(low[axis] < cut < high[axis], "a cut lies outside its cell")
        is_far_s = high[axis] == math.inf and any(axis == block.s for block in self._blocks)
        require(not is_far_s, "an unbounded block is cut along s")
        upper, lower = _Cell(list(low), list(high)), _Cell(list(low), list(high))
        upper.low[axis] = lower.high[axis] = cut
        for half, block in product((upper, lower), self._blocks):
            half.low[block.t] = max(half.low[block.t], half.low[block.s])
            half.high[block.s] = min(half.high[block.s], half.high[block.t])
        return upper, lower

    def _tangent(self, cell: _Cell, node: list[Any]) -> list[float]:
        """Any point is sound, if it is in the cell's chart and unbounded just where the cell is."""
        well_formed(isinstance(node, list) and len(node) == self._count, "a tangent point's length")
        tangent = [math.inf if x is None else double(x) for x in node]
        for block in self._blocks:  # an unbounded block's tangent has no direction
            is_far = cell.high[block.t] == math.inf
            chart = 0 if is_far else cell.low[block.chart]
            require(tangent[block.chart] == chart, "a tangent's chart is wrong")
            require(tangent[block.m] == 0 or not is_far, "a far tangent has a direction")
        is_matched = list(map(math.isinf, tangent)) == list(map(math.isinf, cell.high))
        require(is_matched, "a tangent point is not unbounded just where its cell is")
        return tangent

    def is_unbounded(self, term: int, points: Any) -> Any:
        if term not in self.axes:
            return np.ones(len(points), bool)
        return np.isinf(points[:, self.axes[term].start])

    def vertices(self, leaves: Any) -> dict[int, Any]:
        """For each term, leaves × vertices × (t, a, b, s, chart), or just t for a scalar term.

        The vertex is t·B(a, b) + s·ee′, with B(a, b) = vv′ − ee′·(b − a)²/4 at m = (a + b)/2. For m
        in [a, b], vv′ is a convex mix of B(a, a), B(a, b) and B(b, b). An unbounded term stays at
        its lowest t and s, since D rises with both.
        """
        options = []
        for term, axes in self.axes.items():
            low, high = self.low[leaves, axes].T, self.high[leaves, axes].T
            top = np.where(self.is_unbounded(term, self.high[leaves]), low, high)
            if len(low) == 1:
                options.append([low.T, top.T])
                continue
            ts, _, ss, charts = zip(low, top, strict=True)
            a, b = low[1], high[1]
            corners = product(ts, ((a, a), (a, b), (b, b)), ss)
            options.append([np.column_stack([t, *arc, s, charts[0]]) for t, arc, s in corners])
        by_term = zip(*product(*options), strict=True)
        return {
            term: np.stack(corners, axis=1)
            for term, corners in zip(self.axes, by_term, strict=True)
        }


def coordinates(corners: Any, quickly: bool) -> list[Any]:
    """t for a scalar term. For a block, (t, m, s) with t·vv′ + s·ee′ = t·B(a, b) + s₀·ee′."""
    if corners.shape[-1] == 1:
        return [numbers(corners[..., 0], quickly)]
    t, a, b, s = (numbers(corners[..., i], quickly) for i in range(4))
    half = numbers([0.5], quickly)
    return [t, (a + b) * half, s - t * ((b - a) * half) * ((b - a) * half)]


def matrices(corners: Any) -> Intervals:
    """Γ at each of a term's vertices."""
    t, *rest = coordinates(corners, True)
    if not rest:
        return t[..., None, None]
    v, e = block_directions(rest[0], corners[..., -1], True)
    gammas = numbers(np.zeros((*corners.shape[:-1], 2, 2)), True)
    for i, j in product(range(2), repeat=2):
        gammas[..., i, j] = t * v[i] * v[j] + rest[1] * e[i] * e[j]
    return gammas


def distinct(corners: dict[int, Any], shape: tuple[int, int]) -> tuple[dict[int, Any], Any]:
    """Neighbours share vertices: each one once, and which of them stands at each place."""
    table = np.dstack([np.zeros((*shape, 1)), *corners.values()])
    _, first, where = np.unique(table.reshape(-1, table.shape[2]), True, True, axis=0)
    listed = {term: rows.reshape(-1, rows.shape[2])[first] for term, rows in corners.items()}
    return listed, where.reshape(shape)
