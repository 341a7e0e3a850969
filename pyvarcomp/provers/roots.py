"""A root between two rationals, and how to narrow the two."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from flint import arb, fmpq

from pyvarcomp.numerics.precision import midpoint, precision

ROOT_BITS = 64

# At a point and an accuracy: the sign of a function (0 if unsettled), and a Newton guess.
Probe = Callable[[fmpq, int], tuple[int, arb]]


@dataclass(frozen=True)
class Root:
    """A function's only root in [low, high]. If the ends differ, so do `probe`'s signs there."""

    low: fmpq
    high: fmpq
    before: int  # the function's sign just left of it, and just right
    after: int
    probe: Probe
    probe_after: int
    multiplicity: int = 1

    @property
    def middle(self) -> fmpq:
        return (self.low + self.high) / 2


def rounded(value: arb | fmpq, bits: int) -> fmpq:
    """A nearby rational with a short mantissa."""
    with precision(bits):
        return midpoint(+arb(value))


def between(low: fmpq, high: fmpq) -> fmpq:
    """A point well inside (low, high), central on the log scale."""
    if low == 0:
        return high / 8
    if high < 2 * low:
        return (low + high) / 2
    with precision(16):
        return rounded(arb(low * high).sqrt(), 8)


def narrowed(root: Root, bits: int) -> Root:
    """Shrink to a relative width near 2^−bits. An end moves only to a point of proved sign."""
    low, high = root.low, root.high
    step = fmpq(1, 2 ** (bits + 2))

    def move_end(point: fmpq) -> tuple[int, arb]:
        nonlocal low, high
        sign, guess = root.probe(point, bits + 16)
        if sign == root.probe_after:
            high = point
        elif sign:
            low = point
        return sign, guess

    point = between(low, high)
    for attempt in range(8 * bits + 4096):
        if high - low <= 4 * step * low:
            break
        sign, guess = move_end(point)
        following = rounded(guess, bits + 8) if guess.is_finite() else low
        if not sign or abs(following - point) < point / 2 ** (bits // 2 + 4):
            centre = following if sign else point
            for end in (centre * (1 - step), centre * (1 + step)):
                if low < (end := rounded(end, bits + 8)) < high:
                    move_end(end)
        # Newton's method can crawl; after a fair trial, every other step bisects.
        trusted = low < following < high and (attempt < 8 or attempt % 2)
        point = following if trusted and sign else between(low, high)
    return replace(root, low=low, high=high)
