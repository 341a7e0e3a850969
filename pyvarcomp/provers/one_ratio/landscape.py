"""Every root of d′, by the polynomial or by balls, whichever is cheaper."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

from flint import arb, fmpq, fmpz_poly

from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.descartes import positive_roots, sign, sign_changes
from pyvarcomp.provers.one_ratio.balls import roots_by_balls
from pyvarcomp.provers.one_ratio.generic import generic_degree
from pyvarcomp.provers.one_ratio.limit import Limit
from pyvarcomp.provers.one_ratio.polynomial import pole_orders, rational_criterion
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.one_ratio.saturated import criterion_at_infinity
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.roots import Root

# Limits on `_polynomial_cost`: below the first it is as quick as the balls; above the second it
# would take minutes, and the cells still bound the minimum.
_CHEAP, _AFFORDABLE = 4e5, 1e11


@dataclass(frozen=True)
class Landscape:
    """Where d′ vanishes, with the signs of d′ itself."""

    method: str
    cuts: list[fmpq]
    roots: list[Root]
    first_sign: int  # just right of 0
    polynomial: fmpz_poly | None = None
    at_infinity: Callable[[int], arb] | None = None  # d's finite limit, to so many bits

    def degrees(self, profile: Profile) -> dict[str, int]:
        if (polynomial := self.polynomial) is None:
            return {}
        degrees = {"degree": polynomial.degree(), "sign_changes": sign_changes(polynomial)}
        if _polynomial_cost(profile) <= _CHEAP:
            degrees["generic_degree"] = generic_degree(profile.statistics)
        return degrees


def landscape_of(
    profile: Profile, method: str, limit: Limit, deadline: Deadline
) -> Landscape | None:
    cost = _polynomial_cost(profile)
    by_balls = method == "balls" or (method == "auto" and cost > _CHEAP)
    if by_balls and (found := roots_by_balls(profile, limit.residual, deadline)):
        at_infinity = partial(criterion_at_infinity, found[0][-1], profile)
        return Landscape("balls", *found, None, at_infinity if limit.residual is None else None)
    if method != "polynomial" and cost > _AFFORDABLE:
        return None
    return _by_polynomial(profile, limit, deadline)


def is_polynomial_dear(counts: Collection[int], width: int) -> bool:
    """Does even a low estimate of its cost leave the proof to the balls? `counts` are the mₙ."""
    return sum(min(count, width) for count in counts) * width**3 * 8 * len(counts) > _CHEAP


def at_zero(after: int, multiplicity: int) -> Root:
    """The boundary is a minimum if d rises from it, whatever d does at negative ratios."""
    return Root(fmpq(0), fmpq(0), -after, after, lambda *_: (0, arb(0)), after, multiplicity)


def _by_polynomial(profile: Profile, limit: Limit, deadline: Deadline) -> Landscape:
    criterion = rational_criterion(profile, deadline)
    polynomial = criterion.numerator()
    if polynomial.is_zero():
        return Landscape("polynomial", [], [], 0)
    cuts, roots = positive_roots(-polynomial, deadline)
    order, first = next((i, c) for i, c in enumerate(polynomial.coeffs()) if c != 0)
    after = -sign(first)
    if order:
        roots.insert(0, at_zero(after, order))

    def at_infinity(bits: int) -> arb:
        with precision(2 * bits):
            return profile.criterion(fmpq(0), bits + 16) + criterion.rise_to_infinity()

    finite = at_infinity if limit.residual is None else None
    return Landscape("polynomial", cuts, roots, after, polynomial, finite)


def _polynomial_cost(profile: Profile) -> float:
    """Roughly: evaluation points × matrix operations × the size of the numbers."""
    size_bits = sum(max(size.height_bits(), 8) for size in profile.sizes)
    return float(sum(pole_orders(profile)) * profile.width**3 * size_bits)
