"""Branch and bound: cut cells until each is proved no better than the best point."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.bound import Bound, Tangents
from pyvarcomp.provers.cells.factor import Factored
from pyvarcomp.provers.cells.memo import Memo
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.space import Cells, Space
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.strategy import Strategy, Vertices
from pyvarcomp.provers.cells.tree import Round

GAP = 8.5e-7  # leaves room within 1e-6 for the constant and for the verifier's own rounding
MAX_CELLS = 1_000_000
_BATCH_VERTICES = 30_000
_FAR_NOISE = 1e-5


class Branching:
    def __init__(self, search: Search, space: Space, spans: Spans) -> None:
        self.search, self.surface, self.space, self.spans = search, search.surface, space, spans
        self.bound = Bound(space)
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
        return self.search.upper - GAP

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
        now = np.argsort(self._inherited, kind="stable")[:batch]
        cells = self._open[now]
        with np.errstate(all="ignore"):
            is_hopeless = np.isinf(self.bound.exterior_loss(self.space.deepest_apexes(cells)))
            if is_hopeless.any():  # no bound can hold, so cut them without any evaluation
                now, cells = now[is_hopeless], cells[is_hopeless]
                bounds, tangents = np.full(len(cells), -math.inf), cells.low
                axes, cuts, can_cut = self.strategy.cuts_for_arcs(cells)
            else:
                vertices = self._vertices(cells)
                plan = self.strategy.plan(cells, vertices)
                at_vertices = self._bounds(vertices, plan.tangents)
                bounds, tangents = at_vertices.min(axis=1), plan.tangents
                axes, cuts, can_cut = self.strategy.cuts(cells, vertices, plan, at_vertices)
        is_cut = can_cut & ~(bounds >= self.target)
        parts = self.space.halves(cells[is_cut], axes[is_cut], cuts[is_cut])
        first_part = np.where(is_cut, self.count + 2 * np.cumsum(is_cut) - 2, -1)
        self.rounds.append(Round(self._numbers[now], bounds, tangents, axes, cuts, first_part))
        inherited = np.repeat(np.maximum(bounds, self._inherited[now])[is_cut], 2)
        later = np.delete(np.arange(len(self._open)), now)
        rest = self._open[later]
        self._open = Cells(np.vstack([rest.low, parts.low]), np.vstack([rest.high, parts.high]))
        self._numbers = np.concatenate([self._numbers[later], self.count + np.arange(len(parts))])
        self._inherited = np.concatenate([self._inherited[later], inherited])
        self.count += len(parts)

    def _vertices(self, cells: Cells) -> Vertices:
        points = self.space.vertices(cells, self.strategy.corners)
        known = self._at_vertices(points)
        moments = known[..., 3:].reshape(*points.shape[:2], self._families, self._families)
        return Vertices(points, known[..., 0], known[..., 1], moments, known[..., 2])

    def _evaluate_vertices(self, points: Floats) -> Floats:
        loss = self.bound.exterior_loss(points)

        def doubt(rows: NDArray, found: Factored) -> NDArray:
            """The noise is only an estimate, so a vertex that still seems too good is doubted."""
            self._look_for_better(points[rows], found)
            spare = self.surface.rough(found) - self.target
            is_too_good = (spare < 0.7 * GAP) & (loss[rows] == 0)
            return is_too_good | ~(found.noise < 0.2 * np.maximum(spare, GAP))

        factored = self.surface.factorise(self.space.points(points, 0), -1, doubt)
        determinants = np.nextafter(factored.log_determinant - loss, -np.inf)
        values, moments = self.surface.rough(factored), factored.moments.reshape(len(points), -1)
        return np.column_stack([determinants, factored.residual, values - loss, moments])

    def _look_for_better(self, points: Floats, factored: Factored) -> None:
        values = np.nan_to_num(self.surface.rough(factored) + factored.noise, nan=np.inf)
        if values.min() < self.search.upper - 0.3 * GAP:
            self.search.from_roots(self.space.square_roots(points[values.argmin()]))

    def _bounds(self, vertices: Vertices, points: Floats) -> Floats:
        bounds = np.empty(vertices.determinants.shape)

        def bound_cells(rows: NDArray, tangents: Tangents) -> Floats:
            at = vertices.points[rows], vertices.determinants[rows]
            bounds[rows], cost = self.bound.at_vertices(*at, tangents)
            return cost

        is_far = np.isinf(points).any(axis=1) | (not self.space.has_axes_for_all)
        if len(far := np.flatnonzero(is_far)):
            known = self._at_far_tangents(points[far])
            moments = known[:, 2:].reshape(-1, self._families, self._families)
            bound_cells(far, Tangents(points[far], known[:, 0], known[:, 1], moments))
        if len(near := np.flatnonzero(~is_far)):

            def doubt(some: NDArray, found: Factored) -> NDArray:
                """A better arithmetic pays where it is mostly rounding that keeps a cell open."""
                rows = near[some]
                tangents = Tangents(points[rows], found.residual, found.excess, found.moments)
                cost = bound_cells(rows, tangents)
                spare = np.maximum(vertices.values[rows] - self.target, GAP)
                is_blurred = ((bounds[rows] < self.target) & (cost > 0.3 * spare)).any(axis=1)
                would_close = (bounds[rows] + cost >= self.target).all(axis=1)
                lost = vertices.values[rows] - bounds[rows]
                is_swamped = ((bounds[rows] < self.target) & (cost > 0.5 * lost)).any(axis=1)
                return ~(found.noise < 1) | (is_blurred & (would_close | is_swamped))

            factored = self.surface.factorise(self.space.points(points[near], np.inf), -1, doubt)
            self._look_for_better(points[near], factored)
        return bounds

    def _evaluate_far_tangents(self, tangents: Floats) -> Floats:
        """Without a span's relations M is singular, so the shift fails and nothing is claimed."""
        spanned = np.zeros((len(tangents), self.space.layout.columns), bool)
        for row, tangent in zip(spanned, tangents, strict=True):
            if span := self.spans.of(self.space.unbounded_terms(tangent)):
                row[:] = span.spanned
        factored = self.surface.factorise(
            replace(self.space.points(tangents, np.inf), spanned=spanned),
            -1,
            lambda _, found: ~(self.bound.nu * found.excess < _FAR_NOISE * found.residual),
        )
        moments = factored.moments.reshape(len(tangents), -1)
        return np.column_stack([factored.residual, factored.excess, moments])
