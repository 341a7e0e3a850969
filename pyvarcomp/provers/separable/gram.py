"""The Gram matrix of [Z X y], whitened and dense, and the criterion's derivatives from it."""

from typing import NamedTuple

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from pyvarcomp.design import Floats
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.scoring import Derivatives
from pyvarcomp.provers.separable.factors import cholesky, with_diagonal

Columns = NDArray[np.intp]


class Solved(NamedTuple):
    effects: Floats  # b, then β
    scores: Floats  # Z′Py
    residual: float  # r²


class Gram:
    """Terms are numbered by their place in `terms`; those that are held at 0 are left out."""

    def __init__(self, whitened: Statistics, terms: tuple[int, ...]) -> None:
        self.model, self.denominator = whitened.model, whitened.denominator
        self.levels = np.array([self.model.terms[term].levels for term in terms])
        self.starts = np.cumsum(self.levels) - self.levels
        self.random = int(self.levels.sum())
        self.term_of = np.repeat(np.arange(len(terms)), self.levels)
        self.exact = self._arranged(whitened, terms)
        self.matrix = (self.exact / self.denominator).astype(float)  # rounded correctly
        self.fixed = np.arange(self.random, len(self.matrix) - 1)

    def _arranged(self, statistics: Statistics, terms: tuple[int, ...]) -> Integers:
        size = self.random + len(statistics.data)
        exact = np.zeros((size, size), object)
        exact[self.random :, self.random :] = statistics.data
        for a, term in enumerate(terms):
            exact[self.columns(a), self.random :] = statistics.groups[term][:, 0]
            exact.T[self.columns(a), self.random :] = statistics.groups[term][:, 0]
            for b, other in enumerate(terms[a:], a):
                overlap = statistics.overlaps[term, other]
                i, j = (overlap.levels + self.starts[[a, b]]).T
                exact[i, j] = exact[j, i] = overlap.products.ravel()
        return exact

    def columns(self, term: int) -> Columns:
        return np.arange(self.levels[term]) + self.starts[term]

    def by_term(self, values: Floats) -> Floats:
        """Sums over each term's levels, along every axis."""
        for axis in range(values.ndim):
            values = np.add.reduceat(values, self.starts, axis)
        return values

    def penalised(
        self, ratios: Floats, with_fixed: bool, border: Columns
    ) -> tuple[Floats, Columns]:
        """The block whose determinant gives D, bordered by more columns; and its own columns."""
        random = np.flatnonzero(ratios[self.term_of] > 0)
        leading = np.concatenate([random, self.fixed]) if with_fixed else random
        every = np.concatenate([leading, border])
        matrix = self.matrix[np.ix_(every, every)]
        return with_diagonal(matrix, 1 / ratios[self.term_of[random]]), leading

    def solve(self, ratios: Floats) -> Solved:
        """With no account of rounding, like the two methods below."""
        matrix, leading = self.penalised(ratios, True, np.array([-1]))
        lower, effects = cholesky(matrix), np.zeros(len(self.matrix) - 1)
        if len(leading):
            effects[leading] = solve_triangular(lower[:-1, :-1].T, lower[-1, :-1])
        scores = self.matrix[: self.random] @ np.append(-effects, 1)
        return Solved(effects, scores, float(lower[-1, -1] ** 2))

    def rough(self, ratios: Floats) -> float:
        matrix, leading = self.penalised(ratios, True, np.array([-1]))
        try:
            logs = 2 * np.log(cholesky(matrix).diagonal())
        except np.linalg.LinAlgError:
            return np.inf
        counted = logs[: len(leading) - len(self.fixed) * (not self.model.reml)]
        return float(
            counted.sum() + self.levels @ np.log(ratios + (ratios == 0)) + self.model.nu * logs[-1]
        )

    def derivatives(self, ratios: Floats) -> Derivatives:
        """From M = Z′PZ and s = Z′Py. Under ML the determinant takes Z′V⁻¹Z in place of M."""
        nu, (_, scores, residual) = self.model.nu, self.solve(ratios)
        matrix, leading = self.penalised(ratios, True, np.arange(self.random))
        count, random = len(leading), len(leading) - len(self.fixed)
        border = matrix[:count, count:]
        if count:
            lower = cholesky(matrix[:count, :count].copy())
            border = solve_triangular(lower, border, lower=True)
        marginal = matrix[count:, count:] - border[:random].T @ border[:random]
        projected = marginal - border[random:].T @ border[random:]
        counted = projected if self.model.reml else marginal
        traces, squares = self.by_term(counted.diagonal()), self.by_term(counted**2)
        falls = self.by_term(scores**2) / residual
        bends = self.by_term(scores[:, None] * projected * scores) / residual
        return (
            traces - nu * falls,
            nu * (2 * bends - np.outer(falls, falls)) - squares,
            squares - np.outer(traces, traces) / nu,
        )

    def recentred(self, effects: Floats) -> tuple[Floats, Floats]:
        """The effects, rounded; and the last column for y less their fit, rounded only once."""
        unit = 1 << 40
        whole = np.array([*(-round(effect * unit) for effect in effects.tolist()), unit], object)
        image = self.exact @ whole
        square = whole @ image / (self.denominator * unit**2)
        column = (image[:-1] / (self.denominator * unit)).astype(float)
        return (-whole[:-1] / unit).astype(float), np.append(column, square)


class Gauge(NamedTuple):
    """The relations Zb + Xβ = 0 among some terms. Adding one to the effects changes no fit."""

    dropped: Columns  # so these effects can be taken as 0
    normals: dict[int, fmpq_mat]  # for each term involved: rows that span the relations' parts


def gauge_of(gram: Gram, null_vectors: list[dict[int, int]], terms: tuple[int, ...]) -> Gauge:
    """In echelon form with the other terms first, the last rows involve only these terms."""
    if not (null_vectors and terms):
        return Gauge(np.zeros(0, np.intp), {})
    ranked = sorted(range(len(gram.levels)), key=lambda a: (a in terms, -gram.levels[a], -a))
    order = np.concatenate([gram.columns(term) for term in ranked]).tolist()
    reduced, rank = fmpq_mat([[vector.get(c, 0) for c in order] for vector in null_vectors]).rref()
    rows, dropped = [], []
    for row in reduced.tolist()[:rank]:
        pivot = next(column for column, entry in zip(order, row, strict=True) if entry)
        if gram.term_of[pivot] in terms:
            dropped.append(pivot)
            rows.append(row)
    normals = {}
    for term in terms if rows else ():
        start = order.index(gram.starts[term])
        parts, rank = fmpq_mat([row[start : start + gram.levels[term]] for row in rows]).rref()
        if rank:
            normals[term] = fmpq_mat(parts.tolist()[:rank])
    return Gauge(np.array(dropped, np.intp), normals)
