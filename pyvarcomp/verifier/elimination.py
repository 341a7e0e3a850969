"""Sparse elimination at many points at once, in interval arithmetic.

Adding d·zz′ to V multiplies det V by the pivot 1 + d·z′V⁻¹z, and takes gg′·d/pivot from the Gram
matrix in V⁻¹, where g is z's row of it. V stays positive definite while the pivots are positive.
A fixed effect is the limit d → ∞: the same step, with the pivot 0 + 1·z′V⁻¹z.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.verifier.claims import whole
from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.integers import Exact
from pyvarcomp.verifier.intervals import Intervals, numbers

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
        self.problem, self.gram, self.size = gram.problem, gram, gram.data.stop

    @property
    def basis(self) -> Any:
        return self.problem.whitened.basis

    @cached_property
    def blocks(self) -> list[tuple[int | None, range]]:
        gram, levels = self.gram, self.problem.levels
        random = [(a, gram.columns(a, level)) for a in gram.order for level in range(levels[a])]
        return [*random, *((None, range(column, column + 1)) for column in gram.data)]

    @cached_property
    def _places(self) -> Any:
        """Of each column, in the order of elimination."""
        return np.argsort([column for _, columns in self.blocks for column in columns])

    @cached_property
    def _random_entries(self) -> Any:
        """Rows and columns, above the diagonal."""
        return np.sort(self._places[np.array(self.gram.among_random[:2])], axis=0)

    @cached_property
    def patterns(self) -> list[Any]:
        """A block's pattern is its own columns and the later ones that it meets, fill included."""
        met: dict[int, set[int]] = defaultdict(set)
        for row, column in self._random_entries.T.tolist():
            met[row].add(column)
        patterns, start, count = [], 0, 0
        for _, columns in self.blocks:
            own = range(start, start := start + len(columns))
            random = sorted(set(own).union(*(met.pop(i, ()) for i in own)))
            if later := random[len(own) :]:
                met[later[0]].update(later)
            patterns.append(np.array([*random, *range(max(start, self.gram.random), self.size)]))
            count += sum(len(patterns[-1]) - n for n in range(len(own)))
            whole(count, 1, MAX_ENTRIES, "the entries of the factor")
        return patterns

    @cached_property
    def keys(self) -> Any:
        """row·size + column, for each entry on the patterns."""
        pairs = zip(self.blocks, self.patterns, strict=True)
        rows = (pattern[n:] for (_, columns), pattern in pairs for n in range(len(columns)))
        return np.concatenate([row[0] * self.size + row for row in rows])

    @cached_property
    def _in_doubles(self) -> Intervals:
        return Intervals.rounded(self._entries(Exact.rounded), 0.0)

    @cached_property
    def _in_balls(self) -> Any:
        def balls(values: Exact) -> Any:
            return numbers(values.numerators, False) / arb(values.denominator)

        return numbers(self._entries(balls), False)

    def _entries(self, converted: Callable[[Exact], Any]) -> Any:
        """The Gram matrix on the patterns."""
        with_data, data = converted(self.gram.whitened), np.array(self.gram.data)
        entries = np.zeros(len(self.keys), with_data.dtype)
        entries[self.find(self._places[:, None], data)] = with_data
        entries[self.find(*self._random_entries)] = converted(self.gram.among_random[2])
        return entries[:, None]

    def undoing_scales(self) -> tuple[arb, arb]:
        """What to add to D, and to multiply r² by, to undo `basis`."""
        *fixed, response = (self.basis[i, i] for i in range(self.basis.nrows()))
        return -2 * self.problem.reml * sum((x.log() for x in fixed), arb(0)), response**-2

    def start(self, points: int, quickly: bool) -> Any:
        return (self._in_doubles if quickly else self._in_balls).repeat(points, 1)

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
