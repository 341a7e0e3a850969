"""The bound on a box, for each piece of each ratio's interval.

ν·log r² is the least of τr² − ν·log τ + ν·log ν − ν, at τ = ν/r². For one τ, the bounds on D and
r² add up to a sum of functions of one ratio each, which are minimised one by one. On a piece, each
is concave in the ratio and in τ once its convex parts are replaced by tangents, so it is least at
the ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.provers.cells.arithmetic import log
from pyvarcomp.provers.separable.determinant import Determinant
from pyvarcomp.provers.separable.factors import rounding
from pyvarcomp.provers.separable.residual import Residual

HUGE = 1e7  # a ratio that can exceed this is treated as infinite
_PIECES = 20  # on each side of the anchor
_SCALES = 12
_BEYOND = 1 - 2.0**-10  # u·t stays below it, so that 1 − ut keeps 43 bits
_MARGIN = 2.0**-38


@dataclass(frozen=True)
class Box:
    """The ratios between `low` and `high` whose own τ = ν/r² lies within `scales`."""

    low: Floats
    high: Floats
    scales: tuple[float, float]
    anchor: Floats

    @property
    def precisions(self) -> Floats:
        return np.where(self.high > HUGE, 0, _BEYOND / np.maximum(self.high, 1e-7))


class Bound:
    def __init__(self, box: Box, determinant: Determinant, residual: Residual) -> None:
        self.box, self.residual, self.at_anchor = box, residual, determinant.value
        self.nu = determinant.gram.model.nu
        # In log(t + offset), the criterion bends about as much everywhere.
        self.offsets = np.maximum(1 / determinant.sizes - box.anchor, 1e-3 * (1 + box.anchor))
        down, up = self._points(box.low), self._points(box.high)
        self.points = np.hstack([down[:, :0:-1], up])
        # Among infinite terms, those with few levels go first, and so keep all their columns.
        ranks = np.where(box.high > HUGE, determinant.gram.levels, 0)
        self.rising = sorted(self._order(box.high), key=lambda term: ranks[term])
        self.falling = self._order(box.low)
        falls = determinant.along_chain(self.falling, down, -1, np.zeros(0, np.intp))
        rises = determinant.along_chain(self.rising, up, 1, residual.gauge.dropped)
        self.added = np.hstack([falls[:, :0:-1], rises])
        if not (residual.least > 0 and np.isfinite(self.added).all()):
            raise np.linalg.LinAlgError
        top = min(box.scales[1], self.nu / residual.least * (1 + 1e-6))
        self.scales = np.geomspace(box.scales[0], max(top, box.scales[0]), _SCALES + 1)
        self.owners = (residual.term_of == np.arange(len(self.points))[:, None]).astype(float)

    def _points(self, end: Floats) -> Floats:
        """From the anchor to one end, closest at the anchor."""
        anchor, offsets = self.box.anchor[:, None], self.offsets[:, None]
        reach = np.where(end < np.inf, (end + self.offsets) / (self.box.anchor + self.offsets), 1e7)
        points = (anchor + offsets) * reach[:, None] ** (np.linspace(0, 1, _PIECES + 1) ** 1.5)
        points = np.clip(
            points - offsets, np.minimum(anchor, end[:, None]), np.maximum(anchor, end[:, None])
        )
        points[:, 0], points[:, -1] = self.box.anchor, end
        return points

    def _order(self, end: Floats) -> list[int]:
        """The short moves first, since a move costs the later terms in proportion."""
        lengths = np.abs(end - self.box.anchor) / (end + self.offsets)
        return [
            a for a in np.argsort(lengths, kind="stable").tolist() if end[a] != self.box.anchor[a]
        ]

    def table(self, poles: Floats, tangents: Floats) -> Floats:
        """Pieces of τ × terms × pieces: a lower bound where τ and that term's ratio lie in them.

        Each tangent gives one, and the greatest is taken.
        """
        constants, squares = self.residual.parted(poles, tangents)
        shares = (self.owners * squares[:, None])[:, None]
        left, right = (shares @ ends for ends in self._lines(poles[:, None]))
        scales = self.scales[:, None, None]
        slack = rounding(len(self.points) + len(poles) + 32)
        added = self.added - slack * np.abs(self.added)
        pieces = np.minimum(added[:, :-1] + scales * left, added[:, 1:] + scales * right)
        least, fixed = pieces.min(axis=-1, keepdims=True), scales * constants[:, None, None, None]
        totals = self.at_anchor + fixed + least.sum(axis=-2, keepdims=True)
        sizes = abs(self.at_anchor) + abs(fixed) + abs(least).sum(axis=-2, keepdims=True)
        values = (totals - least - slack * sizes) + (pieces - slack * abs(pieces))
        middles = np.sqrt(scales[1:] * scales[:-1])
        logs = log(self.nu / middles)
        logs -= rounding(32) * (1 + abs(logs) + scales[1:] / middles)
        bounds = np.minimum(
            values[:, :-1] + self.nu * (logs - scales[:-1] / middles),
            values[:, 1:] + self.nu * (logs - scales[1:] / middles),
        )
        return bounds.max(axis=0)

    def _lines(self, poles: Floats) -> list[Floats]:
        """The ends of a line below 1/(w + T) on each piece: its tangent if convex, else its chord.

        It is (1 − ut)/(w(1 − ut) + t), a quotient of linear functions, so one or the other.
        """
        residual = self.residual
        points, precisions = (
            self.points[residual.term_of],
            residual.precisions[residual.term_of, None],
        )

        def value_and_fall(ratios: Floats) -> tuple[Floats, Floats]:
            rest = 1 - precisions * ratios
            quotient = 1 / (poles * rest + ratios)
            return quotient * rest, quotient / (poles * rest + ratios)

        middles = (np.sqrt(points[:, :-1]) + np.sqrt(points[:, 1:])) ** 2 / 4
        value, fall = value_and_fall(middles)
        lines = []
        for ends in (points[:, :-1], points[:, 1:]):
            change = fall * (ends - middles)
            line = np.minimum(value - change, value_and_fall(ends)[0])
            line -= _MARGIN * (value + np.abs(change) + np.abs(line))
            lines.append(np.where(points[:, 1:] < np.inf, line, 0))
        return lines

    def evidence(self, poles: Floats, tangents: Floats) -> dict[str, Any]:
        return {
            "points": [[t if t < np.inf else None for t in row] for row in self.points.tolist()],
            "scales": self.scales.tolist(),
            "rising": self.rising,
            "falling": self.falling,
            "precisions": self.residual.precisions.tolist(),
            "directions": self.residual.directions,
            "poles": poles.tolist(),
            "tangents": tangents.tolist(),
        }
