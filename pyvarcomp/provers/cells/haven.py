"""The cells that lie in a proved neighbourhood, and so need no bound of their own."""

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.numerics.ball_arrays import Array, Balls, inverse, middle
from pyvarcomp.provers.cells.space import Cells, Space
from pyvarcomp.provers.neighbourhood.prove import Neighbourhood, centres_in

_INNER = 0.999  # of the radius; the rest is room for the verifier's own rounding


class Haven:
    """The neighbourhood must be of just the space's terms, and each of those must have axes."""

    def __init__(self, space: Space, near: Neighbourhood) -> None:
        self.space, self._radius = space, _INNER * near.radius
        backs = (inverse(Balls.exact(basis)) for basis in near.bases)
        self._frames = list(zip(backs, centres_in(near.bases, near.roots), strict=True))
        self._edges = np.full((2, len(space.kinds)), np.nan)  # along the axes of scalar terms
        for term, basis, root in zip(space.terms, near.bases, near.roots, strict=True):
            if term in space.scalars:
                reach = _INNER * self._radius * basis[0, 0] ** 2
                self._edges[:, space.scalars[term]] = root[0] @ root[0] + np.array([-reach, reach])

    def holds(self, cells: Cells, corners: Floats) -> NDArray:
        """The region is convex, so it holds a bounded cell if it holds the cell's vertices."""
        inside = np.asarray(np.isfinite(cells.high).all(axis=1))
        for in_balls in (False, True):
            if inside.any():
                vertices = self.space.vertices(cells[inside], corners)
                inside[inside] = self._has(vertices, in_balls).all(axis=1)
        return inside

    def edges_within(self, cells: Cells) -> Floats:
        """2 × cells × axes: the region's edges that pass through a cell, or NaN."""
        low, high = self._edges
        meets = ~((cells.high <= low) | (cells.low >= high)).any(axis=1, keepdims=True)
        edges = self._edges[:, None]
        return np.where(meets & (cells.low < edges) & (edges < cells.high), edges, np.nan)

    def _has(self, points: Floats, in_balls: bool) -> NDArray:
        """Is −r ≺ δ ≺ r? For 2 × 2, a positive corner and a positive determinant show it."""
        inside = np.ones(points.shape[:-1], bool)
        for term, frame in zip(self.space.terms, self._frames, strict=True):
            back, centre = frame if in_balls else map(middle, frame)
            offset = self._turned(term, points, back)
            for sign in (1.0, -1.0):
                first = self._radius + sign * (offset[0][0] - centre[0, 0])
                inside &= _is_positive(first)
                if len(offset) == 2:
                    second = self._radius + sign * (offset[1][1] - centre[1, 1])
                    across = offset[0][1] - centre[0, 1]
                    inside &= _is_positive(first * second - across * across)
        return inside

    def _turned(self, term: int, points: Floats, back: Array) -> list[list[Array]]:
        """The entries of B⁻¹ΓB⁻ᵀ, where `back` is B⁻¹."""
        if term in self.space.scalars:
            return [[back[0, 0] * back[0, 0] * points[..., self.space.scalars[term]]]]
        t, m, s, chart = (points[..., axis] for axis in self.space.blocks[term])
        v, e = (
            [back[i, 0] * first + back[i, 1] * second for i in range(2)]
            for first, second in (
                (np.where(chart, m, 1), np.where(chart, 1, m)),
                (chart, 1 - chart),
            )
        )
        return [[v[i] * v[j] * t + e[i] * e[j] * s for j in range(2)] for i in range(2)]


def _is_positive(values: Array) -> NDArray:
    return np.asarray((values.lower if isinstance(values, Balls) else values) > 0)
