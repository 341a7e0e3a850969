"""The vector u = V⁻¹(y − Xβ̂) at each leaf's tangent point, and the plane u′V(Γ)u that it gives.

The leaf's unbounded terms count as fixed effects there. Then Z′u = 0 for them, so the plane does
not rise along them. Columns that earlier ones span are skipped, and inherit Z′u = 0.
"""

from typing import Any

import numpy as np

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.cover import Cover
from pyvarcomp.verifier.elimination import Elimination, Step, block_directions
from pyvarcomp.verifier.intervals import numbers

_MOMENTS = {(0, 0): 0, (0, 1): 1, (1, 1): 2}


class Tangents:
    """A solution's rows are r², then three sums Σ (z′u)(z̃′u) for each term's two directions."""

    def __init__(self, elimination: Elimination, cover: Cover, spans: dict) -> None:
        self.elimination, self.cover, self.spans = elimination, cover, spans
        self._first_row = {term: 1 + 3 * n for n, term in enumerate(cover.axes)}
        self._in_balls: dict[bytes, Any] = {}

    def planes(self, leaves: Any, vertices: dict[int, Any], quickly: bool) -> tuple[Any, Any]:
        """u′y, which is r² and also u′Vu at the tangent point; and u′Vu at each (t, m, s)."""
        points = self.cover.tangents[leaves]
        solved = self._solutions(points, quickly)[:, :, None]
        plane = solved[0]
        for term, (t, *rest) in vertices.items():
            here = numbers(_finite(points[:, self.cover.axes[term]]).T[:, :, None], quickly)
            along, across, beside = (solved[self._first_row[term] + i] for i in range(3))
            plane = plane + (t - here[0]) * along
            if rest:
                turn, s = rest[0] - here[1], rest[1]
                plane = (
                    plane + t * turn * (across + across + turn * beside) + (s - here[2]) * beside
                )
        return solved[0], plane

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
        size, axes = self.elimination.size, self.cover.axes
        unbounded = {term: self.cover.is_unbounded(term, points) for term in self.cover.widths}
        is_fixed = np.ones((size, len(points)), bool)
        for i in range(len(points)):
            if terms := tuple(term for term, flags in unbounded.items() if flags[i]):
                require(terms in self.spans, "an unbounded cell lacks the relations of its columns")
                is_fixed[list(self.spans[terms][1]), i] = False
        directions: dict[int | None, list] = {None: [[]]}
        scales: dict[int | None, Any] = {None: [0.0]}
        for term, width in self.cover.widths.items():
            if term in axes:
                here = _finite(points[:, axes[term]]).T
                scales[term], directions[term] = here[::2], [[]]
                if width == 2:
                    directions[term] = block_directions(numbers(here[1], quickly), here[3], quickly)
            else:
                scales[term] = np.zeros(width)
                directions[term] = [[numbers([x], quickly) for x in row] for row in np.eye(width)]

        def steps(term: int | None, columns: range) -> list[Step]:
            listed = []
            for n, direction in enumerate(directions.get(term, ())):
                fixed = is_fixed[columns[n]] & (True if term is None else unbounded[term])
                scale, offset = (
                    numbers(fixed + scales[term][n], quickly),
                    numbers(1.0 - fixed, quickly),
                )
                listed.append(Step(direction, scale, offset))
            return listed

        entries = self.elimination.start(len(points), quickly)
        history = list(self.elimination.run(entries, steps))
        solved = numbers(np.zeros((1 + 3 * len(axes), len(points))), quickly)
        solved[0] = entries[-1]
        x = numbers(np.eye(size, 1, 1 - size).repeat(len(points), 1), quickly)  # u = W[Z X y]x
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
