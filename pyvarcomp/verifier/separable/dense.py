"""The Gram matrix of [Z X y] in intervals, for the terms that are not held at 0."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from pyvarcomp.numerics.precision import rational
from pyvarcomp.verifier.claims import exact, require, whole
from pyvarcomp.verifier.elimination import Elimination
from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import enclosing, exactly, rounded_matrix, transposed
from pyvarcomp.verifier.separable.matrices import below

MAX_COLUMNS = 4_000


class Gauge(NamedTuple):
    """Relations Zb + Xβ = 0 among some terms, in echelon form."""

    pivots: list[int]
    parts: list[list[list[fmpq]]]  # for each term: its part of each relation


class Dense:
    """X is made nearly orthonormal. y is scaled, and has its fit at the optimum taken from it."""

    def __init__(self, elimination: Elimination, terms: list[int]) -> None:
        gram = elimination.gram
        self.problem = problem = gram.problem
        self.levels = [problem.levels[term] for term in terms]
        self.term_of = np.repeat(np.arange(len(terms)), self.levels)
        self.columns = [gram.columns(a, j)[0] for a in terms for j in range(problem.levels[a])]
        self.random = len(self.columns)
        size = whole(self.random + problem.fixed + 1, 2, MAX_COLUMNS, "the columns")
        self.fixed = np.arange(self.random, size - 1)
        scale = exact(problem.evidence["scale"])
        require(scale > 0, "the response's scale is not positive")
        self.constant = problem.criterion(elimination.undoing_scales()[0], 1 / arb(scale) ** 2)
        basis, last = arb_mat(elimination.basis), problem.fixed
        for i in range(last + 1):
            basis[i, last] = elimination.basis[i, last] * scale / elimination.basis[last, last]
        sums = arb_mat([[gram.rows[i][j] for j in gram.data] for i in self.columns]) * basis
        data = basis.transpose() * arb_mat(problem.data) * basis
        self.least_scale = float(below(enclosing(problem.nu / data[last, last])))
        self.matrix = exactly(np.zeros((size, size)))
        self._place(slice(self.random, None), arb_mat(sums.tolist() + data.tolist()))
        self._place_overlaps(gram)
        optimum = problem.optimum()
        ratios = [float(arb(optimum[a][0, 0] / gram.bases[a][0, 0] ** 2)) for a in terms]
        self.centre = self._effects(np.array(ratios))
        self._recentre(gram, sums, data)
        self._relations = self._listed_relations(gram, terms)
        self._gauges: dict[tuple[bool, ...], Gauge] = {}

    def _place(self, columns: slice, values: arb_mat) -> None:
        block = rounded_matrix(values)
        self.matrix[:, columns] = block
        self.matrix[columns] = transposed(block)

    def _place_overlaps(self, gram: Gram) -> None:
        places = {column: i for i, column in enumerate(self.columns)}
        for i, column in enumerate(self.columns):
            row = {
                places[j]: int(x.p) / int(x.q) for j, x in gram.rows[column].items() if j in places
            }
            self.matrix[i, list(row)] = Intervals.rounded(np.array(list(row.values())), 0)

    def _effects(self, ratios: Any) -> Any:
        """Any effects are sound. Those of the optimum spare r² its cancellation there."""
        roots = np.append(np.sqrt(ratios)[self.term_of], np.ones(len(self.fixed)))
        system = roots[:, None] * self.matrix.mid[:-1, :-1] * roots
        system[np.diag_indices(self.random)] += 1
        effects = roots * np.linalg.lstsq(system, roots * self.matrix.mid[:-1, -1], None)[0]
        return np.nan_to_num(effects, posinf=0, neginf=0)

    def _recentre(self, gram: Gram, sums: arb_mat, data: arb_mat) -> None:
        weights = [-rational(effect) for effect in self.centre.tolist()] + [1]
        random, rest = (
            arb_mat([part]) for part in (weights[: self.random], weights[self.random :])
        )
        image = gram.times(dict(zip(self.columns, weights, strict=False)))
        top = arb_mat([[image.get(column, 0) for column in self.columns]]) + rest * sums.transpose()
        column = top.entries() + (random * sums + rest * data).entries()
        column[-1] = sum(weight * entry for weight, entry in zip(weights, column, strict=True))
        self._place(slice(-1, None), arb_mat(len(column), 1, column))

    def _listed_relations(self, gram: Gram, terms: list[int]) -> list[list[fmpq]]:
        """The parts in Z of the null vectors for these terms, which were checked with the spans."""
        spans = [span for span in self.problem.evidence["spans"] if span["terms"] == terms]
        vectors = [
            dict(zip(vector["columns"], map(exact, vector["values"]), strict=True))
            for span in spans[:1]
            for vector in span["null_vectors"]
        ]
        require(all(gram.data[-1] not in v for v in vectors), "the effects reproduce the response")
        return [[vector.get(column, fmpq(0)) for column in self.columns] for vector in vectors]

    def gauge(self, is_endless: Any) -> Gauge:
        """Once the other terms' columns are eliminated, the relations left involve only these."""
        key = tuple(is_endless.tolist())
        if key not in self._gauges:
            terms = self.term_of
            order = np.lexsort((-terms, -np.array(self.levels)[terms], is_endless[terms]))
            rows, pivots = [], []
            if self._relations and any(key):
                reduced, rank = fmpq_mat(
                    [[row[j] for j in order] for row in self._relations]
                ).rref()
                for row in reduced.tolist()[:rank]:
                    pivot = int(order[next(j for j, entry in enumerate(row) if entry)])
                    if is_endless[terms[pivot]]:
                        pivots.append(pivot)
                        rows.append(np.array(row, object)[np.argsort(order)])
            parts = [[row[terms == a].tolist() for row in rows] for a in range(len(key))]
            self._gauges[key] = Gauge(pivots, list(map(_independent, parts)))
        return self._gauges[key]


def _independent(rows: list[list[fmpq]]) -> list[list[fmpq]]:
    return [row for row in fmpq_mat(rows).rref()[0].tolist() if any(row)] if rows else []
