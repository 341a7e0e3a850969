"""Branch and bound: cut cells until each is proved no better than the best point."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.precision import rational
from pyvarcomp.provers.cells.bound import Bound
from pyvarcomp.provers.cells.factor import Factored
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.space import Cells, Space
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.strategy import Strategy, Vertices
from pyvarcomp.provers.cells.tree import Round

GAP = 8.5e-7  # leaves room within 1e-6 for the constant and for the verifier's own rounding
MAX_CELLS = 1_000_000
_BATCH_VERTICES = 30_000
_CACHED_NUMBERS = 20_000_000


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
        self._forget()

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
        order = np.argsort(self._inherited, kind="stable")
        now, later = np.split(order, [max(self.roots, _BATCH_VERTICES // self.space.vertex_count)])
        cells = self._open[now]
        with np.errstate(all="ignore"):
            vertices = self._vertices(cells)
            plan = self.strategy.plan(cells, vertices)
            at_vertices = self._bounds(vertices, plan.tangents)
            axes, cuts, can_cut = self.strategy.cuts(cells, vertices, plan, at_vertices)
        bounds = at_vertices.min(axis=1)
        is_cut = can_cut & ~(bounds >= self.target)
        parts = self.space.halves(cells[is_cut], axes[is_cut], cuts[is_cut])
        first_part = np.where(is_cut, self.count + 2 * np.cumsum(is_cut) - 2, -1)
        self.rounds.append(Round(self._numbers[now], bounds, plan.tangents, axes, cuts, first_part))
        inherited = np.repeat(np.maximum(bounds, self._inherited[now])[is_cut], 2)
        rest = self._open[later]
        self._open = Cells(np.vstack([rest.low, parts.low]), np.vstack([rest.high, parts.high]))
        self._numbers = np.concatenate([self._numbers[later], self.count + np.arange(len(parts))])
        self._inherited = np.concatenate([self._inherited[later], inherited])
        self.count += len(parts)

    def _forget(self) -> None:
        families = len(self.space.layout.families)
        self._row_of: dict[bytes, int] = {}
        self._known = np.empty((1024, 3 + families**2))

    def _vertices(self, cells: Cells) -> Vertices:
        """Neighbours share vertices, so each is factorised once and remembered."""
        if len(self._row_of) * (self._known.shape[1] + 20) > _CACHED_NUMBERS:
            self._forget()
        points = self.space.vertices(cells, self.strategy.corners)
        axes = points.shape[2]
        keys = points.reshape(-1, axes).view(f"V{8 * axes}").ravel().tolist()
        if new := [key for key in dict.fromkeys(keys) if key not in self._row_of]:
            start, stop = len(self._row_of), len(self._row_of) + len(new)
            if stop > len(self._known):
                self._known = np.resize(self._known, (2 * stop, self._known.shape[1]))
            self._known[start:stop] = self._evaluate(np.frombuffer(b"".join(new)).reshape(-1, axes))
            self._row_of.update(zip(new, range(start, stop), strict=True))
        rows = np.fromiter(map(self._row_of.__getitem__, keys), np.intp, len(keys))
        known = self._known[rows.reshape(points.shape[:2])]
        families = len(self.space.layout.families)
        moments = known[..., 3:].reshape(*points.shape[:2], families, families)
        return Vertices(points, known[..., 0], known[..., 1], moments, known[..., 2])

    def _evaluate(self, points: Floats) -> Floats:
        loss = self.bound.exterior_loss(points)

        def doubt(rows: NDArray, found: Factored) -> NDArray:
            spare = np.maximum(self.surface.rough(found) - self.target, GAP)
            return ~(found.noise < 0.2 * spare) & np.isfinite(loss[rows])

        factored = self.surface.factorise(self.space.points(points, 0), -1, doubt)
        values = self.surface.rough(factored)
        self._look_for_better(points, values + factored.noise)
        determinants = np.nextafter(factored.log_determinant - loss, -np.inf)
        moments = factored.moments.reshape(len(points), -1)
        return np.column_stack([determinants, factored.residual, values - loss, moments])

    def _look_for_better(self, points: Floats, values: Floats) -> None:
        values = np.where(np.isfinite(values) & np.isfinite(points).all(axis=1), values, np.inf)
        if values.min() < self.search.upper - 0.3 * GAP:
            point = self.space.points(points[None, values.argmin()], 0)
            whitened = []
            for term in range(len(self.surface.model.terms)):
                scales = point.scales[0, self.space.layout.of_term[term]]
                root = point.mixing.get(term, np.eye(len(scales))[None])[0] * np.sqrt(scales)
                exact = fmpq_mat([list(map(rational, row)) for row in root.tolist()])
                whitened.append(exact * exact.transpose())
            self.search.from_covariances(whitened)

    def _bounds(self, vertices: Vertices, tangents: Floats) -> Floats:
        bounds = np.empty(vertices.determinants.shape)

        def doubt(rows: NDArray, found: Factored) -> NDArray:
            bounds[rows], cost = self.bound.at_vertices(
                vertices.points[rows], vertices.determinants[rows], tangents[rows], found
            )
            is_open = bounds[rows].min(axis=1) < self.target
            spare = np.maximum(vertices.values[rows] - self.target, GAP)
            is_blurred = ~(cost < 0.3 * spare).all(axis=1)
            return is_open & is_blurred & np.isfinite(vertices.determinants[rows]).all(axis=1)

        points = replace(self.space.points(tangents, np.inf), spanned=self._spanned(tangents))
        factored = self.surface.factorise(points, -1, doubt)
        self._look_for_better(tangents, self.surface.rough(factored) + factored.noise)
        return bounds

    def _spanned(self, tangents: Floats) -> NDArray | None:
        """Without a span's relations M is singular, so the shift fails and nothing is claimed."""
        patterns = np.isinf(tangents) @ 2.0 ** np.arange(tangents.shape[1])
        spanned = None
        for pattern, row in zip(*np.unique(patterns, return_index=True), strict=True):
            terms = self.space.unbounded_terms(tangents[row])
            if terms and (span := self.spans.of(terms)):
                if spanned is None:
                    spanned = np.zeros((len(tangents), self.space.layout.columns), bool)
                spanned[patterns == pattern] = span.spanned
        return spanned
