"""One scalar term, with its groups pooled by size.

With Pₙ = Σ ss′ over the groups of size n, G(t) = T′V⁻¹T = T′WT − Σ Pₙ·t/(1 + nt).
"""

from collections import Counter

from flint import arb, arb_mat, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.problem import Problem


class Pooled:
    """`counts` holds each mₙ, and `products` each Pₙ."""

    def __init__(self, problem: Problem) -> None:
        require(problem.widths == [1], "this method of proof is for one scalar term")
        self.problem, self._width = problem, problem.fixed + 1
        sizes = problem.overlaps[0, 0][1].entries()
        members: dict[fmpq, list] = {}
        for size, sums in zip(sizes, problem.groups[0].tolist(), strict=True):
            require(size > 0 or not (size or any(sums)), "a group's statistics are impossible")
            members.setdefault(size, []).append(sums)
        self.counts = Counter(size for size in sizes if size)
        self.products = {n: (m := fmpq_mat(members[n])).transpose() * m for n in self.counts}
        flattened = [entry for matrix in self.products.values() for entry in matrix.entries()]
        self._stack = arb_mat(len(self.products), self._width**2, flattened)

    def weighted_sum(self, weights: list[arb]) -> arb_mat:
        """Σ weightₙ·Pₙ."""
        total = arb_mat(1, len(weights), weights) * self._stack
        return arb_mat(self._width, self._width, total.entries())

    def gram(self, t: arb) -> arb_mat:
        """G(t)."""
        shares = [t / (1 + n * t) for n in self.counts]
        return arb_mat(self.problem.data) - self.weighted_sum(shares)

    def exact_gram(self, t: int) -> fmpq_mat:
        return sum((-p * (t / (1 + n * t)) for n, p in self.products.items()), self.problem.data)

    def gram_at_infinity(self) -> fmpq_mat:
        """W₀ = T′WT − Σ Pₙ/n, added pairwise so that the denominators grow slowly."""
        parts = [self.problem.data, *(-matrix / n for n, matrix in self.products.items())]
        while len(parts) > 1:
            parts = [sum(parts[i + 1 : i + 2], parts[i]) for i in range(0, len(parts), 2)]
        return parts[0]

    def log_det_v(self, t: arb) -> arb:
        """Σ mₙ·log(1 + nt)."""
        return sum((count * (1 + n * t).log() for n, count in self.counts.items()), arb(0))
