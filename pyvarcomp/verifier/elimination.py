"""Sparse elimination at many points at once, in interval arithmetic.

Adding d·zz′ to V multiplies det V by the pivot 1 + d·z′V⁻¹z, and takes gg′·d/pivot from the Gram
matrix in V⁻¹, where g is z's row of it. V stays positive definite while the pivots are positive.
A fixed effect is the limit d → ∞: the same step, with the pivot 0 + 1·z′V⁻¹z.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from flint import arb_mat

from pyvarcomp.verifier.claims import whole
from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.intervals import numbers

MAX_ENTRIES = 10**8


@dataclass(frozen=True)
class Step:
    """z is Σ direction[i] × the term's column i. Each number is an array over the points."""

    direction: list[Any]
    scale: Any  # d


class Elimination:
    """One level of one term at a time, then X. X and y are first made nearly orthogonal."""

    def __init__(self, gram: Gram) -> None:
        problem = gram.problem
        self.blocks: list[tuple[int | None, range]] = [
            (term, gram.columns(term, level))
            for term in gram.order
            for level in range(problem.levels[term])
        ]
        self.blocks += [(None, range(column, column + 1)) for column in gram.data]
        order = [column for _, columns in self.blocks for column in columns]
        place = {column: position for position, column in enumerate(order)}
        self.size, self.basis = len(order), _orthogonalising(arb_mat(problem.data))
        with_data = arb_mat([[gram.rows[i][j] for j in gram.data] for i in order]) * self.basis
        rows = with_data.tolist()
        rows[gram.random :] = (self.basis.transpose() * arb_mat(rows[gram.random :])).tolist()
        # A block's pattern is its own columns and the later ones that it meets, fill included.
        self.patterns, inherited, keys, values = [], [set() for _ in order], [], []
        for _, columns in self.blocks:
            own = [place[column] for column in columns]
            met = {place[j] for column in columns for j in gram.rows[column]}
            pattern = sorted(j for j in met.union(*(inherited[i] for i in own)) if j >= own[0])
            if later := pattern[len(own) :]:
                inherited[later[0]].update(later)
            self.patterns.append(np.array(pattern))
            for n, i in enumerate(own):
                keys += (i * self.size + j for j in pattern[n:])
                values += (
                    rows[i][j - gram.random]
                    if j >= gram.random
                    else gram.rows[order[i]].get(order[j], 0)
                    for j in pattern[n:]
                )
            whole(len(keys), 1, MAX_ENTRIES, "the entries of the factor")
        self.keys = np.array(keys)
        balls = numbers(np.array(values, object)[:, None], quickly=False)
        self._start = {False: balls, True: numbers(balls, quickly=True)}

    def start(self, points: int, quickly: bool) -> Any:
        return self._start[quickly].repeat(points, 1)

    def find(self, rows: Any, columns: Any) -> Any:
        return self.keys.searchsorted(
            np.minimum(rows, columns) * self.size + np.maximum(rows, columns)
        )

    def run(
        self, entries: Any, steps: Any
    ) -> Iterator[tuple[int | None, int, Any, Any, Step, Any, Any]]:
        """`steps(term, columns)` lists a block's steps, each with the 1 or 0 in its pivot."""
        for (term, columns), pattern in zip(self.blocks[:-1], self.patterns, strict=False):
            width, listed = len(columns), steps(term, columns)
            places = [self.find(own, pattern) for own in pattern[:width]]
            for n, (step, offset) in enumerate(listed):
                row = _combination(step.direction, [entries[place] for place in places])
                pivot = offset + step.scale * _combination(
                    step.direction, [row[i] for i in range(width)]
                )
                weighted = row * (step.scale / pivot)
                i, j = _pairs(len(pattern), width if n == len(listed) - 1 else 0)
                targets = self.find(pattern[i], pattern[j])
                entries[targets] = entries[targets] - weighted[i] * row[j]
                yield term, n, pattern, row, step, offset, pivot


def _combination(weights: list[Any], parts: list[Any]) -> Any:
    """An empty list of weights stands for the one column itself."""
    products = [weight * part for weight, part in zip(weights, parts, strict=False)] or parts
    return sum(products[1:], products[0])


@cache
def _small_pairs(size: int, skip: int) -> Any:
    return np.array(np.triu_indices(size - skip)) + skip


def _pairs(size: int, skip: int) -> Any:
    return (_small_pairs if size < 64 else _small_pairs.__wrapped__)(size, skip)


def _orthogonalising(gram: arb_mat) -> arb_mat:
    """Exact and unit upper triangular, so that D, r² and what earlier columns span all stay."""
    size = gram.nrows()
    basis = arb_mat([[int(i == j) for j in range(size)] for i in range(size)])
    rows = gram.tolist()
    for j in range(1, size):
        leading = arb_mat([row[:j] for row in rows[:j]])
        solution = leading.solve(arb_mat(j, 1, rows[j][:j]), nonstop=True, algorithm="approx")
        for i in range(j):
            basis[i, j] = (-solution[i, 0]).mid()
    return basis
