"""The criterion and its derivatives at one ratio, in ball arithmetic.

With T = [X y], pool the groups of equal size n = z′Wz, and let Pₙ = Σ ss′ for s = T′Wz. Then

    G(t) = T′V⁻¹T = T′WT − Σ Pₙ·t/(1 + nt),      log det V = Σ mₙ log(1 + nt) − Σ log w,

X′V⁻¹X is the leading block of G, and r² is its last Schur complement.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Protocol

from flint import arb, arb_mat, fmpq, fmpz_mat

from pyvarcomp.exact.statistics import Model, Statistics, as_matrix
from pyvarcomp.numerics.precision import precision, rational
from pyvarcomp.provers.one_ratio.triangle import gram_triangle, pairs, unfolded
from pyvarcomp.provers.proof import NEVER, Deadline, Evaluation
from pyvarcomp.provers.roots import rounded

ACCURACY = 80  # bits that r² and det X′V⁻¹X must keep after cancellation
_MAX_BITS = 2**17
_ENTRY_WORK = 200  # nanoseconds, roughly


@dataclass(frozen=True)
class Slope:
    """d′ = (up − down)/r², where up = D′·r² and down = −ν·(r²)′."""

    up: arb
    down: arb
    up_derivative: arb
    down_derivative: arb
    determinant_slope: arb  # D′
    residual: arb  # r²

    @property
    def sign(self) -> int:
        """The sign of d′, or 0 where the balls do not settle it."""
        return (self.up > self.down) - (self.up < self.down)


class Curve(Protocol):
    """Enclosures of d and its slope, in whatever arithmetic."""

    statistics: Statistics
    model: Model
    groups: int  # with a column that is not 0
    unit: fmpq  # the typical ratio
    work: float  # nanoseconds for a point, roughly
    bits: int

    def at(self, ratio: fmpq) -> Evaluation: ...

    def criterion(self, ratio: fmpq, accuracy: int = ACCURACY) -> arb: ...

    def slope(self, ratio: fmpq, accuracy: int = ACCURACY) -> Slope: ...

    def rough(self, ratio: float) -> float:
        """The criterion at a positive ratio, only to guide a search."""


def typical_ratio(statistics: Statistics) -> fmpq:
    """About the ratio at which a group of average size has half of its variance from Z."""
    sizes = statistics.own(0).ravel()
    with precision(64):
        return rounded(int((sizes != 0).sum()) * statistics.denominator / arb(sizes.sum() or 1), 8)


class Profile:
    """One scalar term's statistics, pooled by group size. X and y must be independent."""

    def __init__(self, statistics: Statistics, deadline: Deadline = NEVER) -> None:
        self.statistics, self.model = statistics, statistics.model
        self.width = len(statistics.data)
        by_size = defaultdict(list)
        sums = statistics.groups[0][:, 0].tolist()
        for size, row in zip(statistics.own(0).ravel().tolist(), sums, strict=True):
            if size:
                by_size[size].append(row)
        self.size_numerators = sorted(by_size)
        self.sizes = [fmpq(size, statistics.denominator) for size in self.size_numerators]
        self.counts = [len(by_size[size]) for size in self.size_numerators]
        self.groups, self.unit = sum(self.counts), typical_ratio(statistics)
        self.work = 1e5 + 50.0 * (len(self.sizes) + self.width) * self.width**2
        deadline.check(self.work)
        entries = []
        for size in self.size_numerators:
            deadline.check(_ENTRY_WORK * self.width**2)
            entries += gram_triangle(by_size[size])
        # Row n holds the triangle of Pₙ, times the denominator squared.
        self.pooled = fmpz_mat(len(self.sizes), len(pairs(self.width)), entries)
        self.data = as_matrix(statistics.data)
        self.bits = 128
        self._evaluations: dict[tuple[fmpq, int], Evaluation] = {}
        self._balls: dict[int, tuple[list[arb], arb_mat, arb_mat, arb_mat]] = {}

    def at(self, ratio: fmpq, accuracy: int = ACCURACY) -> Evaluation:
        """d(t) less its constant: Σ mₙ log(1 + nt) + [REML] log det X′V⁻¹X + ν log r²."""
        if (ratio, accuracy) not in self._evaluations:
            self._evaluations[ratio, accuracy] = self._evaluate(ratio, accuracy)
        return self._evaluations[ratio, accuracy]

    def criterion(self, ratio: fmpq, accuracy: int = ACCURACY) -> arb:
        return self.at(ratio, accuracy).criterion

    def rough(self, ratio: float) -> float:
        return float(self.criterion(rational(ratio)))

    def _evaluate(self, ratio: fmpq, accuracy: int) -> Evaluation:
        _, block, inverse, solution, residual = self._solve(ratio, accuracy, derivatives=False)
        with precision(self.bits):
            sizes, t, growth = self._rounded()[0], arb(ratio), arb(1)
            for size, count in zip(sizes, self.counts, strict=True):
                growth *= (size * t + 1) ** count
            if self.model.reml:
                growth *= block.det()
            fixed = range(self.width - 1)
            return Evaluation(
                criterion=growth.log() + self.model.nu * residual.log(),
                residual=residual,
                fixed_effects=[-solution[i, 0] for i in fixed],
                fixed_variances=[inverse[i, i] for i in fixed],
            )

    def slope(self, ratio: fmpq, accuracy: int = ACCURACY) -> Slope:
        """With x = (−β̂, 1) and J the padded inverse of X′V⁻¹X:

        (r²)′ = x′G′x,  (r²)″ = x′G″x − 2x′G′JG′x,  (log det X′V⁻¹X)′ = tr JG′.
        """
        sums, _, inverse, solution, residual = self._solve(ratio, accuracy, derivatives=True)
        with precision(self.bits):
            falling, bending, first, second = sums  # −G′, G″/2, and D′, D″ of log det V
            pull = falling * solution
            fall = (solution.transpose() * pull)[0, 0]
            bend = (solution.transpose() * (bending * solution - falling * (inverse * pull)))[0, 0]
            if self.model.reml:
                relative = inverse * falling
                first -= relative.trace()
                second += 2 * (inverse * bending).trace() - (relative * relative).trace()
            return Slope(
                up=first * residual,
                down=self.model.nu * fall,
                up_derivative=second * residual - first * fall,
                down_derivative=-2 * self.model.nu * bend,
                determinant_slope=first,
                residual=residual,
            )

    def _solve(self, ratio: fmpq, accuracy: int, derivatives: bool) -> tuple:
        while self.bits <= _MAX_BITS:
            with precision(self.bits):
                matrix, sums = self._sums(arb(ratio), derivatives)
                if solved := _solve_last(matrix, accuracy):
                    return sums, *solved
            self.bits *= 2
        raise ArithmeticError("X and y are linearly dependent")

    def _sums(self, t: arb, derivatives: bool) -> tuple[arb_mat, tuple]:
        sizes, pooled, data, counted = self._rounded()
        width, one = self.width, arb(1)
        weights = [one / (size * t + one) for size in sizes]
        if derivatives:
            squares = [weight * weight for weight in weights]
            cubes = [n * w * w2 for n, w, w2 in zip(sizes, weights, squares, strict=True)]
            weights += squares + cubes
        rows = arb_mat(3 if derivatives else 1, len(sizes), weights)
        sums = [arb_mat(width, width, unfolded(row, width)) for row in (rows * pooled).tolist()]
        matrix = data - sums[0] * t
        if not derivatives:
            return matrix, ()
        moments = rows * counted
        return matrix, (sums[1], sums[2], moments[0, 0], -moments[1, 1])

    def _rounded(self) -> tuple[list[arb], arb_mat, arb_mat, arb_mat]:
        if self.bits not in self._balls:
            unit = 1 / arb(self.statistics.denominator)
            sizes = [arb(size) for size in self.sizes]
            moments = [
                x for n, m in zip(sizes, self.counts, strict=True) for x in (m * n, m * n * n)
            ]
            self._balls[self.bits] = (
                sizes,
                arb_mat(self.pooled) * unit**2,
                arb_mat(self.data) * unit,
                arb_mat(len(sizes), 2, moments),
            )
        return self._balls[self.bits]


def _solve_last(matrix: arb_mat, accuracy: int) -> tuple[arb_mat, arb_mat, arb_mat, arb] | None:
    """G's leading block and its inverse, both padded, then (−β̂, 1) and r²; None if inaccurate."""
    last = matrix.nrows() - 1
    block = arb_mat(matrix)
    for i in range(last):
        block[i, last] = block[last, i] = 0
    block[last, last] = 1
    try:
        inverse = block.inv()
    except ZeroDivisionError:
        return None
    inverse[last, last] = 0
    response = arb_mat(last + 1, 1, [0] * last + [1])
    solution = response - inverse * (matrix * response)
    residual = (matrix * solution)[last, 0]
    results = [residual, *(inverse[i, i] for i in range(last))]
    if min(result.rel_accuracy_bits() for result in results) < accuracy:
        return None
    return block, inverse, solution, residual
