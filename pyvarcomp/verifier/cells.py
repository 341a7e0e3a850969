"""Several variances: every leaf of the tree is bounded below by the claimed minimum.

exp(D/ν) is concave and increasing in Γ, and 1/r² ≤ u′V(Γ)u/(u′y)² for any u with X′u = 0. So on a
cell d is at least the least, over its vertices v, of D(v) + ν·log((u′y)²/u′V(v)u) + the constant.
"""

from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat

from pyvarcomp.verifier.claims import factor_semidefinite, require
from pyvarcomp.verifier.confounding import check_confounding
from pyvarcomp.verifier.cover import Cover
from pyvarcomp.verifier.elimination import Elimination, Step, block_directions
from pyvarcomp.verifier.gram import Gram, Span
from pyvarcomp.verifier.intervals import as_balls, log, numbers, positive
from pyvarcomp.verifier.point import Point, point_from
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem
from pyvarcomp.verifier.tangents import Tangents

_NUMBERS_AT_ONCE = 4_000_000


class Cells:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.gram = problem, Gram(problem)
        self.elimination = Elimination(self.gram)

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
        cover = Cover(free, self.problem.evidence["cells"])
        self._check_leaves(cover, Tangents(self.elimination, cover, spans))
        self.problem.fields.checked("axis", "cut", under="evidence.cells[]")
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

    def _check_leaves(self, cover: Cover, tangents: Tangents) -> None:
        """First in doubles; then in balls, for the leaves where doubles were too coarse."""
        leaves = np.arange(len(cover.low))
        size = 4 * len(self.elimination.keys) + 40 * cover.vertex_count
        for quickly in (True, False):
            failed, count = [], 1 + _NUMBERS_AT_ONCE // size // (1 if quickly else 100)
            for some in np.split(leaves, range(count, len(leaves), count)) if len(leaves) else ():
                with np.errstate(all="ignore"):
                    failed += some[~self._holds(cover, tangents, some, quickly)].tolist()
                require(quickly or not failed, f"the lower bound fails on cell {failed[:1]}")
            leaves = np.array(failed, int)

    def _holds(self, cover: Cover, tangents: Tangents, leaves: Any, quickly: bool) -> Any:
        """Is D(v) + ν·log((u′y)²/u′V(v)u) + the constant above the bound at every vertex v?"""
        problem, corners = self.problem, cover.vertices(leaves)
        vertices = {term: _coordinates(rows, quickly) for term, rows in corners.items()}
        residual, plane = tangents.planes(leaves, vertices, quickly)
        least_residual = residual / positive(plane) * residual  # r²(v) is at least this
        determinants = self._at_vertices(cover, leaves, corners, quickly)
        bounds = numbers([problem.nu], quickly) * log(least_residual) + determinants
        constant = problem.criterion(*self.elimination.undoing_scales())
        floor = problem.floor(problem.document["criterion"]["lower"]) - constant
        return (bounds > numbers(np.array([floor], object), quickly)).all(axis=1)

    def _at_vertices(self, cover: Cover, leaves: Any, corners: dict, quickly: bool) -> Any:
        """D(v), as leaves × vertices. Neighbours share vertices, and each is eliminated once."""
        table = np.dstack([np.zeros((len(leaves), cover.vertex_count, 1)), *corners.values()])
        _, first, where = np.unique(table.reshape(-1, table.shape[2]), True, True, axis=0)
        steps, one = {}, numbers([1], quickly)
        for term, rows in corners.items():
            distinct = rows.reshape(-1, rows.shape[2])[first]
            t, *rest = _coordinates(distinct, quickly)
            directions = block_directions(rest[0], distinct[:, -1], quickly) if rest else [[]]
            steps[term] = [Step(v, d, one) for v, d in zip(directions, [t, *rest[1:]], strict=True)]
        determinants = self._log_determinant(steps, len(first), self.problem.reml, quickly)[0]
        return determinants[where.reshape(len(leaves), -1)]

    def _log_determinant(self, steps: dict, points: int, reml: bool, quickly: bool) -> Any:
        """D, or NaN unless V is proved positive definite; and what is left of the Gram matrix."""
        one, zero = numbers(np.ones(points), quickly), numbers(np.zeros(points), quickly)
        steps = steps | {None: [Step([], one, zero)] * reml}
        entries, total, product = self.elimination.start(points, quickly), zero, one
        for *_, pivot in self.elimination.run(entries, lambda term, _: steps.get(term, [])):
            product = product * positive(pivot)
            if quickly and np.fmax.reduce(np.abs(np.log2(product.mid))) > 200:  # lest it overflow
                total, product = total + log(product), one
        return total + log(product), entries

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        def number(value: Any) -> Any:
            return numbers(np.array([arb(value)], object), quickly)

        steps = {}
        for term, (gamma, basis) in enumerate(zip(covariances, self.gram.bases, strict=True)):
            inverse = basis.inv()
            factors = factor_semidefinite(inverse * gamma * inverse.transpose(), "a covariance")
            pairs = ((list(map(number, v)), number(d)) for v, d in zip(*factors, strict=True) if d)
            steps[term] = [Step(direction, scale, number(1)) for direction, scale in pairs]
        with np.errstate(all="ignore"):
            log_det_v, entries = self._log_determinant(steps, 1, False, quickly)
        data = np.array(self.gram.data)
        matrix = arb_mat(as_balls(entries[self.elimination.find(data[:, None], data), 0]).tolist())
        return point_from(self.problem, as_balls(log_det_v)[0], matrix, self.elimination.basis)


def _coordinates(corners: Any, quickly: bool) -> list[Any]:
    """t for a scalar term. For a block, (t, m, s) with t·vv′ + s·ee′ = t·B(a, b) + s₀·ee′."""
    if corners.shape[-1] == 1:
        return [numbers(corners[..., 0], quickly)]
    t, a, b, s = (numbers(corners[..., i], quickly) for i in range(4))
    half = numbers([0.5], quickly)
    return [t, (a + b) * half, s - t * ((b - a) * half) * ((b - a) * half)]
