"""One block that can stand in for the residual: d − d₀ ≥ a·log det(I − ΛΣ₀/a) + tr ΛΣ₀.

docs/method/ridge.md has the argument. With no residual, V⁻¹ comes from Σ₀ = Γ₀ + C alone.
"""

from flint import arb, fmpq, fmpq_mat

from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import factor_semidefinite, require
from pyvarcomp.verifier.problem import DEGREES, POINTS
from pyvarcomp.verifier.rationals import spanning_choice, trace

Level = tuple[fmpq_mat, fmpq_mat]  # Z′WZ and Z′WT


class Unstructured(Cells):
    def check(self) -> tuple[str, list[str]]:
        problem = self.problem
        problem.require_unclaimed(*DEGREES, *POINTS)
        held = self._check_relations()
        free = [a for a in range(len(problem.widths)) if a not in held]
        require(None in held and len(free) == 1, "this proof is for one block with a ridge")
        optimum, levels = problem.optimum(), self._levels(free[0])
        is_alone = not any(any(g.entries()) for a, g in enumerate(optimum) if a != free[0])
        require(is_alone, "a term that is held at 0 is not 0 at the optimum")
        floor = problem.floor(problem.document["criterion"]["lower"])
        floor -= self._drop(levels, optimum[free[0]])
        require(self.is_above(optimum, floor), "the lower bound is above what the gradient shows")
        problem.fields.checked("order", "bases", under="evidence")
        return "flat", [
            "Some variances are confounded.",
            "The lower bound holds at every covariance.",
        ]

    def _levels(self, term: int) -> list[Level]:
        width, sums = self.problem.widths[term], self.problem.groups[term].tolist()
        return [
            (fmpq_mat(width, width, own), fmpq_mat(sums[j * width : (j + 1) * width]))
            for j, own in enumerate(self.problem.overlaps[term, term][1].tolist())
        ]

    def _drop(self, levels: list[Level], gamma: fmpq_mat) -> arb:
        """If each Z·C·Z′W is a projection, and their ranks add up to the rows, then W⁻¹ = ZCZ′."""
        problem, complete = self.problem, [level for level in levels if level[0].det() != 0]
        reason = "the block cannot stand in for the residual"
        require(complete and sum(own.rank() for own, _ in levels) == problem.rows, reason)
        c = complete[0][0].inv()
        require(all(own * c * own == own for own, _ in levels), reason)
        require(all(factor_semidefinite(c, "a level's products")[1]), reason)
        sigma = gamma + c
        gradient, residual = self._gradient(levels, sigma)
        spanned, squares = _beyond_fixed([c * sums for _, sums in complete])
        special = problem.nu * (1 - trace(sigma.solve(squares)) / residual)
        weight = len(complete) - problem.reml * spanned - special
        require(weight > 0, "too few levels are complete and free of the fixed effects")
        left = sigma.inv() - gradient / weight
        require(
            all(factor_semidefinite(left, "the bound's curvature")[1]), "the gradient is too steep"
        )
        return weight * arb((left * sigma).det()).log() + trace(gradient * sigma)

    def _gradient(self, levels: list[Level], sigma: fmpq_mat) -> tuple[fmpq_mat, fmpq]:
        """Λ and r². A level's rows are equivalent to any of its columns that span the others."""
        problem, size = self.problem, self.problem.fixed + 1
        gram, gradient, scores = fmpq_mat(size, size), 0 * sigma, []
        for own, sums in levels:
            choice = spanning_choice(own)
            seen, observed = choice * own, choice * sums
            if choice.nrows():
                precision = (seen * sigma * seen.transpose()).inv()
                gram += observed.transpose() * precision * observed
                gradient += seen.transpose() * precision * seen
                scores.append(seen.transpose() * precision * observed)
        vectors, pivots = factor_semidefinite(gram, "the cross-products")
        require(all(pivots), "the fixed effects reproduce the response")
        back = fmpq_mat(vectors).inv()  # its columns are orthogonal in V⁻¹, and the last is y's
        shares = [problem.reml / pivot for pivot in pivots[:-1]] + [problem.nu / pivots[-1]]
        form = (
            fmpq_mat(
                [[x * share for x, share in zip(row, shares, strict=True)] for row in back.tolist()]
            )
            * back.transpose()
        )
        return gradient - sum((s * form * s.transpose() for s in scores), 0 * sigma), pivots[-1]


def _beyond_fixed(coefficients: list[fmpq_mat]) -> tuple[int, fmpq_mat]:
    """Over the levels: the rank of X's coefficients, and y's squares off their span."""
    rows = [each.tolist() for each in coefficients]
    response = fmpq_mat([[row[-1] for row in each] for each in rows])
    fixed = fmpq_mat([[x for row in each for x in row[:-1]] for each in rows])
    squares = response.transpose() * response
    if not (choice := spanning_choice(fixed)).nrows():
        return 0, squares
    basis = choice * fixed.transpose()
    border = basis * response
    return choice.nrows(), squares - border.transpose() * (basis * basis.transpose()).solve(border)
