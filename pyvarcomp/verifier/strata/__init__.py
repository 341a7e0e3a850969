"""Balanced designs: the analysis of variance is rebuilt, and each step of the cover is replayed."""

from typing import Any

from flint import arb, arb_mat, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import exact, require
from pyvarcomp.verifier.point import Point, point_from
from pyvarcomp.verifier.problem import DEGREES, POINTS, Problem
from pyvarcomp.verifier.rationals import fixed_block
from pyvarcomp.verifier.strata.decomposition import Stratum, decompose
from pyvarcomp.verifier.strata.steps import Row, Steps


class Strata:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.strata = problem, decompose(problem)

    def check(self) -> tuple[str, list[str]]:
        problem, evidence = self.problem, self.problem.evidence
        problem.require_unclaimed(*DEGREES, *POINTS)
        rows = self._analysis_of_variance()
        checks = [f"The design is balanced, with {len(rows)} strata."]
        if _is_unbounded(rows):
            return "unbounded", [*checks, "The fixed and random effects reproduce the response."]
        require(
            list(map(_listed_row, evidence["strata"])) == rows,
            "the analysis of variance is not that of the statistics",
        )
        unit = sum(row.square for row in rows) / fmpq(problem.nu)
        floor = problem.floor(problem.document["criterion"]["lower"])
        floor -= problem.nu * (2 * arb.pi() * unit).log()
        if problem.reml:
            floor -= arb(fixed_block(problem.data).det()).log()
        Steps([row._replace(square=row.square / unit) for row in rows], floor).check(evidence)
        problem.fields.checked("sizes", "freedom", "square", under="evidence.strata[]")
        problem.fields.checked("multipliers", "low", "high", "cut", under="evidence.steps[]")
        problem.fields.checked("evidence.hosts", "evidence.low")
        checks.append("The lower bound holds for every value of their eigenvalues.")
        coefficients = fmpq_mat([row.coefficients for row in rows])
        if coefficients.rank() < coefficients.ncols():
            return "flat", [*checks, "Some variances are confounded."]
        return "bounded", checks

    def _analysis_of_variance(self) -> list[Row]:
        """X is the sum of its parts in the strata, so each stratum fits its own part of it."""
        problem, rows = self.problem, []
        ranks = [fixed_block(stratum.products).rank() for stratum in self.strata]
        require(
            sum(ranks) == problem.fixed == fixed_block(problem.data).rank(),
            "the fixed effects are not orthogonal to the strata",
        )
        for stratum, rank in zip(self.strata, ranks, strict=True):
            freedom, square = stratum.dimension - problem.reml * rank, _residual(stratum.products)
            require(square >= 0 and freedom >= (square > 0), "the statistics are not a table's")
            if freedom:
                rows.append(Row((fmpq(1), *stratum.sizes), freedom, square))
        require(any(row.square for row in rows), "the fixed effects reproduce the response")
        return sorted(rows)

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        def eigenvalue(stratum: Stratum) -> arb:
            pairs = zip(stratum.sizes, covariances, strict=True)
            return arb(1 + sum(size * gamma[0, 0] for size, gamma in pairs))

        first, *rest = (arb_mat(s.products) / eigenvalue(s) for s in self.strata)
        log_det_v = sum((s.dimension * eigenvalue(s).log() for s in self.strata), arb(0))
        return point_from(self.problem, log_det_v, sum(rest, first))


def _listed_row(listed: dict[str, Any]) -> Row:
    return Row((fmpq(1), *map(exact, listed["sizes"])), listed["freedom"], exact(listed["square"]))


def _residual(products: fmpq_mat) -> fmpq:
    """y′y less its regression on X. The pivot rows of the normal equations give one solution."""
    *normal, last = products.tolist()
    reduced = fmpq_mat(normal).rref()[0].tolist() if normal else []
    effects = {next(j for j, x in enumerate(row) if x): row[-1] for row in reduced if any(row)}
    return last[-1] - sum(last[j] * effect for j, effect in effects.items())


def _is_unbounded(rows: list[Row]) -> bool:
    """Let one stratum's variances go to 0. If no stratum that shrinks has a square, f → −∞."""
    supports = [{a for a, b in enumerate(row.coefficients) if b} for row in rows]
    with_square = [support for support, row in zip(supports, rows, strict=True) if row.square]
    return any(not any(other <= support for other in with_square) for support in supports)
