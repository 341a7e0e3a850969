"""Scalar terms that span y: boxes of (ω, τ) cover every ratio of the variances, ω = 0 included.

exp(D/ν) and f = 1/r² are concave and increasing, so on a box with centre c, d is at least the least
of D(v) − ν·log(2f(c) − f(v̄)) + the constant, over its pairs of opposite corners v and v̄.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

from flint import arb, fmpq

from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import exact, require, whole
from pyvarcomp.verifier.homogeneous import Homogeneous
from pyvarcomp.verifier.problem import DEGREES, POINTS

Box = list[tuple[fmpq, fmpq | None]]  # None is no end
_FLOOR = fmpq(1, 2**70)
_MAX_TERMS = 8


class Saturated(Cells):
    def check(self) -> tuple[str, list[str]]:
        problem, evidence = self.problem, self.problem.evidence
        problem.require_unclaimed(*DEGREES, *POINTS)
        held = self._check_relations()
        free = [a for a in range(len(problem.widths)) if a not in held]
        units = dict(zip(free, map(exact, evidence["units"]), strict=True))
        require(all(problem.widths[a] == 1 < 1 + units[a] for a in free), "a term has no scale")
        axes = 1 + whole(len(free), 1, _MAX_TERMS, "the terms of a saturated model")
        self._values = cache(Homogeneous(problem, units).at)
        charts = {(frozenset(c["larger"]), c["pivot"]): c["cuts"] for c in evidence["charts"]}
        floor = problem.floor(problem.document["criterion"]["lower"])
        floor -= problem.criterion(arb(0), arb(1))
        has_residual = not any(_replaces_residual(each, free) for each in evidence["relations"])
        count = 0
        for larger, pivot in _needed(set(charts), axes, has_residual):
            box: Box = [(fmpq(a == pivot or a in larger), fmpq(1)) for a in range(axes)]
            box = [(low, None if a in larger else high) for a, (low, high) in enumerate(box)]
            loss = arb(0)
            if pivot:
                box[0] = _FLOOR, _FLOOR + int(has_residual)
                loss = self._loss([low for low, _ in box[1:]])
            for leaf in _leaves(box, charts[larger, pivot]):
                require(
                    self._is_above(leaf, floor + loss), f"the lower bound fails on cell {count}"
                )
                count += 1
        problem.fields.checked("order", "bases", "units", under="evidence")
        problem.fields.checked("larger", "pivot", "cuts", under="evidence.charts[]")
        checks = ["Some variances are confounded."] if held else []
        checks.append(f"The lower bound holds on {count:,} cells, down to residual variance 0.")
        return "flat" if held else "bounded", checks

    def _loss(self, lowest: list[fmpq]) -> arb:
        """Of adding ε to ω: if D(2ε) − D(ε) ≤ log(1 + η), then V(ω) ⪰ (1 − η)·V(ω + ε) above."""
        once, twice = (self._values((times * _FLOOR, *lowest))[0] for times in (1, 2))
        share = (twice - once).expm1()
        require(share < 1, "a chart's terms do not fill the space of the observations")
        return -self.problem.nu * (-share).log1p()

    def _is_above(self, box: Box, floor: arb) -> bool:
        """Along an axis with no end, D is least at the start, and f greatest at infinity."""
        centre = [None if high is None else (low + high) / 2 for low, high in box]
        middle = self._values(tuple(centre))[1]
        for corner in product(*({low, low if high is None else high} for low, high in box)):
            pairs = zip(centre, corner, strict=True)
            opposite = self._values(tuple(None if c is None else 2 * c - v for c, v in pairs))[1]
            height = self._values(corner)[0] - self.problem.nu * (2 * middle - opposite).log()
            if not height >= floor:
                return False
        return True


def _replaces_residual(relation: dict[str, Any], free: list[int]) -> bool:
    """If W⁻¹ is a nonnegative mix of the free terms, then ω = 0 gives every V."""
    residual = exact(relation["residual"])
    return all(a in free and exact(c[0][0]) * residual < 0 for a, c in relation["terms"])


def _needed(
    listed: set[Any], axes: int, has_residual: bool
) -> Iterator[tuple[frozenset[int], int]]:
    """Whatever the order of the variances by size, some chart must take it; axis 0 is ω."""
    pending: list[frozenset[int]] = [frozenset()]
    for larger in pending:
        is_covered = (larger, 0) in listed if has_residual else len(larger) < axes - 1
        require(is_covered, "the charts do not cover every order of the variances")
        for axis in sorted(set(range(not has_residual, axes)) - larger):
            if (larger, axis) in listed:
                yield larger, axis
            elif larger | {axis} not in pending:
                pending.append(larger | {axis})


def _leaves(root: Box, cuts: list[int | None]) -> Iterator[Box]:
    """In preorder, a box is a leaf, or is cut along an axis: in half, or at 4 times its start."""
    pending = [root]
    for axis in cuts:
        require(pending, "a chart has more cuts than boxes")
        box = pending.pop()
        if axis is None:
            yield box
            continue
        low, high = box[whole(axis, 0, len(box) - 1, "an axis")]
        cut = 4 * low if high is None else (low + high) / 2
        pending += [[*box[:axis], part, *box[axis + 1 :]] for part in ((cut, high), (low, cut))]
    require(not pending, "the cells do not cover a chart")
