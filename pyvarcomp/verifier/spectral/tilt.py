"""The region's tilt as a logarithm, which later stages take: docs/method/ridge.md."""

from flint import arb, fmpq_mat

from pyvarcomp.verifier.claims import doubles, is_semidefinite, rational_matrix, require
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import enclosing, exactly, rounded_matrix
from pyvarcomp.verifier.neighbourhood.region import Region
from pyvarcomp.verifier.rationals import trace
from pyvarcomp.verifier.spectral.curves import Curve

_LEAST_SPARE = 1e-7


def tilt_below_zero(region: Region, curves: list[Curve]) -> tuple[arb, dict[int, Intervals]]:
    """A constant and some views' additions to Φ, for s·log(Q₋/Q₊) from below."""
    squares = {n: _squares(c) for n, c in enumerate(curves) if c.view.evidence.get("tilt")}
    if not squares:
        return arb(0), {}
    for a, tilt in enumerate(region.tilts):
        maps = ((curves[n].view.maps.get(a), up - down) for n, (up, down) in squares.items())
        pulled = sum((t.transpose() * own * t for t, own in maps if t is not None), -tilt)
        require(is_semidefinite(pulled), "the views' tilts do not pull back above the region's")
    shift = sum(arb(curves[n].pole) * arb(trace(up - down)) for n, (up, down) in squares.items())
    spare = arb(0).max(-shift).upper() + _LEAST_SPARE  # h₊
    above, below = (
        spare + arb(sum(trace(pair[side] * curves[n].shifted) for n, pair in squares.items()))
        for side in (0, 1)
    )
    share = above / (below + shift)  # ρ
    functions = {}
    for n, pair in squares.items():
        curve = curves[n]
        gained, owed = (rounded_matrix(curve.shifted * each * curve.shifted) for each in pair)
        owed = enclosing(share) * owed / (curve.gammas + exactly(curve.pole))
        functions[n] = gained * curve.inverses - owed - enclosing(above) * curve.growth
    growth = sum(curves[n].growth_at_centre for n in squares)
    return spare - share * (spare + shift) + above * (growth - share.log()), functions


def _squares(curve: Curve) -> tuple[fmpq_mat, fmpq_mat]:
    """S₊ and S₋."""
    listed, width = curve.view.evidence["tilt"], curve.view.term.width
    up, down = (
        rational_matrix(doubles(listed[key], (width, width), "a tilt's root"))
        for key in ("rising", "falling")
    )
    return up * up.transpose(), down * down.transpose()
