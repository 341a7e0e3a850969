"""Several variances: every leaf of the tree is bounded below by the claimed minimum.

exp(D/ν) is concave and increasing in Γ, and 1/r² ≤ u′V(Γ)u/(u′y)² for any u with X′u = 0. So on a
cell d is at least the least, over its vertices v, of D(v) + ν·log((u′y)²/u′V(v)u) + the constant.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.verifier.claims import RejectedError, factor_semidefinite, require
from pyvarcomp.verifier.confounding import check_confounding
from pyvarcomp.verifier.cover import Cover, distinct, matrices
from pyvarcomp.verifier.elimination import Elimination
from pyvarcomp.verifier.gram import Gram, Span
from pyvarcomp.verifier.intervals import log, numbers
from pyvarcomp.verifier.neighbourhood.region import Region, verified_region
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem
from pyvarcomp.verifier.sparse.bounds import SparseBounds
from pyvarcomp.verifier.sparse.gram import SparseGram, is_quicker
from pyvarcomp.verifier.sparse.point import sparse_point
from pyvarcomp.verifier.stepwise import StepwiseBounds, stepwise_point

_NUMBERS_AT_ONCE = 4_000_000


class Cells:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.gram = problem, Gram(problem)
        self.elimination = Elimination(self.gram)
        self._points: dict[tuple[str, bool], Point] = {}

    def check(self) -> tuple[str, list[str]]:
        problem, evidence = self.problem, self.problem.evidence
        problem.require_unclaimed(*DEGREES, *POINTS)
        spans = {tuple(span["terms"]): self.gram.spanned(span) for span in evidence["spans"]}
        problem.fields.checked("order", "bases", "spans[].terms", under="evidence")
        problem.fields.checked("columns", "values", under="evidence.spans[].null_vectors[]")
        if any(map(self._falls_for_ever, spans.values())):
            return "unbounded", ["The fixed and random effects reproduce the response."]
        held = self._check_relations()
        checks = ["Some variances are confounded."] if held else []
        if problem.document["criterion"]["lower"] is not None:
            free = {term: width for term, width in enumerate(problem.widths) if term not in held}
            checks.append(self.check_cover(free, spans))
        return "flat" if held else "bounded", checks

    def check_cover(self, free: dict[int, int], spans: dict[tuple[int, ...], Span]) -> str:
        """The lower bound, over the terms that are not held at 0; `free` has their widths."""
        problem, bounds = self.problem, self.problem.document["criterion"]
        cover, floor = Cover(free, problem.evidence["cells"]), problem.floor(bounds["lower"])
        region = self._check_spared(cover) if cover.is_spared.any() else None
        # The variances' bounds need every other cell to be worse than the best point.
        is_confined = region and region.has_every_term and problem.document.get("variance_bounds")
        self._check_leaves(
            cover, spans, floor.max(problem.floor(bounds["upper"])) if is_confined else floor
        )
        if region and is_confined:
            region.holds_every_optimum = True
        problem.fields.checked("axis", "cut", under="evidence.cells[]")
        return f"The lower bound holds on {len(cover.low):,} cells that cover all."

    def _falls_for_ever(self, span: Span) -> bool:
        """If some terms and X span y, then along those terms d ≈ (their rank − ν)·log t."""
        response = self.gram.data[-1]
        counted = response if self.problem.reml else self.gram.random
        rank = sum(column < counted for column in span.columns - span.dependent)
        return response in span.dependent and rank < self.problem.rows

    def _check_relations(self) -> set[int | None]:
        """The term that each confounding relation holds at 0, or None for one that holds none."""
        held: set[int | None] = set()
        for relation in self.problem.evidence["relations"]:
            check_confounding(self.gram, relation, held)
            held.add(relation["frees"])
        self.problem.fields.checked("frees", "residual", "terms", under="evidence.relations[]")
        return held

    def _check_spared(self, cover: Cover) -> Region:
        """The region is convex, so it holds a bounded cell if it holds the cell's vertices."""
        problem, leaves = self.problem, np.flatnonzero(cover.is_spared)
        has_own = "cells_neighbourhood" in problem.evidence
        region = verified_region(problem, "cells_neighbourhood" if has_own else "neighbourhood")
        if region is None:
            raise RejectedError("a cell rests on a neighbourhood, and there is none")
        is_bounded = (
            cover.axes.keys() == cover.widths.keys() and np.isfinite(cover.high[leaves]).all()
        )
        require(is_bounded, "an unbounded cell lies in no neighbourhood")
        for some in _batches(leaves, 100 * cover.vertex_count):
            corners = distinct(cover.vertices(some), (len(some), cover.vertex_count))[0]
            with np.errstate(all="ignore"):
                gammas = {term: matrices(rows) for term, rows in corners.items()}
            is_inside = np.all(region.contains(gammas, self.gram.bases))
            require(is_inside, "a cell does not lie in the neighbourhood")
        floor = problem.floor(problem.document["criterion"]["lower"]) + region.drop
        is_above = self.is_above(region.centre, floor)
        require(is_above, "the lower bound is above what the neighbourhood shows")
        return region

    def _check_leaves(self, cover: Cover, spans: dict, floor: arb) -> None:
        """Each way takes the leaves for which the one before was too coarse. Balls come last."""
        leaves = np.flatnonzero(~cover.is_spared)
        floor -= self.problem.criterion(*self.elimination.undoing_scales())
        ways: list[SparseBounds | StepwiseBounds] = [
            StepwiseBounds(self.elimination, cover, spans, quickly) for quickly in (True, False)
        ]
        if is_quicker(self.gram, 3 * len(leaves)):
            ways.insert(0, SparseBounds(self._sparse, cover, spans))
        for way in ways:
            failed: list[int] = []
            for some in _batches(leaves, way.numbers_per_leaf) if len(leaves) else ():
                with np.errstate(all="ignore"):
                    failed += some[~self._holds(way, cover, some, floor)].tolist()
                require(way.quickly or not failed, f"the lower bound fails on cell {failed[:1]}")
            leaves = np.array(failed, int)

    def _holds(
        self, way: SparseBounds | StepwiseBounds, cover: Cover, leaves: Any, floor: arb
    ) -> Any:
        """Is D(v) + ν·log((u′y)²/u′V(v)u) above the floor at every vertex v?"""
        corners = cover.vertices(leaves)
        vertices, where = distinct(corners, (len(leaves), cover.vertex_count))
        determinants = way.determinants(vertices, where.max() + 1)[where]
        misfit = numbers([self.problem.nu], way.quickly) * log(way.residuals(leaves, corners))
        return (determinants + misfit > numbers(np.array([floor], object), way.quickly)).all(axis=1)

    @cached_property
    def _sparse(self) -> SparseGram:
        return SparseGram(self.gram)

    def is_above(self, covariances: list[fmpq_mat], floor: arb) -> bool:
        with suppress(RejectedError):  # doubles may only have been too coarse
            if self.at(covariances, True).criterion >= floor:
                return True
        return bool(self.at(covariances, False).criterion >= floor)

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        if (key := (str([gamma.entries() for gamma in covariances]), quickly)) not in self._points:
            with np.errstate(all="ignore"):
                self._points[key] = self._at(covariances, quickly)
        return self._points[key]

    def _at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        factors = []
        for gamma, basis in zip(covariances, self.gram.bases, strict=True):
            inverse = basis.inv()
            factors.append(
                factor_semidefinite(inverse * gamma * inverse.transpose(), "a covariance")
            )
        if quickly and is_quicker(self.gram, 1):
            return sparse_point(self._sparse, factors)
        return stepwise_point(self.elimination, factors, quickly)


def _batches(leaves: Any, numbers_per_leaf: int) -> list[Any]:
    count = 1 + _NUMBERS_AT_ONCE // numbers_per_leaf
    return np.split(leaves, range(count, len(leaves), count))
