"""A likelihood polynomial for SymPy, all its roots, and its Galois group."""

from dataclasses import dataclass
from itertools import count, islice
from typing import Any

from flint import fmpz, fmpz_poly, nmod_poly

from pyvarcomp.numerics.precision import precision

_PRIMES_TRIED = 600


def as_sympy(polynomial: fmpz_poly, variable: str) -> Any:
    import sympy

    coefficients = [int(c) for c in reversed(polynomial.coeffs())]
    return sympy.Poly(coefficients or [0], sympy.Symbol(variable), domain="ZZ")


def all_roots(polynomial: fmpz_poly) -> list[complex]:
    """Each root as often as its multiplicity, real ones first, correct to double precision.

    Arb isolates the roots rigorously, so an imaginary part is 0 only for a real root.

    >>> all_roots(fmpz_poly([-2, 2, -1, 1]))
    [(1+0j), -1.4142135623730951j, 1.4142135623730951j]
    """
    with precision(96):
        roots = [
            complex(0.0 if root.real.contains(0) else float(root.real), float(root.imag))
            for root, multiplicity in polynomial.complex_roots()
            for _ in range(multiplicity)
        ]
    return sorted(roots, key=lambda root: (root.imag != 0, root.real, root.imag))


@dataclass(frozen=True)
class GaloisProof:
    """The Galois group is the full symmetric group on `degree` roots."""

    degree: int
    patterns: dict[int, tuple[int, ...]]  # a prime → the degrees of the factors modulo it
    argument: str

    @property
    def is_solvable(self) -> bool:
        """Can the roots be written with radicals?"""
        return self.degree < 5


def symmetric_group_proof(polynomial: fmpz_poly) -> GaloisProof | None:
    """None proves nothing: the group may be smaller, or no prime tried was a witness.

    An irreducible polynomial has a transitive group. If it is square-free of full degree modulo a
    prime, its factors' degrees are the cycle type of some element (Dedekind).

    >>> symmetric_group_proof(fmpz_poly([-1, -1, 0, 0, 0, 1])).is_solvable
    False
    >>> symmetric_group_proof(fmpz_poly([-2, 0, 0, 0, 0, 1])) is None
    True
    """
    degree = polynomial.degree()
    if degree < 1 or [factor.degree() for factor, _ in polynomial.factor()[1]] != [degree]:
        return None
    if degree <= 2:
        return GaloisProof(degree, {}, "It is irreducible, and its degree is at most 2.")
    tests, argument = _SMALL if degree < 8 else _LARGE
    wanted, patterns = list(tests), {}
    for prime in islice((n for n in count(2) if fmpz(n).is_prime()), _PRIMES_TRIED):
        factors = nmod_poly(polynomial, prime).factor()[1]
        pattern = tuple(sorted(factor.degree() for factor, _ in factors))
        if sum(pattern) == degree and (met := [test for test in wanted if test(pattern)]):
            patterns[prime] = pattern
            if not (wanted := [test for test in wanted if test not in met]):
                return GaloisProof(degree, patterns, argument)
    return None


def _fixes_one_and_cycles_the_rest(pattern: tuple[int, ...]) -> bool:
    return len(pattern) == 2 and pattern[0] == 1


def _has_a_transposition_as_power(pattern: tuple[int, ...]) -> bool:
    return [length for length in pattern if length % 2 == 0] == [2]


def _has_a_long_prime_cycle(pattern: tuple[int, ...]) -> bool:
    return sum(pattern) / 2 < pattern[-1] < sum(pattern) - 2 and bool(fmpz(pattern[-1]).is_prime())


def _is_odd(pattern: tuple[int, ...]) -> bool:
    return (sum(pattern) - len(pattern)) % 2 == 1


_SMALL = (
    (_fixes_one_and_cycles_the_rest, _has_a_transposition_as_power),
    "It is irreducible, so the group is transitive. The patterns give it a cycle on all roots but "
    "one, so it is doubly transitive, and a transposition, so it holds every transposition.",
)
_LARGE = (
    (_has_a_long_prime_cycle, _is_odd),
    "It is irreducible, so the group is transitive. The patterns give it a cycle of prime length "
    "between n/2 and n − 2, so it holds every even permutation (Jordan), and an odd one.",
)
