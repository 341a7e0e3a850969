"""Exact isolation of an integer polynomial's positive roots, by Descartes' rule of signs."""

from itertools import pairwise

from flint import arb, arb_poly, fmpq, fmpq_poly, fmpz_poly

from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.proof import QUICK_WORK, Deadline
from pyvarcomp.provers.roots import Root, between

_COEFFICIENT_WORK = 2e3  # nanoseconds, roughly


def sign(value: fmpq) -> int:
    return (value > 0) - (value < 0)


def sign_changes(polynomial: fmpz_poly) -> int:
    """At least the number of positive roots, and of the same parity.

    >>> sign_changes(fmpz_poly([2, -3, 0, 1]))
    2
    """
    signs = [coefficient > 0 for coefficient in polynomial.coeffs() if coefficient != 0]
    return sum(a != b for a, b in pairwise(signs))


def square_free_part(polynomial: fmpz_poly) -> fmpz_poly:
    """The same nonzero roots, each once.

    >>> square_free_part(fmpz_poly([0, 1, -2, 1]))
    x + (-1)
    """
    simple = polynomial // polynomial.gcd(polynomial.derivative())
    return simple if simple(0) != 0 else fmpz_poly(simple.coeffs()[1:])


def positive_roots(polynomial: fmpz_poly, deadline: Deadline) -> tuple[list[fmpq], list[Root]]:
    """Cuts from 0, none at a root, with at most one root between neighbours and none beyond.

    A root's `before` and `after` are the signs of `polynomial` around it.
    """
    simple = square_free_part(polynomial)
    cuts = [fmpq(0)]
    pending = [_root_bound(simple)] if (changes := sign_changes(simple)) else []
    while pending:
        deadline.check()
        low, high = cuts[-1], pending[-1]
        if changes == 1 or _sign_changes_between(simple, low, high) <= 1:
            cuts.append(pending.pop())
            continue
        cut = between(low, high)
        while simple(cut) == 0:
            cut = (cut + high) / 2
        pending.append(cut)

    finishing = deadline.with_grace(QUICK_WORK)

    def probe(point: fmpq, accuracy: int) -> tuple[int, arb]:
        finishing.check(_COEFFICIENT_WORK * simple.degree())
        with precision(2 * accuracy + simple.degree()):
            balls, x = arb_poly(simple), arb(point)
            value = balls(x)
            guess = (x - value / balls.derivative()(x)).mid()
            return (value > 0) - (value < 0) or sign(simple(point)), guess

    factors = polynomial.factor_squarefree()[1]
    roots = []
    for low, high in pairwise(cuts):
        if sign(simple(low)) != (simple_after := sign(simple(high))):
            multiplicity = next(
                power
                for factor, power in factors
                if sign((part := square_free_part(factor))(low)) != sign(part(high))
            )
            after = sign(polynomial(high))
            before = after * (-1) ** multiplicity
            roots.append(Root(low, high, before, after, probe, simple_after, multiplicity))
    return cuts, roots


def _root_bound(polynomial: fmpz_poly) -> fmpq:
    """A power of two above twice max |aᵢ/aₙ|^(1/(n−i)), which bounds every root (Fujiwara)."""
    *rest, leading = (coefficient.bit_length() for coefficient in polynomial.coeffs())
    exponents = ((bits - leading + 1) // (len(rest) - i) for i, bits in enumerate(rest) if bits)
    return fmpq(2) ** (max(exponents) + 2)


def _sign_changes_between(polynomial: fmpz_poly, low: fmpq, high: fmpq) -> int:
    """Descartes' count for (low, high), which a Möbius map carries to the positive axis."""
    on_unit_interval = fmpq_poly(polynomial)(fmpq_poly([low, high - low])).numer()
    return sign_changes(fmpz_poly(on_unit_interval.coeffs()[::-1])(fmpz_poly([1, 1])))
