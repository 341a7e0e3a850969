"""The Gram matrix of [Z X y], with each entry rounded to the nearest double."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.intervals import ROUNDOFF, Intervals

LARGEST = 2.0**100  # with larger numbers, what underflow loses could grow to matter
_PIECE = 64


class SparseGram:
    """`random` is Z′WZ, `border` is Z′W[X y] and `corner` is the rest. [X y] is whitened."""

    def __init__(self, gram: Gram) -> None:
        from scipy import sparse

        self.exact, self.problem, self.size = gram, gram.problem, gram.random
        rows, columns, entries = gram.among_random
        values, off = entries.rounded(), rows != columns
        places = (
            np.r_[rows, columns[off]].astype(np.int32),
            np.r_[columns, rows[off]].astype(np.int32),
        )
        self.random = sparse.csr_array((np.r_[values, values[off]], places), (self.size,) * 2)
        with_data = gram.whitened.rounded()
        self.border, self.corner = with_data[: self.size], with_data[self.size :]
        self.is_in_range = all((np.abs(part) < LARGEST).all() for part in (values, with_data))
        self.sizes = abs(self.random)
        self.families = [
            self.problem.levels[a] for a in gram.order for _ in range(self.problem.widths[a])
        ]

    def on_levels(self, small: Sequence[Any]) -> Any:
        """⊕ small ⊗ I, for a square matrix for each term."""
        from scipy import sparse

        values, columns, counts = [], [], []
        for term in self.exact.order:
            own, width = self.exact.span_of(term), self.problem.widths[term]
            by_level = np.arange(own.start, own.stop, dtype=np.int32).reshape(width, -1).T
            values.append(np.repeat(small[term], len(by_level), axis=0).ravel())
            columns.append(np.tile(by_level.ravel(), width))
            counts.append(np.full(by_level.size, width))
        starts = np.concatenate([[0], *counts]).cumsum().astype(np.int32)
        listed = np.concatenate(values), np.concatenate(columns), starts
        return sparse.csr_array(listed, (self.size,) * 2)

    def times(self, random: Intervals, data: Any) -> tuple[Intervals, Intervals]:
        """The exact matrix times some columns, given as their rows for Z and for [X y]."""
        size, sizes = np.abs(random.mid) + random.rad, np.abs(data)
        terms = np.diff(self.random.indptr)[:, None] + len(data)
        spread = slip(terms) * (self.sizes @ size + np.abs(self.border) @ sizes)
        underflow = 2.0**-1000 * (size.sum(axis=0) + sizes.sum(axis=0))
        spread += self.sizes @ random.rad + underflow
        upper = self.random @ random.mid + self.border @ data
        own = Intervals.rounded(
            self.corner @ data, slip(len(data)) * np.abs(self.corner) @ sizes + underflow
        )
        return Intervals.rounded(upper, 1.001 * spread), own + long_product(self.border, random)


def slip(terms: Any) -> Any:
    """The relative error of a sum of so many products, in any order, of numbers once rounded."""
    return 1.001 * (terms + 4) * ROUNDOFF


def long_product(left: Any, right: Intervals) -> Intervals:
    """left′·right, where `left` may have been rounded. Summing by halves limits the error."""

    def summed(rows: Any, others: Any) -> Any:
        if len(rows) <= _PIECE:
            return rows.T @ others
        half = len(rows) // 2
        return summed(rows[:half], others[:half]) + summed(rows[half:], others[half:])

    error = slip(_PIECE + len(left).bit_length()) * np.abs(right.mid) + right.rad
    return Intervals.rounded(summed(left, right.mid), 1.001 * (np.abs(left).T @ error))


def is_quicker(gram: Gram, points: int) -> bool:
    """Than elimination level by level, at so many points? The times are rough microseconds."""
    problem, first, data = gram.problem, gram.order[0], len(gram.data)
    met = np.bincount(np.minimum(*gram.among_random[:2]), minlength=gram.random) + data
    # The last term's columns fill in, unless the first term's levels each meet only one of them.
    is_crossed = any(
        len(pairs) > max(problem.levels[a], problem.levels[b])
        for (a, b), (pairs, _) in problem.overlaps.items()
    )
    dense = data + is_crossed * (gram.random - gram.span_of(first).stop)
    products = (met**2).sum() / 2 + dense**3 / 6
    by_level = 700 * len(met) + (0.1 + 0.03 * points) * products
    return bool(points * (1500 * len(problem.widths) + 0.002 * products) + 5000 < by_level)
