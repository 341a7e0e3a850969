"""All real solutions of the ML equations of a balanced two-way layout.

With s = a + b − e, the equations are

    f/e − 1/s = S/e²,     (r − 1)/a + 1/s = SSA/a²,     (q − 1)/b + 1/s = SSB/b².

Put z = 1/s and (ε, α, β) = z·(e, a, b). Then α + β − ε = 1, and they become

    ε(f − ε) = S·z,       α(α + r − 1) = SSA·z,         β(β + q − 1) = SSB·z.

Eliminating z leaves two conics in the plane, which meet in at most four points.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from flint import arb, arb_poly, fmpq, fmpq_poly

from pyvarcomp.numerics.precision import precision

_Conic = list[fmpq_poly]  # its coefficients of 1, β and β², as polynomials in x = α + kβ


@dataclass(frozen=True)
class Algebraic:
    """A real root x of an irreducible polynomial, and (e, a, b) as polynomials in it."""

    modulus: fmpq_poly
    position: int  # among the real roots
    strata: tuple[fmpq_poly, ...]

    def value(self, polynomial: fmpq_poly, accuracy: int) -> arb:
        """Exactly 0, or a ball with that many correct bits, which so has a sign.

        A nonzero polynomial of lower degree than an irreducible one shares no root with it.
        """
        reduced, bits = polynomial % self.modulus, 2 * accuracy
        while not reduced.is_zero():
            with precision(bits):
                ball = arb_poly(reduced)(_real_roots(self.modulus)[self.position])
                if ball.rel_accuracy_bits() >= accuracy:
                    return ball
            bits *= 2
        return arb(0)


def real_solutions(freedoms: list[int], squares: list[fmpq]) -> Iterator[Algebraic]:
    """For (f, r − 1, q − 1) and (S, SSA, SSB). Those with e·a·b·s = 0 are left out."""
    if not any(squares):
        return
    pivot = next(i for i, square in enumerate(squares) if square)
    x = fmpq_poly([0, 1])
    # The conics share no component and no singular point, so all but a few k part the solutions.
    for k in count():
        forms = [(x - 1, 1 - k), (x, -k), (0 * x, 1)]
        left = _left_sides(forms, freedoms)
        first, second = (
            [squares[pivot] * a - squares[i] * b for a, b in zip(left[i], left[pivot], strict=True)]
            for i in range(3)
            if i != pivot
        )
        if first[2] == 0:
            first, second = second, first
        constant, linear, _ = (
            second[2] * a - first[2] * b for a, b in zip(first, second, strict=True)
        )
        resultant = first[2] * constant**2 - first[1] * constant * linear + first[0] * linear**2
        if first[2] != 0 and resultant.gcd(linear).degree() == 0:
            break
    for modulus, _ in resultant.factor()[1]:
        beta = -constant * _inverse(linear, modulus) % modulus
        z = sum(c * beta**i for i, c in enumerate(left[pivot])) / squares[pivot] % modulus
        scaled = [(base + slope * beta) % modulus for base, slope in forms]
        if z != 0 and all(value != 0 for value in scaled):
            strata = tuple(value * _inverse(z, modulus) % modulus for value in scaled)
            with precision(64):
                real_roots = len(_real_roots(modulus))
            yield from (Algebraic(modulus, position, strata) for position in range(real_roots))


def _left_sides(forms: list[tuple[fmpq_poly, int]], freedoms: list[int]) -> list[_Conic]:
    sides = []
    for (base, slope), freedom, sign in zip(forms, freedoms, (-1, 1, 1), strict=True):
        terms = [base * (freedom + sign * base), slope * (freedom + 2 * sign * base)]
        sides.append([*terms, fmpq_poly([sign * slope**2])])
    return sides


def _inverse(value: fmpq_poly, modulus: fmpq_poly) -> fmpq_poly:
    return value.xgcd(modulus)[1]


def _real_roots(polynomial: fmpq_poly) -> list[arb]:
    """Arb isolates the roots, and gives a real root an imaginary part of exactly 0."""
    return sorted(root.real for root, _ in polynomial.complex_roots() if root.imag.is_zero())
