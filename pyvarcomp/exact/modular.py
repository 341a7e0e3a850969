"""Guess exact linear relations modulo a prime. Callers must check each guess exactly."""

import math
from collections.abc import Iterable, Iterator
from functools import cache

from flint import fmpz_mod_ctx, fmpz_mod_mat, nmod_mat

# Mersenne primes: a relation is recovered once the prime has twice the bits of its entries.
PRIMES = (2**61 - 1, 2**521 - 1, 2**4423 - 1)


@cache
def _context(prime: int) -> fmpz_mod_ctx:
    return fmpz_mod_ctx(prime)


def null_vectors(rows: list[list[int]], prime: int) -> Iterator[dict[int, int]]:
    """For each column that earlier ones span: a null vector that ends there, with a 1.

    >>> list(null_vectors([[1, 2], [2, 4]], 7))
    [{0: 5, 1: 1}]
    """
    matrix = nmod_mat(rows, prime) if prime < 2**64 else fmpz_mod_mat(rows, _context(prime))
    reduced, rank = matrix.rref()
    pivots: list[int] = []
    for column in range(len(rows[0])):
        if len(pivots) < rank and reduced[len(pivots), column] != 0:
            pivots.append(column)
            continue
        entries = ((pivot, -int(reduced[row, column]) % prime) for row, pivot in enumerate(pivots))
        yield {pivot: entry for pivot, entry in entries if entry} | {column: 1}


def lift(vector: dict[int, int], prime: int) -> dict[int, int] | None:
    """Integers in the proportions of the smallest fractions with these residues.

    >>> lift({0: pow(3, -1, 101), 1: 100}, 101)
    {0: 1, 1: -3}
    """
    bound = math.isqrt(prime // 2)
    fractions = {}
    for residue in set(vector.values()):
        previous, remainder, cofactor_before, cofactor = prime, residue, 0, 1
        while remainder > bound:
            quotient = previous // remainder
            previous, remainder = remainder, previous - quotient * remainder
            cofactor_before, cofactor = cofactor, cofactor_before - quotient * cofactor
        if abs(cofactor) > bound:
            return None
        fractions[residue] = remainder, cofactor
    common = math.lcm(*(denominator for _, denominator in fractions.values()))
    whole = {residue: top * common // bottom for residue, (top, bottom) in fractions.items()}
    return {index: whole[residue] for index, residue in vector.items()}


def primitive(entries: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """The same for all multiples of a sparse vector, given as places and nonzero entries.

    >>> primitive([(3, 4), (1, -2)])
    ((1, 1), (3, -2))
    """
    listed = sorted(entries)
    divisor = math.gcd(*(c for _, c in listed)) * (1 if listed[0][1] > 0 else -1)
    return tuple((place, c // divisor) for place, c in listed)
