"""The Gram matrix of [Z X y] in the certificate's coordinates, and exact facts about it."""

from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat

from pyvarcomp.verifier.claims import exact, require, square_matrix, whole
from pyvarcomp.verifier.problem import Problem

Vector = dict[int, fmpq]


class Span(NamedTuple):
    columns: set[int]  # of some terms, X and y
    dependent: set[int]  # those of them that earlier ones span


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

    def spanned(self, span: dict[str, Any]) -> Span:
        """Each null vector is checked exactly, and shows that its last column is dependent."""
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
        return Span(columns, ends)
