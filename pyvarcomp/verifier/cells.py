"""Several variances: every leaf of the tree is bounded below by the claimed minimum.

exp(D/ν) is concave and increasing in Γ, and 1/r² ≤ u′V(Γ)u/(u′y)² for any u with X′u = 0. So on a
cell d is at least the least, over its vertices v, of D(v) + ν·log((u′y)²/u′V(v)u) + the constant.
Here u = V⁻¹(y − Xβ̂) at the leaf's tangent point, with its unbounded terms as fixed effects: then
Z′u = 0 for those, and u′V(Γ)u does not grow along them.
"""

from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat

from pyvarcomp.verifier.claims import factor_semidefinite, require
from pyvarcomp.verifier.cover import Cover
from pyvarcomp.verifier.elimination import Elimination, Step
from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.intervals import as_balls, log, numbers, positive
from pyvarcomp.verifier.problem import Problem
from pyvarcomp.verifier.results import Point, point_from

_NUMBERS_AT_ONCE = 4_000_000


class Cells:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.gram = problem, Gram(problem)
        self.elimination = Elimination(self.gram)
        self.spans = {
            tuple(span["terms"]): self.gram.spanned(span) for span in problem.evidence["spans"]
        }

    def check(self) -> tuple[str, list[str]]:
        problem, claims, checks = self.problem, self.problem.document, []
        require(
            claims["critical_points"] == [] and not claims["tied"], "cells list no critical points"
        )
        for columns, spanned in self.spans.values():
            # Along these terms d ≈ (their rank − ν)·log t, if they and X span y.
            counted = self.gram.data[-1] if problem.reml else self.gram.random
            rank = sum(column < counted for column in columns - spanned)
            if self.gram.data[-1] in spanned and rank < problem.rows:
                return "unbounded", ["The fixed and random effects reproduce the response."]
        held: set[int] = set()
        for relation in problem.evidence["relations"]:
            self.gram.check_confounding(relation, held)
            held |= {relation["frees"]}
            checks.append("Some variances are confounded.")
        if claims["criterion"]["lower"] is not None:
            self.free = {a: width for a, width in enumerate(problem.widths) if a not in held}
            self.cover = Cover(self.free, problem.evidence["cells"])
            self._check_leaves()
            checks.append(
                f"{len(self.cover.low):,} cells cover the parameter space, each above the lower bound."
            )
        return "flat" if held else "bounded", checks

    def _check_leaves(self) -> None:
        leaves = np.arange(len(self.cover.low))
        size = max(
            len(self.elimination.keys) * min(self.cover.vertex_count, 4),
            40 * self.cover.vertex_count,
        )
        for quickly, step in (
            (True, _NUMBERS_AT_ONCE // size),
            (False, _NUMBERS_AT_ONCE // size // 20),
        ):
            failed = []
            for start in range(0, len(leaves), step + 1):
                some = leaves[start : start + step + 1]
                with np.errstate(all="ignore"):
                    failed += some[~self._hold(some, quickly)].tolist()
                require(
                    quickly or not failed, f"the lower bound does not hold on cell {failed[:1]}"
                )
            leaves = np.array(failed, int)

    def _hold(self, leaves: Any, quickly: bool) -> Any:
        def number(values: Any) -> Any:
            return numbers(values, quickly)

        vertices = self.cover.vertices(leaves)
        residual, moments = self._tangents(leaves, quickly)
        plane = residual[:, None]  # u′V(v)u, which is r² at the tangent point
        for term, corners in vertices.items():
            is_bounded = ~self.cover.is_unbounded(term, leaves)[:, None]
            here = number(
                (self.cover.tangents[leaves, self.cover.axes[term]] * is_bounded).T[:, :, None]
            )
            sums = {key: total[:, None] for key, total in moments[term].items()}
            plane = plane + (number(corners[..., 0]) - here[0]) * sums[0, 0]
            if self.free[term] == 2:
                t, m, s = _block(corners, quickly)
                turn = m - here[1]
                plane = plane + t * turn * (sums[0, 1] + sums[0, 1] + turn * sums[1, 1])
                plane = plane + (s - here[2]) * sums[1, 1]
        problem = self.problem
        floor = problem.floor(problem.document["criterion"]["lower"]) - problem.criterion(
            arb(0), arb(1)
        )
        ratio = residual[:, None] / plane * residual[:, None]
        bounds = self._determinants(vertices, len(leaves), quickly) + number([problem.nu]) * log(
            ratio
        )
        is_above = (bounds > number(np.array([floor], object))) & (plane > number([0]))
        return is_above.all(axis=1)

    def _steps(self, term: int, t: Any, m: Any, s: Any, chart: Any, quickly: bool) -> list[Step]:
        if self.problem.widths[term] == 1:
            return [Step([], t)]
        swapped, straight = numbers(chart, quickly), numbers(1 - chart, quickly)
        return [
            Step([straight + swapped * m, swapped + straight * m], t),
            Step([swapped, straight], s),
        ]

    def _determinants(self, vertices: dict[int, Any], leaves: int, quickly: bool) -> Any:
        """D at each vertex. Neighbours share vertices, and each is eliminated once."""
        table = np.concatenate(
            [np.zeros((leaves, self.cover.vertex_count, 1)), *vertices.values()], 2
        )
        _, first, where = np.unique(table.reshape(-1, table.shape[2]), True, True, axis=0)
        steps = {}
        for term, corners in vertices.items():
            rows = corners.reshape(-1, corners.shape[2])[first]
            t, m, s = (
                _block(rows, quickly)
                if self.free[term] == 2
                else [numbers(rows[:, 0], quickly)] * 3
            )
            steps[term] = self._steps(term, t, m, s, rows[:, -1], quickly)
        determinants = self._log_determinant(steps, len(first), self.problem.reml, quickly)[0]
        return determinants[where.reshape(leaves, -1)]

    def _log_determinant(
        self, steps: dict, points: int, with_fixed: bool, quickly: bool
    ) -> tuple[Any, Any]:
        one, zero = numbers(np.ones(points), quickly), numbers(np.zeros(points), quickly)

        def listed(term: int | None, _: range) -> list:
            if term is None:
                return [(Step([], one), zero)] * with_fixed
            return [(step, one) for step in steps.get(term, ())]

        entries, total, product = self.elimination.start(points, quickly), zero, one
        for *_, pivot in self.elimination.run(entries, listed):
            product = product * positive(pivot)
            if quickly and np.fmax.reduce(np.abs(np.log2(product.mid))) > 200:  # lest it overflow
                total, product = total + log(product), one
        return total + log(product), entries

    def _tangents(self, leaves: Any, quickly: bool) -> tuple[Any, dict]:
        """r² at each tangent point; and Σ (z′u)(z̃′u) over the levels, for a term's directions."""
        unbounded = {term: self.cover.is_unbounded(term, leaves) for term in self.free}
        is_spanned = np.zeros((self.elimination.size, len(leaves)), bool)
        for leaf in range(len(leaves)):
            if terms := tuple(term for term in self.free if unbounded[term][leaf]):
                require(terms in self.spans, "an unbounded cell lacks the relations of its columns")
                is_spanned[list(self.spans[terms][1]), leaf] = True
        directions, scales = {}, {}
        for term, width in self.free.items():
            if term in self.cover.axes:
                here = (
                    self.cover.tangents[leaves, self.cover.axes[term]] * ~unbounded[term][:, None]
                ).T
                chart = self.cover.low[leaves, self.cover.axes[term].stop - 1] * ~unbounded[term]
                steps = self._steps(
                    term, None, numbers(here[width - 1], quickly), None, chart, quickly
                )
                directions[term], scales[term] = [step.direction for step in steps], here[::2]
            else:
                directions[term] = [[numbers([x], quickly) for x in row] for row in np.eye(width)]
                scales[term] = np.zeros((width, 1))

        def listed(term: int | None, columns: range) -> list:
            steps = []
            for n, column in enumerate(columns if term is None or term in self.free else ()):
                is_fixed = (True if term is None else unbounded[term]) & ~is_spanned[column]
                scale = is_fixed + (0.0 if term is None else scales[term][n])
                direction = [] if term is None else directions[term][n]
                steps.append(
                    (Step(direction, numbers(scale, quickly)), numbers(1.0 - is_fixed, quickly))
                )
            return steps

        entries = self.elimination.start(len(leaves), quickly)
        history = list(self.elimination.run(entries, listed))
        solution = numbers(np.zeros((self.elimination.size, len(leaves))), quickly)  # u = W[Z X y]x
        solution[-1] = numbers(np.ones(len(leaves)), quickly)
        moments: dict[Any, dict] = {term: {} for term in self.cover.axes}
        pulls = {}
        for term, n, pattern, row, step, offset, pivot in reversed(history):
            share = (row * solution[pattern]).sum(0) / pivot
            for own, weight in zip(
                pattern, step.direction or [numbers([1], quickly)], strict=False
            ):
                solution[own] = solution[own] - weight * step.scale * share
            pulls[n] = offset * share  # z′u
            for other in range(n, self.free[term]) if term in moments else ():
                product, sums = pulls[n] * pulls[other], moments[term]
                sums[n, other] = sums[n, other] + product if (n, other) in sums else product
        return entries[-1], moments

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        def number(value: Any) -> Any:
            return numbers(np.array([arb(value)], object), quickly)

        steps = {}
        for term, (gamma, basis) in enumerate(zip(covariances, self.gram.bases, strict=True)):
            inverse = basis.inv()
            factors = factor_semidefinite(inverse * gamma * inverse.transpose(), "a covariance")
            steps[term] = [
                Step(list(map(number, v)), number(d)) for v, d in zip(*factors, strict=True) if d
            ]
        with np.errstate(all="ignore"):
            log_det_v, entries = self._log_determinant(steps, 1, False, quickly)
        data = np.array(self.gram.data)
        matrix = as_balls(entries[self.elimination.find(data[:, None], data), 0])
        return point_from(
            self.problem, as_balls(log_det_v)[0], arb_mat(matrix.tolist()), self.elimination.basis
        )


def _block(corners: Any, quickly: bool) -> tuple[Any, Any, Any]:
    """(t, m, s) with t·B(a, b) + s₀·ee′ = t·vv′ + s·ee′."""
    t, a, b, s = (numbers(corners[..., i], quickly) for i in range(4))
    half = numbers([0.5], quickly)
    return t, (a + b) * half, s - t * ((b - a) * half) * ((b - a) * half)
