"""Large ratios, where r² falls to 0 and D has ν terms, as with one weighted row to a group.

With s = 1/t, d is Σ log(s + λ) + ν log Σ c/(s + λ): it has the same form in s as in t. Put
e = ν − t·D′ = Σ 1/(1 + λt) and f = ν + ν·t·(r²)′/r², so that t·d′ = f − e. If e < 1 at T, each
1/(s + λ) grows by a factor of at most ρ = 1/(1 − e) as s falls from 1/T to 0.
"""

from flint import arb, fmpq

from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.one_ratio.profile import Curve, Slope


def mirrored(ratio: fmpq, here: Slope, profile: Curve) -> Slope:
    """The slope in s, for the determinant D − ν log t and the residual t·r²."""
    with precision(profile.bits):
        t, whole = arb(ratio), profile.model.nu * here.residual

        def turned(force: arb, derivative: arb) -> tuple[arb, arb]:
            rest = whole - t * force
            return t**2 * rest, t**3 * (t * (here.down + force + t * derivative) - 2 * rest)

        up, up_derivative = turned(here.up, here.up_derivative)
        down, down_derivative = turned(here.down, here.down_derivative)
        residual = t * here.residual
        return Slope(up, down, up_derivative, down_derivative, up / residual, residual)


def ends_roots(ratio: fmpq, here: Slope, profile: Curve) -> bool:
    """Beyond T, the up and down in s each grow by at most ρ², so the larger stays the larger."""
    with precision(profile.bits):
        e, f = _shares(ratio, here, profile)
        return bool(e < 1 and (f * (1 - e) ** 2 > e or e * (1 - e) ** 2 > f))


def criterion_at_infinity(last_cut: fmpq, profile: Curve, bits: int) -> arb:
    """Beyond T, |d′| ≤ ρ²·max(e, f)·T/t², so d moves by at most ρ²·(e + f)·T/t after t."""
    here, reach = profile.slope(last_cut), 2 ** (bits + 16)
    far = profile.criterion(last_cut * reach, bits + 16)
    with precision(profile.bits):
        e, f = _shares(last_cut, here, profile)
        return far + arb(0, ((e + f) / (1 - e) ** 2 / reach).upper())


def _shares(ratio: fmpq, here: Slope, profile: Curve) -> tuple[arb, arb]:
    nu = profile.model.nu
    return nu - ratio * here.determinant_slope, nu - ratio * here.down / here.residual
