"""The vector u = V⁻¹(y − Xβ̂) at each leaf's tangent point, and the plane u′V(Γ)u that it gives.

The leaf's unbounded terms count as fixed effects there. Then Z′u = 0 for them, so the plane does
not rise along them. Columns that earlier ones span are skipped, and inherit Z′u = 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.cover import Cover
from pyvarcomp.verifier.elimination import Elimination, Step, block_directions
from pyvarcomp.verifier.intervals import numbers

_T, _M, _S, _CHART = range(4)
_MOMENTS = {(0, 0): 0, (0, 1): 1, (1, 1): 2}  # vv, ve and ee


class Tangents:
    """A solution's rows are r², then three sums Σ (z′u)(z̃′u) for each term's two directions."""

    def __init__(self, elimination: Elimination, cover: Cover, spans: dict) -> None:
        self.elimination, self.cover, self.spans = elimination, cover, spans
        self._first_row = {term: 1 + 3 * n for n, term in enumerate(cover.axes)}
        self._in_balls: dict[bytes, Any] = {}

    def planes(self, leaves: Any, vertices: dict[int, Any], quickly: bool) -> tuple[Any, Any]:
        """u′y, which is r² and also u′Vu at the tangent point c; and u′Vu at each (t, m, s).

        u′V(v)u = r²(c) + Σ u′Z(Γᵥ − Γ_c)Z′u. A block's v is the tangent's v + turn·e.
        """
        points = self.cover.tangents[leaves]
        solved = self._solutions(points, quickly)[:, :, None]
        residual = plane = solved[0]
        for term, (t, *rest) in vertices.items():
            tangent = numbers(_finite(points[:, self.cover.axes[term]]).T[:, :, None], quickly)
            vv, ve, ee = (solved[self._first_row[term] + i] for i in range(3))
            plane = plane + (t - tangent[_T]) * vv
            if rest:
                m, s = rest
                turn = m - tangent[_M]
                plane = plane + t * turn * (ve + ve + turn * ee) + (s - tangent[_S]) * ee
        return residual, plane

    def _solutions(self, points: Any, quickly: bool) -> Any:
        """Leaves share tangent points. Where doubles lose r², balls step in, once for each."""
        _, first, where = np.unique(np.c_[points, np.zeros(len(points))], True, True, axis=0)
        distinct = points[first]
        solved = self._solve(distinct, quickly)
        for i in np.flatnonzero(~(solved.rad[0] < 1e-6 * solved.mid[0])) if quickly else ():
            if (key := distinct[i].tobytes()) not in self._in_balls:
                self._in_balls[key] = numbers(self._solve(distinct[i, None], False)[:, 0], True)
            solved[:, i] = self._in_balls[key]
        return solved[:, where.ravel()]

    def _solve(self, points: Any, quickly: bool) -> Any:
        entries = self.elimination.start(len(points), quickly)
        history = list(self.elimination.run(entries, self._steps_at(points, quickly)))
        solved = self._back_substitute(history, len(points), quickly)
        solved[0] = entries[-1]  # r² is the last pivot
        return solved

    def _independent(self, unbounded: dict[int, Any], count: int) -> Any:
        """Columns × points: False where X and the unbounded terms' earlier columns span it."""
        is_independent = np.ones((self.elimination.size, count), bool)
        for i in range(count):
            if terms := tuple(term for term, flags in unbounded.items() if flags[i]):
                require(terms in self.spans, "an unbounded cell lacks the relations of its columns")
                is_independent[list(self.spans[terms].dependent), i] = False
        return is_independent

    def _rank_one_parts(self, term: int, points: Any, quickly: bool) -> tuple[list, Any]:
        """The directions z and scales d with Γ = Σ d·zz′. An unbounded term's scales are 0."""
        width = self.cover.widths[term]
        if term not in self.cover.axes:
            return [[numbers([x], quickly) for x in row] for row in np.eye(width)], np.zeros(width)
        tangent = _finite(points[:, self.cover.axes[term]]).T
        if width == 1:
            return [[]], tangent
        directions = block_directions(numbers(tangent[_M], quickly), tangent[_CHART], quickly)
        return directions, tangent[[_T, _S]]

    def _steps_at(self, points: Any, quickly: bool) -> Callable[[Any, range], list[Step]]:
        """V at the tangent points. X and the unbounded terms enter as fixed effects."""
        unbounded = {term: self.cover.is_unbounded(term, points) for term in self.cover.widths}
        is_independent = self._independent(unbounded, len(points))
        parts: dict[int | None, tuple[list, Any]] = {None: ([[]], [0.0])}
        for term in self.cover.widths:
            parts[term] = self._rank_one_parts(term, points, quickly)

        def steps(term: int | None, columns: range) -> list[Step]:
            listed = []
            for column, direction, scale in zip(columns, *parts.get(term, ((), ())), strict=False):
                fixed = is_independent[column] & (True if term is None else unbounded[term])
                offset = numbers(1.0 - fixed, quickly)
                listed.append(Step(direction, numbers(fixed + scale, quickly), offset))
            return listed

        return steps

    def _back_substitute(self, history: list[tuple], count: int, quickly: bool) -> Any:
        """Each direction's z′u, from the last step to the first, and the sums of their products."""
        size = self.elimination.size
        solved = numbers(np.zeros((1 + 3 * len(self.cover.axes), count)), quickly)
        x = numbers(np.eye(size, 1, 1 - size).repeat(count, 1), quickly)  # u = W[Z X y]x
        pulls = {}
        for term, n, pattern, row, step, pivot in reversed(history):
            share = (row * x[pattern]).sum(0) / pivot
            for own, weight in zip(
                pattern, step.direction or [numbers([1], quickly)], strict=False
            ):
                x[own] = x[own] - weight * step.scale * share
            pulls[n] = step.offset * share  # z′u
            for other in range(n, self.cover.widths[term]) if term in self._first_row else ():
                target = self._first_row[term] + _MOMENTS[n, other]
                solved[target] = solved[target] + pulls[n] * pulls[other]
        return solved


def _finite(points: Any) -> Any:
    return np.where(np.isinf(points), 0.0, points)
