"""Where to put a cell's tangent, and where to cut it. Any choice is sound."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.bound import Bound
from pyvarcomp.provers.cells.factor import TINY
from pyvarcomp.provers.cells.space import APEX, HIGH, LOW, BlockAxes, Cells, Space

_LARGEST_CUT = 2.0**160
_NARROWEST = 2.0**-40
_NEARBY = 0.7  # of the way from a cell's middle to its end


@dataclass(frozen=True)
class Vertices:
    """What is known at the vertices of some cells: each is cells × vertices × …"""

    points: Floats
    determinants: Floats  # lower bounds on D
    residuals: Floats
    moments: Floats
    values: Floats  # the criterion, roughly

    def __getitem__(self, cells: NDArray) -> "Vertices":
        return Vertices(*(getattr(self, field.name)[cells] for field in fields(self)))


@dataclass(frozen=True)
class Plan:
    tangents: Floats  # cells × axes
    positions: Floats  # of the tangents along each axis, from 0 to 1
    losses: Floats  # 2 × cells × axes: what a tangent at one end loses at the low, the high end
    pull: Floats  # cells × axes: roughly what r² has still to lose along an unbounded axis


class Strategy:
    def __init__(self, space: Space, bound: Bound) -> None:
        self.space, self._bound, self.corners = space, bound, space.corners()
        index = {tuple(corner): v for v, corner in enumerate(self.corners.tolist())}
        self._is_apex = (self.corners == APEX).any(axis=1)
        # ends[side][v, j] is the vertex v, moved along axis j to that side.
        self._ends = np.array(
            [
                [
                    [index.get((*c[:j], side, *c[j + 1 :]), v) for j in range(len(c))]
                    for c, v in index.items()
                ]
                for side in (LOW, HIGH)
            ],
            np.intp,
        ).reshape(2, *self.corners.shape)

    def plan(self, cells: Cells, vertices: Vertices) -> Plan:
        """Lean the tangent towards the low vertices, which have the least to spare.

        Along an axis a tangent at x loses about a·x² at the low end and b·(1 − x)² at the high end.
        """
        rows = np.arange(len(cells))[:, None]
        values = np.where(self._is_apex, np.inf, vertices.values)
        lowest = values.argmin(axis=1)
        here = self._ends[:, lowest]
        there = here[::-1]
        change = self._bound.rough_change(
            vertices.points[rows, there], vertices.moments[rows, there], vertices.points[rows, here]
        )
        residual = vertices.residuals[rows, there]
        ratio = vertices.residuals[rows, here] * (residual + change) / residual**2
        losses = np.maximum(np.nan_to_num(self._bound.nu * np.log(ratio), nan=1.0), 1e-14)
        # Noise can pass for a loss on a narrow cell, where the true one is at most this.
        most = self._bound.nu * (cells.high / cells.low - 1) ** 2
        losses = np.where(self.space.is_variance & (most < losses), most + 1e-300, losses)
        low, high = (
            np.where(self.corners == side, values[:, :, None], np.inf).min(axis=1)
            for side in (LOW, HIGH)
        )
        positions = np.nan_to_num((losses[1] - (high - low)) / losses.sum(axis=0), nan=0.5)
        # Coarse positions let unbounded cells share their tangents, which can be dear.
        is_far = np.isinf(cells.high).any(axis=1, keepdims=True)
        positions = np.clip(np.where(is_far, np.rint(4 * positions) / 4, positions), 2.0**-8, 1)
        pull = np.zeros(cells.low.shape)
        for term, axis in self.space.t_axes.items():
            f, t = self.space.layout.of_term[term][0], np.maximum(cells.low[:, axis], TINY)
            pull[:, axis] = vertices.moments[rows[:, 0], lowest, f, f] * (1 + t) / t
        return Plan(self._tangents(cells, positions), positions, losses, np.nan_to_num(pull))

    def _tangents(self, cells: Cells, positions: Floats) -> Floats:
        low, high = self._stretched(cells.low), self._stretched(cells.high)
        tangents = low + positions * (high - low)
        tangents = np.where(self.space.is_variance, np.expm1(tangents), tangents)
        # Few digits keep the certificate short.
        digits = 10.0 ** np.ceil(
            3.5 - np.log10(np.minimum(cells.high - cells.low, 1 + np.abs(tangents)))
        )
        tangents = np.where(np.isfinite(digits), np.rint(tangents * digits) / digits, cells.low)
        tangents[np.isinf(cells.high)] = np.inf
        for block in self.space.blocks.values():
            tangents[np.isinf(cells.high[:, block.t]), block.m : block.chart + 1] = 0, np.inf, 0
        return tangents + 0.0

    def _stretched(self, points: Floats) -> Floats:
        return np.where(self.space.is_variance, np.log1p(points), points)

    def cuts(
        self, cells: Cells, vertices: Vertices, plan: Plan, bounds: Floats
    ) -> tuple[NDArray, Floats, NDArray]:
        """The axis that costs the worst vertex most, the cut, and whether any cut is left."""
        rows, worst = np.arange(len(cells)), bounds.argmin(axis=1)
        corner = self.corners[worst]
        distance = corner - plan.positions
        scores = np.where(distance < 0, *plan.losses) * distance**2 + 0.02 * plan.losses.min(axis=0)
        is_unbounded = np.isinf(cells.high)
        for block in self.space.blocks.values():
            scores[is_unbounded[:, block.t], block.m] = 0
            is_unbounded[:, block.s] = False
        scores[np.isinf(cells.high)] = 0
        lost = np.nan_to_num(vertices.values[rows, worst] - bounds[rows, worst], posinf=1e9)
        pull = np.where(is_unbounded, plan.pull + 1e-300, 0)
        unexplained = np.maximum(lost - scores.sum(axis=1), 1e-12)[:, None]
        scores += np.where(
            is_unbounded & (pull == pull.max(axis=1, initial=0)[:, None]), unexplained, 0
        )
        for block in self.space.blocks.values():
            ends = vertices.values[rows, self._ends[:, worst, block.m]].min(axis=0)
            dip = np.nan_to_num(ends - vertices.values[rows, worst], posinf=1e12)
            scores[rows, self._arc_axis(cells, block)] += (corner[:, block.m] == APEX) * np.maximum(
                dip, 0
            )
        return self._best_cuts(cells, scores)

    def moved_to_edges(self, cells: Cells, axes: NDArray, cuts: Floats, edges: Floats) -> Floats:
        """A cut goes to a nearby edge of the neighbourhood, so that whole cells fit inside it."""
        rows = np.arange(len(cells))
        edges, middle = edges[:, rows, axes], np.log1p(cuts)
        distances = np.abs(np.log1p(edges) - middle) / (middle - np.log1p(cells.low[rows, axes]))
        nearest = np.nan_to_num(distances, nan=np.inf).argmin(axis=0)
        return np.where(distances[nearest, rows] < _NEARBY, edges[nearest, rows], cuts)

    def cuts_for_arcs(self, cells: Cells) -> tuple[NDArray, Floats, NDArray]:
        """For cells with an apex too far outside the cone."""
        apexes, scores = self.space.deepest_apexes(cells), np.zeros(cells.low.shape)
        for block in self.space.blocks.values():
            scores[np.arange(len(cells)), self._arc_axis(cells, block)] = -apexes[:, block.s]
        return self._best_cuts(cells, scores)

    def _arc_axis(self, cells: Cells, block: BlockAxes) -> NDArray:
        """An apex dips with the largest t, so a long range of t is cut before the arc."""
        stretch = (1 + cells.high[:, block.t]) / (1 + cells.low[:, block.t])
        return np.where((stretch > 8) & (stretch < np.inf), block.t, block.m)

    def _best_cuts(self, cells: Cells, scores: Floats) -> tuple[NDArray, Floats, NDArray]:
        if not scores.size:
            return np.zeros(len(cells), int), np.zeros(len(cells)), np.zeros(len(cells), bool)
        low, high = self._stretched(cells.low), self._stretched(cells.high)
        cuts = self._middles(low, high)
        can_cut = (cells.low < cuts) & (cuts < np.minimum(cells.high, _LARGEST_CUT))
        can_cut &= high - low > _NARROWEST
        for block in self.space.blocks.values():
            can_cut[:, block.s] &= np.isfinite(cells.high[:, block.t])
        axes = np.where(can_cut, np.nan_to_num(scores), -1).argmax(axis=1)
        return axes, cuts[np.arange(len(cells)), axes], np.asarray(can_cut.any(axis=1))

    def _middles(self, low: Floats, high: Floats) -> Floats:
        """Variances are cut on a grid in log(1 + t), so that neighbours share their vertices.

        A block's arcs must narrow like 1/√t, so its unbounded cells move out in short steps.
        """
        step = 2.0 ** np.floor(np.log2((high - low) / 2.01))
        stride = np.maximum(low, 1)
        stride[:, [block.t for block in self.space.blocks.values()]] = 1
        inside = np.rint((low + high) / (2 * step)) * step
        middle = np.where(np.isinf(high), np.rint(low + stride), inside)
        return np.where(self.space.is_variance, np.expm1(middle), (low + high) / 2)
