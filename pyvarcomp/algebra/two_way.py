"""The ML equations of a balanced two-way layout, to inspect."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import arb, fmpq

from pyvarcomp.exact.two_way import TwoWayStatistics
from pyvarcomp.numerics.precision import fraction, midpoint, precision
from pyvarcomp.provers.two_way.strata import Strata


@dataclass(frozen=True)
class Solution:
    """A real solution of the ML equations."""

    values: dict[str, float]
    intervals: dict[str, tuple[Fraction, Fraction]]  # a box that holds no other solution
    is_feasible: bool  # omega > 0, and no tau is negative


class TwoWayAlgebra:
    """`omega` is the residual variance; `tau1`, `tau2` and `tau12` belong to `terms`."""

    def __init__(self, statistics: TwoWayStatistics) -> None:
        self._strata = Strata(statistics)
        self._names = ["omega", "tau1", "tau2", "tau12"][: 3 + self._strata.has_interaction]
        self._face = True, True, self._strata.has_interaction
        self.shape = statistics.shape
        terms = (statistics.model.terms[term].name for term in statistics.roles)
        self.terms = dict(zip(self._names[1:], terms, strict=False))

    @cached_property
    def basis(self) -> list[Any]:
        """The lexicographic Gröbner basis, saturated by e·a·b·s, as primitive SymPy `Poly`s.

        Its variables are tau1 > tau2 > omega. With an interaction, omega is SSE/(rq(n − 1)) and
        tau12 takes its place. The polynomial in the last variable comes first.
        """
        import sympy

        r, q, n = self.shape
        within, f, *freedoms = self._strata.freedoms
        sse, square, *squares = (sympy.Rational(str(s)) for s in self._strata.squares)
        inverse, tau1, tau2 = sympy.symbols("inverse tau1 tau2")
        if self._strata.has_interaction:
            last = sympy.Symbol("tau12")
            e = sse / within + n * last
        else:
            e = last = sympy.Symbol("omega")
            f, square = f + within, square + sse
        a, b = e + q * n * tau1, e + r * n * tau2
        s = a + b - e
        equations = [(f * e - square) * s - e**2, inverse * e * a * b * s - 1]
        for value, freedom, total in zip((a, b), freedoms, squares, strict=True):
            equations.append((freedom * value - total) * s + value**2)
        variables = inverse, tau1, tau2, last
        found = sympy.groebner(equations, *variables, order="grevlex", domain="QQ")
        if found.is_zero_dimensional:
            found = found.fglm("lex")
        else:
            found = sympy.groebner(found.exprs, *variables, order="lex", domain="QQ")
        basis = [
            sympy.Poly(element, *variables[1:]).clear_denoms(convert=True)[1].primitive()[1]
            for element in found.exprs
            if not element.has(inverse)
        ]
        return basis[-1:] + basis[:-1]

    @property
    def quartic(self) -> Any:
        """The basis's polynomial in its last variable. Special data lower its degree."""
        first = self.basis[0]
        return first.as_expr().as_poly(first.gens[-1])

    @cached_property
    def solutions(self) -> list[Solution]:
        """Every real solution with e·a·b·s ≠ 0, in order of omega."""
        points = self._strata.stationary_points(self._face, reml=False)
        accuracy = 96
        while True:
            boxes = [point.values(accuracy)[: len(self._names)] for point in points]
            if not any(
                all(map(arb.overlaps, box, other))
                for i, box in enumerate(boxes)
                for other in boxes[:i]
            ):
                break
            accuracy *= 2
        solutions = [
            Solution(
                dict(zip(self._names, map(float, box), strict=True)),
                dict(zip(self._names, map(_ends, box), strict=True)),
                box[0] > 0 and all(value >= 0 for value in box),
            )
            for box in boxes
        ]
        return sorted(solutions, key=lambda solution: list(solution.values.values()))

    @property
    def reml_estimates(self) -> dict[str, Fraction]:
        """The REML equations' one solution. Where a tau is negative, the optimum is on a face."""
        components = self._strata.stationary_points(self._face, reml=True)[0].components
        return {
            name: fraction(fmpq(value(0)))
            for name, value in zip(self._names, components, strict=False)
        }


def _ends(ball: arb) -> tuple[Fraction, Fraction]:
    with precision(64):
        centre, radius = midpoint(ball), midpoint(ball.rad())
    return fraction(centre - radius), fraction(centre + radius)
