"""The tree of cells, walked from the whole parameter space down, so that its leaves cover it.

A scalar term has the axis t ≥ 0. A 2 × 2 block has the axes t, m, s and a chart, with
Γ = t·vv′ + s·ee′: v = (1, m) and e = (0, 1) in chart 0, v = (m, 1) and e = (1, 0) in chart 1.
Pivoting on the larger diagonal entry puts every Γ in a chart, with |m| ≤ 1 and 0 ≤ s ≤ t.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from pyvarcomp.verifier.claims import double, require, well_formed, whole

MAX_CELLS, MAX_VERTICES = 1_200_000, 1024


class Cover:
    """`low`, `high` and `tangents` have a row for each leaf. Wider blocks have no axes."""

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
        blocks = [axes.start for term, axes in self.axes.items() if widths[term] == 2]
        waiting = []
        for charts in product((1.0, 0.0), repeat=len(blocks)):
            low, high = [0.0] * count, [math.inf] * count
            for t, chart in zip(blocks, charts, strict=True):
                low[t + 1], high[t + 1], low[t + 3], high[t + 3] = -1.0, 1.0, chart, chart
            waiting.append((low, high))
        leaves = []
        for node in listing:
            require(waiting, "the tree lists more cells than it has")
            low, high = waiting.pop()
            if isinstance(node, list):
                well_formed(len(node) == count, "a tangent point's length")
                tangent = [math.inf if x is None else double(x) for x in node]
                for t in blocks:  # an unbounded block's tangent has no direction
                    is_far = high[t] == math.inf
                    require(
                        tangent[t + 3] == (0 if is_far else low[t + 3]),
                        "a tangent's chart is wrong",
                    )
                    require(tangent[t + 1] == 0 or not is_far, "a far tangent has a direction")
                is_matched = [math.isinf(x) for x in tangent] == [math.isinf(x) for x in high]
                require(is_matched, "a tangent point is not unbounded just where its cell is")
                leaves.append((low, high, tangent))
                continue
            axis, cut = whole(node["axis"], 0, count - 1, "an axis"), double(node["cut"])
            require(low[axis] < cut < high[axis], "a cut lies outside its cell")
            is_far_s = axis - 2 in blocks and high[axis] == math.inf
            require(not is_far_s, "an unbounded block is cut along s")
            upper, lower = (list(low), list(high)), (list(low), list(high))
            upper[0][axis] = lower[1][axis] = cut
            for (least, most), t in product((upper, lower), blocks):
                least[t], most[t + 2] = max(least[t], least[t + 2]), min(most[t + 2], most[t])
            waiting += upper, lower
        require(not waiting, "a cell is missing, so the cells do not cover the parameter space")
        self.low, self.high, self.tangents = (
            np.array(leaves).reshape(len(leaves), 3, count).swapaxes(0, 1)
        )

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
            arcs = (low[1], low[1]), (low[1], high[1]), (high[1], high[1])
            corners = product((low[0], top[0]), arcs, (low[2], top[2]))
            options.append([np.column_stack([t, *arc, s, low[3]]) for t, arc, s in corners])
        by_term = zip(*product(*options), strict=True)
        return {
            term: np.stack(corners, axis=1)
            for term, corners in zip(self.axes, by_term, strict=True)
        }
