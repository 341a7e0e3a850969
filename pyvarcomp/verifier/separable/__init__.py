"""Scalar terms: boxes are closed, shaved or cut by bounds that are sums over the terms."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat

from pyvarcomp.numerics.precision import rational
from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import RejectedError, double, require, well_formed, whole
from pyvarcomp.verifier.gram import Span
from pyvarcomp.verifier.matrices import enclosing
from pyvarcomp.verifier.neighbourhood.region import Region, verified_region
from pyvarcomp.verifier.separable.dense import Dense
from pyvarcomp.verifier.separable.matrices import below
from pyvarcomp.verifier.separable.step import FIELDS, Step
from pyvarcomp.verifier.separable.table import bounds_on_pieces


class Box(NamedTuple):
    """The ratios between `low` and `high` whose own τ = ν/r² lies within `scales`."""

    low: Any
    high: Any
    scales: tuple[float, float]


class Separable(Cells):
    """Relations, spans and single points are checked as for cells."""

    def check_cover(self, free: dict[int, int], spans: dict[tuple[int, ...], Span]) -> str:
        problem = self.problem
        require(set(free.values()) == {1}, "this proof needs every term to be scalar")
        with np.errstate(all="ignore"):
            dense = Dense(self.elimination, list(free))
            floor = problem.floor(problem.document["criterion"]["lower"]) - dense.constant
            floor = -below(enclosing(-floor))
            ends = np.zeros(len(free)), np.full(len(free), np.inf)
            waiting = [Box(*ends, (dense.least_scale, np.inf))]
            for number, listed in enumerate(problem.evidence["boxes"]):
                require(waiting, "a bound has no box")
                try:
                    left = _after(dense, listed, waiting.pop(), floor)
                    if listed.get("is_near"):
                        require(
                            all(self._is_near(box, list(free)) for box in left),
                            "it is not within the neighbourhood",
                        )
                    else:
                        waiting += left
                except (RejectedError, np.linalg.LinAlgError) as error:
                    raise RejectedError(f"the lower bound fails on box {number}: {error}") from None
        require(not waiting, "the boxes do not cover every value of the variances")
        problem.fields.checked(*FIELDS, "kept", "cut", "is_near", under="evidence.boxes[]")
        problem.fields.checked("evidence.scale")
        return f"The lower bound holds on {len(problem.evidence['boxes']):,} boxes that cover all."

    def _is_near(self, box: Box, terms: list[int]) -> bool:
        """The region is a product of intervals, so it holds a box if it holds two corners.

        It must be of just the free terms: moving a held term to 0 can make a tilt negative.
        """
        region = self._region
        if region is None or set(region.terms) != set(terms):
            return False
        if not np.isfinite([box.low, box.high]).all():
            return False
        corners = [[fmpq_mat(k, k) for k in self.problem.widths] for _ in range(2)]
        for corner, ends in zip(corners, (box.low, box.high), strict=True):
            for term, ratio in zip(terms, ends.tolist(), strict=True):
                corner[term] = self.gram.bases[term] ** 2 * rational(ratio)
        return all(map(region.holds, corners))

    @cached_property
    def _region(self) -> Region | None:
        """The certificate's neighbourhood, once the lower bound is shown to hold in it."""
        if region := verified_region(self.problem):
            floor = self.problem.floor(self.problem.document["criterion"]["lower"]) + region.drop
            require(self.is_above(region.centre, floor), "the neighbourhood does not show it")
        return region


def _after(dense: Dense, listed: dict[str, Any], box: Box, floor: float) -> list[Box]:
    """The boxes that hold whatever this bound leaves below the floor."""
    step = Step(listed, dense.levels)
    points, scales = step.points, step.scales
    bounds, greatest_scale = bounds_on_pieces(dense, step)
    covers = (points[:, 0] <= box.low).all() and (points[:, -1] >= box.high).all()
    covers = covers and scales[0] <= box.scales[0]
    require(covers and scales[-1] >= min(box.scales[1], greatest_scale), "its pieces leave a gap")
    is_open = ~(bounds >= floor)
    # A point lies in a piece of every term, so one term's pieces can close a piece of τ.
    is_open &= is_open.any(axis=2, keepdims=True).all(axis=1, keepdims=True)
    if "kept" not in listed:
        require(not is_open.any(), "it is not closed")
        return []
    axes = [*zip(points, is_open.any(axis=0), strict=True), (scales, is_open.any(axis=(1, 2)))]
    well_formed(len(listed["kept"]) == len(axes), "the pieces that are kept")
    ends = []
    for (first, last), (axis, pieces) in zip(listed["kept"], axes, strict=True):
        whole(last, whole(first, 0, len(pieces) - 1, "a piece") + 1, len(pieces), "a piece")
        require(not (pieces[:first].any() or pieces[last:].any()), "an open piece is dropped")
        ends.append((axis[first], axis[last]))
    low, high = np.array(ends[:-1]).T
    left = Box(low, high, ends[-1])
    if "cut" not in listed:
        return [left]
    term, point = whole(listed["cut"][0], 0, len(points) - 1, "a cut"), double(listed["cut"][1])
    is_cut = np.arange(len(points)) == term
    return [
        left._replace(low=np.where(is_cut, point, left.low)),
        left._replace(high=np.where(is_cut, point, left.high)),
    ]
