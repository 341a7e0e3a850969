"""The Gram matrix of [Z X y] in the certificate's coordinates, and exact facts about it."""

from typing import Any

from flint import fmpq, fmpq_mat

from pyvarcomp.verifier.claims import exact, factor_semidefinite, require, square_matrix, whole
from pyvarcomp.verifier.problem import Problem

Vector = dict[int, fmpq]


class Gram:
    """Each Z_a is multiplied by an invertible basis B, and Γ = B·Γ̃·B′ runs over the same cone.

    Columns are numbered by term in the evidence's order, then by the term's column, then by level.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, evidence, widths = problem, problem.evidence, problem.widths
        self.order = evidence["order"]
        require(
            sorted(self.order) == list(range(len(widths))), "the order does not list each term once"
        )
        self.bases = [square_matrix(b, k) for b, k in zip(evidence["bases"], widths, strict=True)]
        require(all(basis.det() != 0 for basis in self.bases), "a term's basis is singular")
        self._starts, self.random = {}, 0
        for term in self.order:
            self._starts[term] = self.random
            self.random += widths[term] * problem.levels[term]
        self.data = range(self.random, self.random + problem.fixed + 1)
        self.rows: list[Vector] = [{} for _ in range(self.data.stop)]
        self._place(self.data, self.data, problem.data)
        for a, k in enumerate(widths):
            sums, turned = problem.groups[a].tolist(), self.bases[a].transpose()
            for level in range(problem.levels[a]):
                self._place(
                    self.columns(a, level),
                    self.data,
                    turned * fmpq_mat(sums[k * level : k * level + k]),
                )
        for (a, b), (levels, products) in problem.overlaps.items():
            for (i, j), entries in zip(levels, products.tolist(), strict=True):
                block = (
                    self.bases[a].transpose()
                    * fmpq_mat(widths[a], widths[b], entries)
                    * self.bases[b]
                )
                require(
                    a != b or block == block.transpose(), "the cross-products are not symmetric"
                )
                self._place(self.columns(a, i), self.columns(b, j), block)

    def columns(self, term: int, level: int) -> range:
        start, levels = self._starts[term] + level, self.problem.levels[term]
        return range(start, start + self.problem.widths[term] * levels, levels)

    def _place(self, rows: range, columns: range, block: fmpq_mat) -> None:
        for i, entries in zip(rows, block.tolist(), strict=True):
            for j, entry in zip(columns, entries, strict=True):
                self.rows[i][j] = self.rows[j][i] = entry

    def times(self, vector: Vector) -> Vector:
        total: Vector = {}
        for i, weight in vector.items():
            for j, entry in self.rows[i].items():
                total[j] = total.get(j, 0) + weight * entry
        return total

    def spanned(self, span: dict[str, Any]) -> tuple[set[int], set[int]]:
        """The columns of some terms, X and y; and those of them that earlier ones span."""
        columns = set(self.data)
        for term in span["terms"]:
            levels = self.problem.levels[whole(term, 0, len(self.order) - 1, "a term")]
            columns.update(c for level in range(levels) for c in self.columns(term, level))
        ends = set()
        for listed in span["null_vectors"]:
            vector = dict(zip(listed["columns"], map(exact, listed["values"]), strict=True))
            is_null = columns.issuperset(vector) and not any(self.times(vector).values())
            require(is_null and vector[max(vector)] != 0, "a relation among the columns is false")
            ends.add(max(vector))
        return columns, ends

    def check_confounding(self, relation: dict[str, Any], held: set[int]) -> None:
        """c·W⁻¹ + Σ Z_a C_a Z_a′ vanishes, under REML on the complement of X.

        Its squared norm is c²ν + 2c·tr CN + tr CNCN, with N = Z′WZ − U(X′WX)⁻¹U′ and U = Z′WX
        (under ML, N = Z′WZ). A term that is a nonnegative mix of the rest adds no model to theirs.
        """
        problem, c, freed = self.problem, exact(relation["residual"]), relation["frees"]
        matrices = {
            whole(a, 0, len(self.order) - 1, "a term"): square_matrix(rows, problem.widths[a])
            for a, rows in relation["terms"]
        }
        require(any(any(m.entries()) for m in matrices.values()), "a confounding relation is empty")
        require(all(m == m.transpose() for m in matrices.values()), "a relation is not symmetric")
        if freed is not None:
            is_negative = problem.widths[freed] == 1 and matrices[freed][0, 0] < 0
            require(
                is_negative and c >= 0 and not held & set(matrices), "a term cannot be held at 0"
            )
            for term in set(matrices) - {freed}:
                factor_semidefinite(matrices[term], "a confounding relation")
        rows = {}  # of C times the Gram matrix
        for term, matrix in matrices.items():
            for columns in (self.columns(term, level) for level in range(problem.levels[term])):
                for i, weights in zip(columns, matrix.tolist(), strict=True):
                    rows[i] = self.times(dict(zip(columns, weights, strict=True)))
        once = sum(row.get(i, 0) for i, row in rows.items())
        twice = sum(
            x * rows[j].get(i, 0) for i, row in rows.items() for j, x in row.items() if j in rows
        )
        if problem.reml and (fixed := self.data[:-1]):
            inverse = fmpq_mat([[self.rows[i][j] for j in fixed] for i in fixed]).inv()
            mixed = fmpq_mat([[row[j] for j in fixed] for row in rows.values()])  # CU
            images = [self.times({i: row[j] for i, row in rows.items()}) for j in fixed]
            small = inverse * fmpq_mat([[self.rows[j][i] for i in rows] for j in fixed]) * mixed
            large = inverse * fmpq_mat([[image[i] for i in rows] for image in images]) * mixed
            once -= sum(small[i, i] for i in range(len(fixed)))
            squared = small * small - 2 * large
            twice += sum(squared[i, i] for i in range(len(fixed)))
        require(c * c * problem.nu + 2 * c * once + twice == 0, "a confounding relation is false")
