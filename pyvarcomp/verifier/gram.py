"""The Gram matrix of [Z X y] in the certificate's coordinates, and exact facts about it."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from pyvarcomp.verifier.claims import exact, require, square_matrix, whole
from pyvarcomp.verifier.integers import Exact, integers, joined, turned
from pyvarcomp.verifier.problem import Problem

Vector = dict[int, fmpq]


class _Row(dict):
    def __missing__(self, column: int) -> fmpq:
        return fmpq(0)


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
        self._bases = list(map(integers, self.bases))
        self.among_random = self._among_random()

    def columns(self, term: int, level: int) -> range:
        start, levels = self._starts[term] + level, self.problem.levels[term]
        return range(start, start + self.problem.widths[term] * levels, levels)

    @cached_property
    def whitened(self) -> Exact:
        """The whitened columns of [X y], with rows for Z and then for those same columns."""
        return self._with_data(self.problem.whitened.groups, self.problem.whitened.data)

    @cached_property
    def rows(self) -> list[Vector]:
        """A missing entry is 0."""
        rows, denominator = self._whole_rows
        return [_Row((j, fmpq(x, denominator)) for j, x in row.items()) for row in rows]

    def times(self, vector: Vector) -> Vector:
        return _Row(_times(self.rows, vector))

    @cached_property
    def _whole_rows(self) -> tuple[list[dict[int, int]], int]:
        """The numerators that are not 0, and their denominator."""
        groups, (first, second, among) = list(map(integers, self.problem.groups)), self.among_random
        with_data = self._with_data(groups, integers(self.problem.data))
        denominator = math.lcm(with_data.denominator, among.denominator)
        i, j = np.nonzero(with_data.numerators)
        values = np.r_[with_data.over(denominator)[i, j], among.over(denominator)]
        rows: list[dict[int, int]] = [{} for _ in range(self.data.stop)]
        places = np.r_[i, first].tolist(), np.r_[j + self.random, second].tolist()
        for row, column, value in zip(*places, values.tolist(), strict=True):
            rows[row][column] = rows[column][row] = value
        return rows, denominator

    def _with_data(self, groups: list[Exact], data: Exact) -> Exact:
        parts = []
        for term in self.order:
            sums, denominator = turned(groups[term], self._bases[term])
            parts.append(Exact(sums.swapaxes(0, 1).reshape(-1, len(self.data)), denominator))
        return joined([*parts, data])

    def _among_random(self) -> tuple[Any, Any, Exact]:
        """The rows, columns and entries of Z′WZ. Mirror images are left out."""
        places, parts, widths = [], [], self.problem.widths
        for (a, b), (levels, products) in self.problem.overlaps.items():
            left, given, right = self._bases[a], integers(products), self._bases[b]
            blocks = given.numerators.reshape(-1, widths[a], widths[b])
            is_symmetric = a != b or (blocks == blocks.swapaxes(1, 2)).all()
            require(is_symmetric, "the cross-products are not symmetric")
            blocks = left.numerators.T @ blocks @ right.numerators
            pair, i, j = np.nonzero(blocks if a != b else np.triu(blocks != 0))
            met = np.array(levels, int).reshape(-1, 2)[pair]
            places.append([self._place(a, met[:, 0], i), self._place(b, met[:, 1], j)])
            denominator = left.denominator * given.denominator * right.denominator
            parts.append(Exact(blocks[pair, i, j], denominator))
        rows, columns = np.hstack(places)
        return rows, columns, joined(parts)

    def _place(self, term: int, level: Any, column: Any) -> Any:
        return self._starts[term] + column * self.problem.levels[term] + level

    def span_of(self, term: int) -> slice:
        start = self._starts[term]
        return slice(start, start + self.problem.widths[term] * self.problem.levels[term])

    def spanned(self, span: dict[str, Any]) -> Span:
        """Each null vector is checked exactly, and shows that its last column is dependent."""
        columns = set(self.data)
        for term in span["terms"]:
            own = self.span_of(whole(term, 0, len(self.order) - 1, "a term"))
            columns.update(range(own.start, own.stop))
        ends = set()
        for listed in span["null_vectors"]:
            read = {text: exact(text) for text in set(listed["values"])}
            common = math.lcm(*(int(value.q) for value in read.values()))
            scaled = {text: int(value * common) for text, value in read.items()}
            vector = dict(zip(listed["columns"], map(scaled.get, listed["values"]), strict=True))
            is_null = columns.issuperset(vector) and not any(
                _times(self._whole_rows[0], vector).values()
            )
            require(is_null and vector[max(vector)] != 0, "a relation among the columns is false")
            ends.add(max(vector))
        return Span(columns, ends)


def _times(rows: list[Any], vector: dict[int, Any]) -> dict[int, Any]:
    total: dict[int, Any] = {}
    for i, weight in vector.items():
        for j, entry in rows[i].items():
            total[j] = total.get(j, 0) + weight * entry
    return total
