"""The cross-products of some terms, whitened exactly and then rounded to intervals."""

from typing import Any

import numpy as np
from flint import fmpq_mat

from pyvarcomp.verifier.integers import integers, turned
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import reshaped, rounded_matrix
from pyvarcomp.verifier.problem import Problem


class Sums:
    """Terms are counted within `terms`. X is made orthonormal, and y is scaled and freed of X."""

    def __init__(self, problem: Problem, terms: list[int], whitening: list[fmpq_mat]) -> None:
        self.problem, self.terms, self.whitening = problem, terms, whitening
        self.widths = [problem.widths[term] for term in terms]
        self.levels = [problem.levels[term] for term in terms]
        self.data = Intervals.rounded(problem.whitened.data.rounded(), 0.0)
        self.groups = list(map(self._with_data, range(len(terms))))
        self.overlaps = {
            (a, b): self._overlap(a, b)
            for a in range(len(terms))
            for b in range(len(terms))
            if terms[a] <= terms[b]
        }

    def _with_data(self, a: int) -> Intervals:
        """Levels × columns × columns of [X y]."""
        sums = turned(self.problem.whitened.groups[self.terms[a]], integers(self.whitening[a]))
        return Intervals.rounded(sums.rounded(), 0.0)

    def _overlap(self, a: int, b: int) -> tuple[Any, Any]:
        """The pairs of levels that meet, and a block for each."""
        pairs, products = self.problem.overlaps[self.terms[a], self.terms[b]]
        blocks = rounded_matrix(products * _kronecker(self.whitening[a], self.whitening[b]))
        shape = len(pairs), self.widths[a], self.widths[b]
        return np.array(pairs, int).reshape(-1, 2), reshaped(blocks, *shape)

    def summed(self, a: int, b: int, partners: Any) -> fmpq_mat:
        """Σ Zⱼ′WZₗ, exactly, over each level j of a and its partner l in b; −1 is none."""
        first, second = (a, b) if (a, b) in self.overlaps else (b, a)
        own, theirs = self.overlaps[first, second][0].T[:: 1 if first == a else -1]
        chosen = (partners[own] == theirs).astype(int).tolist()
        products = self.problem.overlaps[self.terms[first], self.terms[second]][1]
        entries = (fmpq_mat(1, len(chosen), chosen) * products).entries()
        summed = fmpq_mat(self.widths[first], self.widths[second], entries)
        summed = self.whitening[first].transpose() * summed * self.whitening[second]
        return summed if first == a else summed.transpose()

    def matching(self, a: int, b: int) -> Any:
        """For each level of a, the level of b with the same rows; None if they share no factor."""
        pairs = (
            self.overlaps[a, b][0] if (a, b) in self.overlaps else self.overlaps[b, a][0][:, ::-1]
        )
        count = self.levels[a]
        if {len(pairs), self.levels[b], *(len(np.unique(side)) for side in pairs.T)} != {count}:
            return None
        return pairs[np.argsort(pairs[:, 0]), 1]


def _kronecker(left: fmpq_mat, right: fmpq_mat) -> fmpq_mat:
    rows = ((u, v) for u in left.tolist() for v in right.tolist())
    return fmpq_mat([[x * y for x in u for y in v] for u, v in rows])
