"""One scalar term in intervals of doubles, for many sizes or many fixed columns.

The steps are those of docs/method/doubles.md. Whatever is too coarse is rejected, never accepted.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.numerics.precision import rational
from pyvarcomp.verifier.claims import distinct_indices, exact, require
from pyvarcomp.verifier.intervals import ROUNDOFF, Intervals
from pyvarcomp.verifier.logarithms import COARSE, Logarithm, Whitened
from pyvarcomp.verifier.matrices import (
    as_ball,
    enclosing,
    exactly,
    identity,
    joined,
    magnitude,
    negated,
    product,
    rounded_matrix,
    total,
    transposed,
)
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.problem import Problem


class Doubles:
    """Of [X y′]·diag(scales), where y′ = y − X·taken exactly. Only groups with n > 0 are kept."""

    def __init__(self, problem: Problem) -> None:
        require(problem.widths == [1], "this method of proof is for one scalar term")
        self.problem, p, groups = problem, problem.fixed, problem.groups[0]
        self._sizes = problem.overlaps[0, 0][1].entries()
        for j in (j for j, size in enumerate(self._sizes) if not size > 0):
            is_empty = not (self._sizes[j] or any(groups[j, i] for i in range(p + 1)))
            require(is_empty, "a group's statistics are impossible")
        used = np.array(list(map(bool, self._sizes)))
        data, sums = rounded_matrix(problem.data).mid, rounded_matrix(groups).mid
        self._taken = np.linalg.solve(data[:-1, :-1], data[:-1, -1]).tolist()
        mix = fmpq_mat(p + 1, 1, [*(-rational(b) for b in self._taken), 1])
        last = problem.data * mix
        data[-1] = data[:, -1] = rounded_matrix(last).mid[:, 0]
        data[-1:, -1:] = rounded_matrix(mix.transpose() * last).mid
        sums[:, -1:] = rounded_matrix(groups * mix).mid
        self.sizes = rounded_matrix(problem.overlaps[0, 0][1]).mid[used, 0]
        squares = np.r_[data.diagonal(), self.sizes]
        require(used.any() and squares.min() > 2.0**-180 and squares.max() < 2.0**180, COARSE)
        self.scales = np.ldexp(1.0, -(np.frexp(data.diagonal())[1] // 2))
        self.data = Intervals.rounded(data * self.scales[:, None] * self.scales, 0.0)
        self._rows = sums[used] * self.scales / np.sqrt(self.sizes)[:, None]  # within 4 roundings
        between = self._between(np.ones(len(self.sizes)))
        square = math.fsum((self._rows[:, -1] ** 2).tolist())
        between[-1, -1] = Intervals.rounded(square, 10 * ROUNDOFF * square)
        self.within = self.data - between

    def least_residual(self, listed: list[dict[str, Any]]) -> arb:
        """A positive lower bound on r²∞. It also shows that W₀ ⪰ 0.

        Null vectors that end at distinct columns let those columns go. With entries below 2, a
        Cholesky factor's square errs by under size²·2⁻⁴⁹, so after the shift it lies below W₀.
        """
        ends = list(map(self._end_of_null_vector, listed))
        require(len(set(ends)) == len(ends), "two null vectors end at one column")
        kept = np.setdiff1d(np.arange(self.problem.fixed + 1), ends)
        within = self.within[np.ix_(kept, kept)]
        shift = 1.5 * within.rad.sum(1).max() + (len(kept) + 1) ** 2 * 2.0**-48
        try:
            pivot = np.linalg.cholesky(within.mid - shift * np.eye(len(kept)))[-1, -1]
        except np.linalg.LinAlgError:
            pivot = math.nan
        require(pivot > 0, "the within-group matrix is not shown to be positive definite")
        return (arb(pivot) / self.scales[-1]) ** 2

    def logarithms(self, ratio: fmpq, order: int) -> tuple[Logarithm, Logarithm]:
        """D and log r², with their derivatives if `order` is 2."""
        groups = self._of_groups(ratio)
        if len(self.sizes) > self.problem.fixed:
            whitened = Whitened(self._gram(ratio, order))
            determinant, residual = whitened.leading().plus(groups), whitened.last()
        elif not ratio:
            determinant, residual = self._at_zero()
        else:
            t, (fixed, gram) = arb(ratio), self._projected
            start = exactly(np.diag(np.r_[np.ones(len(self.sizes)), 0]))
            whitened = Whitened([start + gram * enclosing(t), gram][: 1 + order])
            determinant = whitened.leading().plus((fixed, 0, 0))
            residual = whitened.last().plus((-t.log(), -1 / t, 1 / t**2))
        determinant = determinant.plus((self._undoing(self.scales[:-1]), 0, 0))
        residual = residual.plus((self._undoing(self.scales[-1:]), 0, 0))
        return determinant if self.problem.reml else groups, residual

    def criterion(self, ratio: fmpq) -> arb:
        determinant, residual = self.logarithms(ratio, 0)
        return self.problem.criterion(determinant.value, residual.value.exp())

    def point(self, ratio: fmpq) -> Point:
        (gram,) = self._gram(ratio, 0)
        solution, variances = Whitened([gram]).regression()
        scales, unit = self.scales[:-1].tolist(), arb(self.scales[-1])
        effects = [b * s / unit + t for b, s, t in zip(solution, scales, self._taken, strict=True)]
        residual = self.logarithms(ratio, 0)[1].value.exp()

        def distance(other: list[arb]) -> arb:
            """The sum of squares at any β is r² and the distance together."""
            moves = ((t - b) * unit / s for b, s, t in zip(other, scales, self._taken, strict=True))
            mix = joined([*(enclosing(move)[None] for move in moves), exactly([1.0])], 0)
            return as_ball(total(mix * product(gram, mix[:, None])[:, 0])) / unit**2 - residual

        spreads = [variance * s * s for variance, s in zip(variances, scales, strict=True)]
        return Point(self.criterion(ratio), residual, effects, spreads, distance)

    def _end_of_null_vector(self, listed: dict[str, Any]) -> int:
        """W₀v = T′WTv − Σ s·(s′v)/n, exactly."""
        problem = self.problem
        columns = distinct_indices(listed["columns"], problem.fixed, "a null vector's column")
        vector = fmpq_mat(problem.fixed + 1, 1)
        for column, value in zip(columns, listed["values"], strict=True):
            vector[column, 0] = exact(value)
        require(columns and vector[max(columns), 0], "a null vector ends in 0")
        pairs = zip((problem.groups[0] * vector).entries(), self._sizes, strict=True)
        means = fmpq_mat([[product / size if size else 0 for product, size in pairs]])
        require(
            (means * problem.groups[0]).transpose() == problem.data * vector,
            "a null vector is false",
        )
        return max(columns)

    def _shrinkage(self, ratio: fmpq) -> Any:
        """1/(1 + nt), within 6 roundings."""
        t = float(arb(ratio))
        spread = self.sizes * t
        require(not ratio or (spread.min() > 2.0**-500 and spread.max() < 2.0**250), COARSE)
        return 1 / (1 + spread)

    def _of_groups(self, ratio: fmpq) -> Logarithm:
        """Σ log(1 + nt). No summand of it or of its derivatives carries 20 roundings."""
        shrinkage = self._shrinkage(ratio)
        mantissas, exponents = np.frexp(shrinkage)
        parts = (float(mantissas[i : i + 999].prod()) for i in range(0, len(mantissas), 999))
        value = -int(exponents.sum()) * arb(2).log() - sum(arb(part).log() for part in parts)
        slip, rates = arb(0, 1.01 * ROUNDOFF * (len(shrinkage) + 20)), self.sizes * shrinkage
        return Logarithm(value + 8 * slip, (slip + 1) * rates.sum(), (slip - 1) * (rates @ rates))

    def _between(self, weights: Any) -> Intervals:
        """Σ weight·ss′/n, block by block. Σ|each| is at most √(diagonal·diagonal)."""
        count, width = self._rows.shape
        step = max(math.isqrt(count), min(count, 4 * width))
        scaled = self._rows.T * weights
        mid = sum(scaled[:, i : i + step] @ self._rows[i : i + step] for i in range(0, count, step))
        lengths = np.sqrt(np.diagonal(mid) * ROUNDOFF * (step + count // step + 48))
        return Intervals.rounded(mid, np.outer(lengths, lengths))

    def _gram(self, ratio: fmpq, order: int) -> list[Intervals]:
        """G = W₀ + Σ ss′/(n(1 + nt)), and its derivatives."""
        shrinkage = self._shrinkage(ratio)
        matrices, rates = [self.within + self._between(shrinkage)], self.sizes * shrinkage
        if order:
            matrices.append(negated(self._between(rates * shrinkage)))
            matrices.append(self._between(2 * rates * rates * shrinkage))
        return matrices

    def _at_zero(self) -> tuple[Logarithm, Logarithm]:
        """From D = log det X′WX + log det(I + tM), and r² = r₀² − t·b′(I + tM)⁻¹b."""
        fixed, gram = self._projected
        m, b, square = gram[:-1, :-1], gram[:-1, -1:], as_ball(gram[-1, -1])
        trace, rate = as_ball(total(m * identity(len(m)))), -as_ball(total(b * b)) / square
        bend = 2 * as_ball(total(b * product(m, b))) / square - rate * rate
        return Logarithm(fixed, trace, -as_ball(total(m * m))), Logarithm(square.log(), rate, bend)

    @cached_property
    def _projected(self) -> tuple[arb, Intervals]:
        """log det X′WX, and the Gram matrix of [Z y] once X is projected out."""
        sums = self._rows * np.sqrt(self.sizes)[:, None]
        border = joined([Intervals.rounded(sums, 7 * ROUNDOFF * np.abs(sums)), self.data[-1:]], 0)
        own = Intervals.rounded(np.diag(np.r_[self.sizes, 0]), 0.0)
        own[-1] = own[:, -1] = border[:, -1]
        whitened, right = Whitened([self.data]), transposed(border[:, :-1])
        basis = whitened.basis[:-1, :-1]
        # For any g, with R = B − Ag:  B′A⁻¹B = B′g + g′R + R′A⁻¹R.
        guess = exactly(basis @ (basis.T @ right.mid))
        miss = right - product(self.data[:-1, :-1], guess)
        lengths = np.linalg.norm(magnitude(product(exactly(basis.T), miss)), axis=0)
        rest = Intervals(0.0, 2 * np.outer(lengths, lengths))
        spanned = product(transposed(right), guess) + product(transposed(guess), miss) + rest
        return whitened.leading().value, own - spanned

    @staticmethod
    def _undoing(scales: Any) -> arb:
        return -2 * math.prod(scales.tolist(), start=arb(1)).log()
