"""Branch and bound: cut cells until each is proved no better than the best point.

`_examine` and `_cut` are "The tree" of docs/method/cells.md. The two `_evaluate` methods and
`_bounds_at_vertices` supply D(v) and u to "The bound on a cell". The `doubt` functions only choose
an arithmetic, and any choice is sound.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.bound import Bound, Tangents
from pyvarcomp.provers.cells.factor import DOWN, Factored
from pyvarcomp.provers.cells.haven import Haven
from pyvarcomp.provers.cells.memo import Memo
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.space import Cells, Space
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.strategy import Strategy, Vertices
from pyvarcomp.provers.cells.tree import SPARED, Round

GAP = 8.5e-7  # leaves room within 1e-6 for the constant and for the verifier's own rounding
_ROOM_PER_ROW, _MOST_ROOM = 1e-11, 4e-7
MAX_CELLS = 1_000_000
_BATCH_VERTICES = 30_000
_FAR_NOISE = 1e-5


class _Findings(NamedTuple):
    """For each of some cells: its lower bound, the tangent behind it, and where to cut it."""

    bounds: Floats
    tangents: Floats
    axes: NDArray
    cuts: Floats
    can_cut: NDArray


class Branching:
    def __init__(
        self, search: Search, space: Space, spans: Spans, haven: Haven | None = None
    ) -> None:
        self.search, self.surface, self.space, self.spans = search, search.surface, space, spans
        # ν multiplies the verifier's rounding of r², so a large design leaves it more room.
        self.room = min(_MOST_ROOM, _ROOM_PER_ROW * self.surface.model.nu)
        self.bound, self.haven = Bound(space), haven
        self.strategy = Strategy(space, self.bound)
        self.rounds: list[Round] = []
        self._open = space.roots()
        self.roots = self.count = len(self._open)
        self._numbers = np.arange(self.roots)
        self._inherited = np.full(self.roots, -math.inf)
        self._families = len(space.layout.families)
        self._at_vertices = Memo(self._evaluate_vertices, 3 + self._families**2)
        self._at_far_tangents = Memo(self._evaluate_far_tangents, 2 + self._families**2)

    @property
    def target(self) -> float:
        return self.search.upper - GAP + self.room

    @property
    def is_open(self) -> bool:
        return len(self._open) > 0

    def run(self, report: Callable[[int, float], None]) -> None:
        while self.is_open and self.count < MAX_CELLS:
            self.step()
            report(self.count, self.search.upper - self._inherited.min(initial=self.target))

    def step(self) -> None:
        """Bound the open cells that look worst, and cut those that stay open."""
        batch = max(self.roots, _BATCH_VERTICES // self.space.vertex_count)
        worst = np.argsort(self._inherited, kind="stable")[:batch]
        with np.errstate(all="ignore"):
            self._cut(*self._examine(worst))

    def _examine(self, chosen: NDArray) -> tuple[NDArray, _Findings]:
        """The positions of the open cells that were examined, and what was found."""
        cells = self._open[chosen]
        if self.haven and (is_spared := self.haven.holds(cells, self.strategy.corners)).any():
            none = np.zeros(is_spared.sum(), int)
            spared = _Findings(none + SPARED, cells.low[is_spared], none, none + 0.0, none > 0)
            return chosen[is_spared], spared
        is_outside = np.isinf(self.bound.exterior_loss(self.space.deepest_apexes(cells)))
        if is_outside.any():  # V may fail at an apex, so these are cut without any evaluation
            cells = cells[is_outside]
            no_bounds, arcs = np.full(len(cells), -math.inf), self.strategy.cuts_for_arcs(cells)
            return chosen[is_outside], _Findings(no_bounds, cells.low, *arcs)
        vertices = self._vertices(cells)
        plan = self.strategy.plan(cells, vertices)
        at_vertices = self._bounds_at_vertices(vertices, plan.tangents)
        least = at_vertices.min(
            axis=1
        )  # a concave function over an affine one is least at a vertex
        axes, cuts, can_cut = self.strategy.cuts(cells, vertices, plan, at_vertices)
        if self.haven:
            cuts = self.strategy.moved_to_edges(cells, axes, cuts, self.haven.edges_within(cells))
        return chosen, _Findings(least, plan.tangents, axes, cuts, can_cut)

    def _cut(self, examined: NDArray, found: _Findings) -> None:
        """A cell below the target gives way to its two halves, so the leaves still cover all."""
        is_cut = found.can_cut & ~(found.bounds >= self.target)
        parts = self.space.halves(
            self._open[examined[is_cut]], found.axes[is_cut], found.cuts[is_cut]
        )
        first_part = np.where(is_cut, self.count + 2 * np.cumsum(is_cut) - 2, -1)
        numbers = self._numbers[examined]
        self.rounds.append(
            Round(numbers, found.bounds, found.tangents, found.axes, found.cuts, first_part)
        )
        inherited = np.repeat(np.maximum(found.bounds, self._inherited[examined])[is_cut], 2)
        waiting = np.delete(np.arange(len(self._open)), examined)
        rest = self._open[waiting]
        self._open = Cells(np.vstack([rest.low, parts.low]), np.vstack([rest.high, parts.high]))
        self._numbers = np.concatenate([self._numbers[waiting], self.count + np.arange(len(parts))])
        self._inherited = np.concatenate([self._inherited[waiting], inherited])
        self.count += len(parts)

    def _vertices(self, cells: Cells) -> Vertices:
        points = self.space.vertices(cells, self.strategy.corners)
        known = self._at_vertices(points)
        determinants, residuals, values = np.moveaxis(known[..., :3], -1, 0)
        moments = known[..., 3:].reshape(*points.shape[:2], self._families, self._families)
        return Vertices(points, determinants, residuals, moments, values)

    def _evaluate_vertices(self, points: Floats) -> Floats:
        """For each vertex: D from below, then r², the criterion and the moments, all roughly."""
        loss = self.bound.exterior_loss(points)

        def doubt(rows: NDArray, found: Factored) -> NDArray:
            """The noise is only an estimate, so a vertex that still seems too good is doubted."""
            self._look_for_better(points[rows], found)
            spare = self.surface.rough(found) - self.target
            is_too_good = (spare < 0.7 * GAP) & (loss[rows] == 0)
            return is_too_good | ~(found.noise < 0.2 * np.maximum(spare, GAP))

        factored = self.surface.factorise(self.space.points(points, 0), DOWN, doubt)
        determinants = np.nextafter(factored.log_determinant - loss, -np.inf)
        values, moments = self.surface.rough(factored), factored.moments.reshape(len(points), -1)
        return np.column_stack([determinants, factored.residual, values - loss, moments])

    def _look_for_better(self, points: Floats, factored: Factored) -> None:
        values = np.nan_to_num(self.surface.rough(factored) + factored.noise, nan=np.inf)
        if values.min() < self.search.upper - 0.3 * GAP:
            self.search.from_roots(self.space.square_roots(points[values.argmin()]))

    def _bounds_at_vertices(self, vertices: Vertices, tangents: Floats) -> Floats:
        """cells × vertices. A *far* tangent treats some term as fixed effects, and is shared."""
        bounds = np.empty(vertices.determinants.shape)
        is_far = np.asarray(np.isinf(tangents).any(axis=1)) | (not self.space.has_axes_for_all)
        if is_far.any():
            bounds[is_far] = self._by_far_tangents(vertices[is_far], tangents[is_far])
        if not is_far.all():
            bounds[~is_far] = self._by_near_tangents(vertices[~is_far], tangents[~is_far])
        return bounds

    def _by_far_tangents(self, vertices: Vertices, points: Floats) -> Floats:
        known = self._at_far_tangents(points)
        residual, excess = known[:, :2].T
        moments = known[:, 2:].reshape(-1, self._families, self._families)
        tangents = Tangents(points, residual, excess, moments)
        return self.bound.at_vertices(vertices.points, vertices.determinants, tangents)[0]

    def _by_near_tangents(self, vertices: Vertices, points: Floats) -> Floats:
        """Each arithmetic bounds the cells that it is given; the last one's bounds stand."""
        bounds = np.empty(vertices.determinants.shape)

        def bound_and_doubt(rows: NDArray, found: Factored) -> NDArray:
            tangents = Tangents(points[rows], found.residual, found.excess, found.moments)
            corners, determinants = vertices.points[rows], vertices.determinants[rows]
            bounds[rows], cost = self.bound.at_vertices(corners, determinants, tangents)
            is_blurred = self._is_open_by_rounding(vertices.values[rows], bounds[rows], cost)
            return is_blurred | ~(found.noise < 1)

        factored = self.surface.factorise(self.space.points(points, np.inf), DOWN, bound_and_doubt)
        self._look_for_better(points, factored)
        return bounds

    def _is_open_by_rounding(self, values: Floats, bounds: Floats, cost: Floats) -> NDArray:
        """A better arithmetic pays where it is mostly rounding that keeps a cell open."""
        is_short, spare = bounds < self.target, np.maximum(values - self.target, GAP)
        eats_the_spare = (is_short & (cost > 0.3 * spare)).any(axis=1)
        would_close = (bounds + cost >= self.target).all(axis=1)
        is_most_of_the_loss = (is_short & (cost > 0.5 * (values - bounds))).any(axis=1)
        return np.asarray(eats_the_spare & (would_close | is_most_of_the_loss))

    def _evaluate_far_tangents(self, tangents: Floats) -> Floats:
        """ρ, η² and the moments, with the unbounded terms as fixed effects, so that Z′u = 0.

        Without a span's relations M is singular, so the shift fails and nothing is claimed.
        """
        spanned = np.zeros((len(tangents), self.space.layout.columns), bool)
        for row, tangent in zip(spanned, tangents, strict=True):
            if span := self.spans.of(self.space.unbounded_terms(tangent)):
                row[:] = span.spanned
        noise = max(_FAR_NOISE, 1000 * self.surface.least_noise)
        factored = self.surface.factorise(
            replace(self.space.points(tangents, np.inf), spanned=spanned),
            DOWN,
            lambda _, found: ~(self.bound.nu * found.excess < noise * found.residual),
        )
        moments = factored.moments.reshape(len(tangents), -1)
        return np.column_stack([factored.residual, factored.excess, moments])
