"""A balanced two-way layout: the criterion at the stationary points of every face.

The strata within cells, of the interaction, of A and of B have the eigenvalues ω ≤ e ≤ a, b, and
the mean has s = a + b − e. If the first has a positive sum of squares, the criterion grows without
bound at every edge, so its minimum is a stationary point inside some face.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

from flint import arb, fmpq, fmpq_mat, fmpq_poly

from pyvarcomp.verifier.claims import exact, require, require_near, well_formed
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.problem import DEGREES, POINT_FIELDS, SQUARES, Problem

MAX_SPREAD = 10**60


class TwoWay:
    def __init__(self, problem: Problem) -> None:
        self.problem, statistics = problem, problem.statistics
        self.roles, terms = statistics["roles"], len(problem.widths)
        well_formed(
            sorted(self.roles) == list(range(terms)) and terms in (2, 3), "the terms' roles"
        )
        r, q, *cells = (problem.levels[term] for term in self.roles)
        n, left_over = divmod(problem.rows, r * q)
        is_balanced = not left_over and cells in ([], [r * q]) and set(problem.widths) == {1}
        require(is_balanced and problem.fixed == 1, "the model is no balanced two-way layout")
        self.sizes = q * n, r * n, n
        self.freedoms = [r * q * (n - 1), (r - 1) * (q - 1), r - 1, q - 1]
        self.squares = [exact(statistics[name]) for name in SQUARES]
        sizes = [square for square in self.squares if square] or [1]
        well_formed(max(sizes) <= MAX_SPREAD * abs(min(sizes)), "the sums of squares' range")
        problem.require_unclaimed(*DEGREES, "boundary")
        require(
            min(self.squares) >= 0 and (n > 1 or not (cells and self.squares[0])),
            "a sum of squares is impossible",
        )
        self.has_interaction = bool(cells) and n > 1

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point:
        return self._at([*(arb(covariances[term][0, 0]) for term in self.roles), arb(0)][:3])

    def _at(self, ratios: list[arb]) -> Point:
        problem, mean = self.problem, self.problem.statistics["mean"]
        a, b, e = (size * ratio for size, ratio in zip(self.sizes, ratios, strict=True))
        values, of_mean = [arb(1), 1 + e, 1 + e + a, 1 + e + b], 1 + e + a + b
        residual = sum(square / value for square, value in zip(self.squares, values, strict=True))
        determinant = sum(f * value.log() for f, value in zip(self.freedoms, values, strict=True))
        determinant += (arb(problem.rows) if problem.reml else of_mean).log()
        effects = [] if mean is None else [arb(exact(mean))]
        variance = of_mean / problem.rows

        def distance(other: list[arb]) -> arb:
            (difference,) = (x - y for x, y in zip(other, effects, strict=True))
            return difference * difference / variance

        criterion = problem.criterion(determinant, residual)
        return Point(criterion, residual, effects, [variance], distance)

    def check(self) -> tuple[str, list[str]]:
        if self.squares[0] + (0 if self.has_interaction else self.squares[1]) == 0:
            return "unbounded", ["The residual sum of squares is 0."]
        floor, inside = self.problem.floor(self.problem.document["criterion"]["lower"]), []
        for free in self._faces():
            for ratios in self._perhaps_feasible(free):
                value = self._at(ratios).criterion
                require(floor <= value, "the lower bound on the minimum is too high")
                if [ratio > 0 for ratio in ratios] == list(free):
                    inside.append((ratios, value))
        self._check_listing(inside)
        status = "bounded" if self.has_interaction or len(self.roles) == 2 else "flat"
        return status, ["Every face's stationary points are compared."]

    def _faces(self) -> Iterator[tuple[bool, ...]]:
        """Which of τ₁, τ₂ and τ₁₂ are free to be positive; the others are 0."""
        either = True, False
        return product(either, either, either if self.has_interaction else (False,))

    def _perhaps_feasible(self, free: tuple[bool, ...]) -> Iterator[list[arb]]:
        """The ratios at each stationary point of a face, unless one is proved negative."""
        for omega, e, a, b in self._stationary(free):
            steps = zip((a - e, b - e, e - omega), self.sizes, free, strict=True)
            ratios = [arb(d / omega) / size if is_free else arb(0) for d, size, is_free in steps]
            if not any(ratio < 0 for ratio in ratios):
                yield ratios

    def _check_listing(self, inside: list[tuple[list[arb], arb]]) -> None:
        listed = self.problem.document["critical_points"]
        require(len(listed) == len(inside), "the list of stationary points is not the true one")
        unseen = list(listed)
        least = min(value.lower() for _, value in inside)
        for ratios, value in inside:
            near = [float(ratios[self.roles.index(term)]) for term in range(len(self.roles))]
            point = min(
                unseen,
                key=lambda p: sum(abs(x - y) for x, y in zip(p["ratios"], near, strict=True)),
            )
            unseen.remove(point)
            for claimed, ratio in zip(point["ratios"], near, strict=True):
                require_near(claimed, arb(ratio), 0, "a stationary point's ratio")
            self.problem.require_enclosed(value, point["criterion"], "a stationary point")
            require(
                point["kind"] == ("interior" if all(near) else "face"), "a point is of another kind"
            )
            is_lowest = value < least + 1e-12 if point["is_global"] else value > least + 2.0**-200
            require(is_lowest, "the wrong point is marked global")
        is_tied = sum(point["is_global"] for point in listed) > 1
        require(self.problem.document["tied"] == is_tied, "the claim about a tie is wrong")
        self.problem.fields.checked("ratios", *POINT_FIELDS, under="critical_points[]")
        self.problem.fields.checked("tied")

    def _stationary(self, free: tuple[bool, ...]) -> Iterator[tuple[Any, ...]]:
        """(ω, e, a, b), for at least every feasible stationary point of a face.

        A variance at 0 pools two strata. Under ML, s then adds one freedom to its stratum.
        """
        pools = [0, 1 * free[2], 2 if free[0] else 1 * free[2], 3 if free[1] else 1 * free[2]]
        freedoms, squares = (
            [
                sum(x for x, other in zip(values, pools, strict=True) if other == pool)
                for pool in pools
            ]
            for values in (self.freedoms, self.squares)
        )
        if self.problem.reml or not (free[0] and free[1]):
            of_mean = None if self.problem.reml else max(pools)
            yield tuple(
                s / (f + (p == of_mean)) for s, f, p in zip(squares, freedoms, pools, strict=True)
            )
        elif all(squares[1:]):  # with a square of 0, the equations have no feasible solution inside
            for e, a, b in _ml_solutions(freedoms[1:], squares[1:]):
                yield squares[0] / freedoms[0] if free[2] else e, e, a, b


def _ml_solutions(freedoms: list[int], squares: list[fmpq]) -> Iterator[tuple[arb, arb, arb]]:
    """With (ε, α, β, z) = (e, a, b, 1)/s, the ML equations are α + β − ε = 1 and

        ε(f − ε) = S·z,    α(α + f_A) = SSA·z,    β(β + f_B) = SSB·z.

    Given α, the first and last are quadratics in β, whose resultant is a quartic in α.
    """
    (f, f_a, f_b), (square, ssa, ssb) = freedoms, squares
    x = fmpq_poly([0, 1])
    z = x * (x + f_a) / ssa
    # β² + f_B·β + c = 0, and its difference from the equation in ε is linear·β + constant = 0.
    c, linear = -ssb * z, 2 * (x - 1) - f - f_b
    constant = (x - 1) * (x - 1 - f) + square * z - c
    resultant = constant**2 - f_b * constant * linear + c * linear**2
    require(resultant != 0, "the ML equations are degenerate")
    for root, _ in resultant.complex_roots():
        if root.imag.is_zero() and not root.real <= 0:
            alpha = root.real
            scale = alpha * (alpha + f_a) / ssa
            beta = ((f_b**2 + 4 * ssb * scale).sqrt() - f_b) / 2  # a feasible β is positive
            epsilon = alpha + beta - 1
            if not epsilon <= 0 and (epsilon * (f - epsilon)).overlaps(square * scale):
                yield epsilon / scale, alpha / scale, beta / scale
