"""Boxes of variances, with a lower bound on d from values alone.

g = exp(D/ν) and f = 1/r² are concave in (ω, τ). On a box with centre c, g is at least the
multilinear interpolant of its corners, and f(x) ≤ 2f(c) − f(2c − x) is at most one too. A
quotient of positive multilinear functions is least at a corner v, so with v̄ opposite to v

    d − its constant ≥ min over v of [ D(v) − ν log(2f(c) − f(v̄)) ].

Along an axis with no end, D is taken at the start and f at infinity, since both rise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

from flint import arb, fmpq

from pyvarcomp.numerics.precision import precision, round_down
from pyvarcomp.provers.saturated.values import Values, Variances

Range = tuple[fmpq, fmpq | None]
FLOOR = fmpq(1, 2**70)  # added to ω where it is not the pivot


@dataclass(frozen=True)
class Chart:
    """The variances of `larger` are at least the pivot's, which is 1. The rest are at most 1."""

    larger: tuple[int, ...]  # 0 is the residual, and 1 + a is term a
    pivot: int
    has_residual: bool = True  # else the terms can stand in for it, and ω is 0

    def ranges(self, count: int) -> list[Range]:
        ranges: list[Range] = [
            (fmpq(1), None) if axis in self.larger else (fmpq(axis == self.pivot), fmpq(1))
            for axis in range(count)
        ]
        return [(FLOOR, FLOOR + int(self.has_residual)), *ranges[1:]] if self.pivot else ranges

    def loss(self, values: Values) -> arb:
        """What adding ε = `FLOOR` to ω can add to d in this chart.

        Let λ be the least eigenvalue of WV at the lowest corner with ω = 0. D(2ε) − D(ε) there is
        at least log(1 + η), for η = ε/(ε + λ), and everywhere V(ω) ⪰ (1 − η)·V(ω + ε).
        """
        if not self.pivot:
            return arb(0)
        corner = [low for low, _ in self.ranges(1 + len(values.units))[1:]]
        once, twice = (values.at((k * FLOOR, *corner))[0] for k in (1, 2))
        with precision(128):
            return -values.model.nu * (2 - (twice - once).exp()).log()


@dataclass(eq=False)
class Box:
    ranges: list[Range]
    loss: arb  # its chart's
    values: Values
    axis: int = 0
    halves: list["Box"] = field(default_factory=list)

    def __post_init__(self) -> None:
        ends = [(low,) if high in (None, low) else (low, high) for low, high in self.ranges]
        self.corners = list(product(*ends))
        self.centre = tuple(sum(pair, fmpq(0)) / len(pair) for pair in ends)
        heights = [self.values.at(corner)[0] for corner in self.corners]
        opposite = [self._far(corner) for corner in reversed(self.corners)]
        middle = self._far(self.centre)
        with precision(128):
            self.bound, self._worst = min(
                (round_down(height - self.values.model.nu * (2 * middle - f).log() - self.loss), i)
                for i, (height, f) in enumerate(zip(heights, opposite, strict=True))
            )

    def _far(self, point: Variances) -> arb:
        pairs = zip(point, self.ranges, strict=True)
        return self.values.at(tuple(None if high is None else x for x, (_, high) in pairs))[1]

    def split(self) -> list["Box"]:
        axes = [axis for axis, (low, high) in enumerate(self.ranges) if high != low]
        axis = max(axes, key=self._cost) if len(axes) > 1 else axes[0]
        low, high = self.ranges[axis]
        cut = 4 * low if high is None else (low + high) / 2
        self.axis = axis
        self.halves = [
            Box([*self.ranges[:axis], part, *self.ranges[axis + 1 :]], self.loss, self.values)
            for part in ((low, cut), (cut, high))
        ]
        return self.halves

    def _cost(self, axis: int) -> float:
        """About what the bound loses along the edge at its worst corner."""
        corner, (low, high) = self.corners[self._worst], self.ranges[axis]
        nu = self.values.model.nu
        with precision(128):
            if high is None:
                pairs = enumerate(zip(corner, self.ranges, strict=True))
                near = tuple(None if r[1] is None and a != axis else x for a, (x, r) in pairs)
                return nu * float((self._far(corner) / self.values.at(near)[1]).log())
            (d0, f0), (d1, f1), (d2, f2) = (
                self.values.at((*corner[:axis], x, *corner[axis + 1 :]))
                for x in (low, (low + high) / 2, high)
            )
            chord = (((d0 - d1) / nu).exp() + ((d2 - d1) / nu).exp()) / 2
            return nu * float((2 * f1 / (f0 + f2)).log() * 2 - chord.log())

    def tree(self, enough: float) -> Iterator["Box"]:
        """In preorder, without the parts of a box whose own bound is enough."""
        pending = [self]
        while pending:
            box = pending.pop()
            box.halves = [] if box.bound >= enough else box.halves
            pending += reversed(box.halves)
            yield box
