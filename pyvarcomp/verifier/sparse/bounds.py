"""D from below at a cell's vertices, and r² from below by an explicit u."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.cover import Cover, coordinates, matrices
from pyvarcomp.verifier.intervals import Intervals, numbers, positive
from pyvarcomp.verifier.matrices import exactly, magnitude, reshaped
from pyvarcomp.verifier.sparse.cholesky import Matrix
from pyvarcomp.verifier.sparse.gram import SparseGram, long_product

_UP = 1 + 2.0**-30  # covers a sum of positive doubles, and a few operations on it


class _Plane(NamedTuple):
    """Of a u that is within `distance`, in the norm of W⁻¹, of one with X′u = 0."""

    with_response: Intervals  # u′y
    square: Intervals  # u′W⁻¹u
    moments: dict[int, Intervals]  # for each bounded term, Σ Zⱼ′uu′Zⱼ
    distance: float


class SparseBounds:
    quickly = True

    def __init__(self, gram: SparseGram, cover: Cover, spans: dict) -> None:
        self.gram, self.cover, self.spans, self.problem = gram, cover, spans, gram.problem
        self.numbers_per_leaf = 40 * cover.vertex_count
        self._share: Any = 0.0
        self._floors: dict[tuple[int, ...], Any] = {}

    def determinants(self, vertices: dict[int, Any], count: int) -> Intervals:
        """A negative s is raised to 0. Putting it back takes Σ |s|·Z_eZ_e′ from V ⪰ W⁻¹.

        If that has norm x < 1 relative to V, then D loses at most its trace over 1 − x.
        """
        roots = [np.zeros((count, k, k)) for k in self.problem.widths]
        trace, norm = np.zeros((2, count))
        for term, rows in vertices.items():
            t, *rest = coordinates(rows, True)
            if not rest:
                roots[term] = _roots(t.mid[:, None])
                continue
            s, chart = np.nextafter(rest[1].mid - rest[1].rad, -np.inf), rows[:, -1]
            roots[term] = _roots(np.c_[t.mid, rest[0].mid, np.maximum(s, 0), chart])
            sizes, of_e = self._level_sizes[term], 1 - chart.astype(int)
            trace += _UP * np.maximum(-s, 0) * sizes.sum(axis=1)[of_e]
            norm += _UP * np.maximum(-s, 0) * sizes.max(axis=1)[of_e]
        logs = np.array([self._determinant([r[i] for r in roots]) for i in range(count)], object)
        return numbers(logs, True) - exactly(trace) / (exactly(1.0) - exactly(norm))

    def _determinant(self, roots: list[Any]) -> arb:
        diagonal = np.r_[np.ones(self.gram.size), np.zeros(self.problem.reml * self.problem.fixed)]
        factor, self._share = Matrix(self.gram, roots, diagonal).bounding(-1, self._share)
        return factor.log_determinant() if factor else arb("nan")

    @cached_property
    def _level_sizes(self) -> list[Any]:
        """z′Wz, as columns × levels for each term."""
        diagonal, widths = np.abs(self.gram.random.diagonal()), enumerate(self.problem.widths)
        return [diagonal[self.gram.exact.span_of(a)].reshape(k, -1) + 2.0**-500 for a, k in widths]

    def residuals(self, leaves: Any, corners: dict[int, Any]) -> Intervals:
        """At most (u′y)²/u′V(v)u, as leaves × vertices, for a u with X′u = 0.

        It also has Z′u = 0 for the unbounded terms. Reaching it moves u′y by at most the distance
        times √(y′Wy), and √(u′Vu) by at most the distance times √‖WV‖.
        """
        gammas = {term: matrices(rows) for term, rows in corners.items()}
        found = exactly(np.full((len(leaves), self.cover.vertex_count), np.nan))
        planes: dict[bytes, _Plane | None] = {}
        for i, tangent in enumerate(self.cover.tangents[leaves]):
            if (key := tangent.tobytes()) not in planes:
                planes[key] = self._plane(tangent)
            if not (plane := planes[key]):
                continue
            form, norm = plane.square, 1.0
            for term, moments in plane.moments.items():
                gamma = reshaped(gammas[term][i], self.cover.vertex_count, -1)
                form = form + (gamma * moments).sum(1)
                norm += magnitude(gamma).sum(axis=1) * self._level_sizes[term].sum(axis=0).max()
            root, moved = np.sqrt(magnitude(form)), _UP * plane.distance * np.sqrt(norm)
            form = exactly(magnitude(form)) + exactly(_UP * moved * (2 * root + moved))
            lost = _UP * plane.distance * np.sqrt(self.gram.corner[-1, -1])
            least = positive(plane.with_response - exactly(lost))
            found[i] = least / form * least
        return found

    def _plane(self, tangent: Any) -> _Plane | None:
        """u = W[Z X y]·x, for any x. Floats choose the one that nearly gives V⁻¹(y − Xβ̂)."""
        gram, cover, size = self.gram, self.cover, self.gram.size
        far = tuple(a for a in cover.widths if cover.is_unbounded(a, tangent[None])[0])
        bounded = {a: tangent[axes] for a, axes in cover.axes.items() if a not in far}
        is_fixed = self._fixed_columns(far)
        roots, kept = self._picking(far), is_fixed.copy()
        for term, point in bounded.items():
            roots[term], kept[gram.exact.span_of(term)] = _roots(point[None])[0], True
        matrix = Matrix(gram, roots, 1.0 - is_fixed, kept)
        factor, floor = matrix.factor(), self._floor(far)
        if factor is None or floor is None:
            return None
        right = np.r_[
            matrix.root.T @ gram.border[:, -1:], gram.corner[:-1, -1:] * kept[size:, None]
        ]
        solution = factor.solve(-right)
        random, data = matrix.root @ solution[:size], np.r_[solution[size:], [[1.0]]]
        by_random, by_data = gram.times(exactly(random), data)  # [Z X y]′u
        square = long_product(random, by_random) + long_product(data, by_data)
        moments = {}
        for term in bounded:
            scores = reshaped(by_random[gram.exact.span_of(term)], cover.widths[term], -1)
            moments[term] = reshaped((scores[:, None] * scores[None]).sum(2), -1)
        stray = np.r_[magnitude(by_random), magnitude(by_data)[:-1]][is_fixed, 0]
        distance = _UP * np.sqrt((stray * stray / floor).sum())
        return _Plane(by_data[-1], square[0], moments, distance)

    def _picking(self, terms: tuple[int, ...]) -> list[Any]:
        return [np.eye(k) * (a in terms) for a, k in enumerate(self.problem.widths)]

    def _fixed_columns(self, far: tuple[int, ...]) -> Any:
        """F: those of X and the unbounded terms that no earlier ones span."""
        is_fixed = np.arange(self.gram.size + self.problem.fixed + 1) >= self.gram.size
        if far:
            require(far in self.spans, "an unbounded cell lacks the relations of its columns")
            is_fixed[list(self.spans[far].columns)] = True
            is_fixed[list(self.spans[far].dependent)] = False
        return is_fixed[:-1]

    def _floor(self, far: tuple[int, ...]) -> Any:
        """A diagonal below F′WF. The distance from u to F′u = 0 is then within |F′u/√floor|."""
        if far not in self._floors:
            self._floors[far], is_fixed = None, self._fixed_columns(far)
            sizes = np.r_[self.gram.random.diagonal(), self.gram.corner.diagonal()[:-1]]
            shares = (1e-3, 1e-6, 1e-9, 1e-12) if far else (0.9,)  # X alone is orthonormal
            for share in shares if (sizes[is_fixed] > 2.0**-100).all() else ():
                diagonal = np.where(is_fixed, -share * sizes, 1.0)
                matrix = Matrix(self.gram, self._picking(far), diagonal, is_fixed)
                if matrix.bounding(-1, share / 100)[0]:
                    self._floors[far] = -diagonal[is_fixed]
                    break
        return self._floors[far]


def _roots(points: Any) -> Any:
    """Λ with ΛΛ′ = t·vv′ + s·ee′, for rows (t, m, s, chart) or (t)."""
    if points.shape[1] == 1:
        return np.sqrt(points)[:, :, None]
    t, m, s, chart = points.T
    v, e = np.c_[np.where(chart, m, 1), np.where(chart, 1, m)], np.c_[chart, 1 - chart]
    return np.dstack([v * np.sqrt(t)[:, None], e * np.sqrt(s)[:, None]])
