"""Sparse elimination at many points at once, in interval arithmetic.

Adding d·zz′ to V multiplies det V by the pivot 1 + d·z′V⁻¹z, and takes gg′·d/pivot from the Gram
matrix in V⁻¹, where g is z's row of it. V stays positive definite while the pivots are positive.
A fixed effect is the limit d → ∞: the same step, with the pivot 0 + 1·z′V⁻¹z.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat

from pyvarcomp.verifier.claims import require, whole
from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.intervals import numbers

MAX_ENTRIES = 10**8


class Step(NamedTuple):
    """Each number is an array over the points."""

    direction: list[Any]  # z, in terms of a level's columns; empty for the one column itself
    scale: Any  # d
    offset: Any  # the 1 or 0 in the pivot


def block_directions(m: Any, chart: Any, quickly: bool) -> list[list[Any]]:
    """v and e."""
    swapped, straight = numbers(chart, quickly), numbers(1 - chart, quickly)
    return [[straight + swapped * m, swapped + straight * m], [swapped, straight]]


class Elimination:
    """One level of one term at a time, then X. [X y] is first multiplied by `basis`."""

    def __init__(self, gram: Gram) -> None:
        self.problem = problem = gram.problem
        self.blocks: list[tuple[int | None, range]] = [
            (term, gram.columns(term, level))
            for term in gram.order
            for level in range(problem.levels[term])
        ]
        self.blocks += [(None, range(column, column + 1)) for column in gram.data]
        order = [column for _, columns in self.blocks for column in columns]
        self.size, self.basis = len(order), _orthonormalising(arb_mat(problem.data))
        self.patterns = list(map(np.array, self._patterns(gram, order)))
        entries = self._entries(gram, order)
        self.keys = np.array(list(entries))
        balls = numbers(np.array(list(entries.values()), object)[:, None], quickly=False)
        self._start = {False: balls, True: numbers(balls, quickly=True)}

    def _patterns(self, gram: Gram, order: list[int]) -> Iterator[list[int]]:
        """A block's pattern is its own columns and the later ones that it meets, fill included."""
        place = {column: position for position, column in enumerate(order)}
        fill: dict[int, set[int]] = defaultdict(set)
        count = 0
        for _, columns in self.blocks:
            own = [place[column] for column in columns]
            met = {place[j] for column in columns for j in gram.rows[column]}
            pattern = sorted(j for j in met.union(*(fill.pop(i, ()) for i in own)) if j >= own[0])
            if later := pattern[len(own) :]:
                fill[later[0]].update(later)
            count += sum(len(pattern) - n for n in range(len(own)))
            whole(count, 1, MAX_ENTRIES, "the entries of the factor")
            yield pattern

    def _entries(self, gram: Gram, order: list[int]) -> dict[int, Any]:
        """The Gram matrix on the patterns, by row·size + column."""
        with_data = arb_mat([[gram.rows[i][j] for j in gram.data] for i in order]) * self.basis
        rows = with_data.tolist()
        rows[gram.random :] = (self.basis.transpose() * arb_mat(rows[gram.random :])).tolist()
        entries = {}
        for (_, columns), places in zip(self.blocks, self.patterns, strict=True):
            pattern = places.tolist()
            for n, i in enumerate(pattern[: len(columns)]):
                for j in pattern[n:]:
                    is_data, row = j >= gram.random, gram.rows[order[i]]
                    value = rows[i][j - gram.random] if is_data else row.get(order[j], 0)
                    entries[i * self.size + j] = value
        return entries

    def undoing_scales(self) -> tuple[arb, arb]:
        """What to add to D, and to multiply r² by, to undo `basis`."""
        *fixed, response = (self.basis[i, i] for i in range(self.basis.nrows()))
        return -2 * self.problem.reml * sum((x.log() for x in fixed), arb(0)), response**-2

    def start(self, points: int, quickly: bool) -> Any:
        return self._start[quickly].repeat(points, 1)

    def find(self, rows: Any, columns: Any) -> Any:
        keys = np.minimum(rows, columns) * self.size + np.maximum(rows, columns)
        return self.keys.searchsorted(keys)

    def run(self, entries: Any, steps: Callable[[Any, range], list[Step]]) -> Iterator[tuple]:
        """Update `entries` in place, by each block's steps but y's."""
        for (term, columns), pattern in zip(self.blocks[:-1], self.patterns, strict=False):
            width, listed = len(columns), steps(term, columns)
            places = [self.find(own, pattern) for own in pattern[:width]]
            for n, step in enumerate(listed):
                row = _combination(step.direction, [entries[place] for place in places])
                own = _combination(step.direction, [row[i] for i in range(width)])
                pivot = step.offset + step.scale * own
                weighted = row * (step.scale / pivot)
                skip = width if n == len(listed) - 1 else 0  # its own rows are then done with
                i, j = np.add(np.nonzero(np.tri(len(pattern) - skip, dtype=bool).T), skip)
                targets = self.find(pattern[i], pattern[j])
                entries[targets] = entries[targets] - weighted[i] * row[j]
                yield term, n, pattern, row, step, pivot


def _combination(weights: list[Any], parts: list[Any]) -> Any:
    products = [weight * part for weight, part in zip(weights, parts, strict=False)] or parts
    return sum(products[1:], products[0])


def _orthonormalising(gram: arb_mat) -> arb_mat:
    """Exact and upper triangular, so that what earlier columns span stays the same."""
    rows, basis = gram.tolist(), arb_mat(gram.nrows(), gram.nrows())
    for j in range(len(rows)):
        leading = arb_mat([row[: j + 1] for row in rows[: j + 1]])
        column = leading.solve(arb_mat(j + 1, 1, [0] * j + [1]), nonstop=True, algorithm="approx")
        require(column[j, 0] > 0, "the columns of X and y are not independent")
        for i in range(j + 1):
            basis[i, j] = (column[i, 0] / column[j, 0].sqrt()).mid()
    return basis
