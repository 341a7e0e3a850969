"""One scalar term, with its groups pooled by size.

With Pₙ = Σ ss′ over the groups of size n, G(t) = T′V⁻¹T = T′WT − Σ Pₙ·t/(1 + nt).
"""

from collections import Counter

from flint import arb, arb_mat, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.logarithms import Logarithm
from pyvarcomp.verifier.point import Point, point_from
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

    def point(self, ratio: fmpq) -> Point:
        return point_from(self.problem, self.log_det_v(t := arb(ratio)), self.gram(t))

    def logarithms(self, ratio: fmpq) -> tuple[Logarithm, Logarithm]:
        """D = Σ mₙ·log(1 + nt), plus log det X′V⁻¹X under REML; and r² = det G / det X′V⁻¹X."""
        problem, t = self.problem, arb(ratio)
        shrink = [(n, count, 1 / (1 + n * t)) for n, count in self.counts.items()]
        gram_and_derivatives = [
            self.gram(t).tolist(),
            self.weighted_sum([-(w**2) for _, _, w in shrink]).tolist(),
            self.weighted_sum([2 * n * w**3 for n, _, w in shrink]).tolist(),
        ]
        leading = _log_determinant(gram_and_derivatives, problem.fixed)
        full = _log_determinant(gram_and_derivatives, problem.fixed + 1)
        rate, bend = (
            sum(m * n * w for n, m, w in shrink),
            -sum(m * (n * w) ** 2 for n, m, w in shrink),
        )
        groups = Logarithm(self.log_det_v(t), rate, bend)
        return groups.plus(leading) if problem.reml else groups, full.plus([-x for x in leading])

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


def _log_determinant(gram_and_derivatives: list[list], size: int) -> Logarithm:
    """(log det B)′ = tr B⁻¹B′, and (log det B)″ = tr B⁻¹B″ − tr (B⁻¹B′)²."""
    block, first, second = (
        arb_mat(size, size, [x for row in rows[:size] for x in row[:size]])
        for rows in gram_and_derivatives
    )
    inverse = block.inv(nonstop=True)
    rate = inverse * first
    return Logarithm(block.det().log(), rate.trace(), (inverse * second - rate * rate).trace())
