"""Arrays of intervals in doubles. Arrays of Arb's balls can stand in for them, more slowly."""

from typing import Any

import numpy as np
from flint import arb

from pyvarcomp.numerics.precision import precision

ROUNDOFF, _UNDERFLOW = 2.0**-53, 2.0**-500


class Intervals:
    """mid ± rad. Each radius also covers the rounding of the midpoint and of itself."""

    __array_ufunc__ = None

    def __init__(self, mid: Any, rad: Any) -> None:
        self.mid, self.rad = mid, rad

    @staticmethod
    def rounded(mid: Any, rad: Any) -> "Intervals":
        return Intervals(mid, (rad + ROUNDOFF * np.abs(mid)) * (1 + 2.0**-48) + _UNDERFLOW)

    def __len__(self) -> int:
        return len(self.mid)

    def __getitem__(self, index: Any) -> "Intervals":
        return Intervals(self.mid[index], self.rad[index])

    def __setitem__(self, index: Any, other: "Intervals") -> None:
        self.mid[index], self.rad[index] = other.mid, other.rad

    def __add__(self, other: "Intervals") -> "Intervals":
        return self.rounded(self.mid + other.mid, self.rad + other.rad)

    def __sub__(self, other: "Intervals") -> "Intervals":
        return self.rounded(self.mid - other.mid, self.rad + other.rad)

    def __mul__(self, other: "Intervals") -> "Intervals":
        rad = np.abs(self.mid) * other.rad + self.rad * (np.abs(other.mid) + other.rad)
        return self.rounded(self.mid * other.mid, rad)

    def __truediv__(self, other: "Intervals") -> "Intervals":
        """Only by an interval above 0; any other gives NaN, which proves nothing."""
        mid, least = self.mid / other.mid, other.mid - other.rad
        spread = self.rad + (np.abs(mid) + _UNDERFLOW) * other.rad
        return self.rounded(mid, spread / np.where((least > 0) & (least < np.inf), least, np.nan))

    def __gt__(self, other: "Intervals") -> Any:
        difference = self - other
        return (difference.mid > difference.rad) & (difference.mid < np.inf)

    def sum(self, axis: int) -> "Intervals":
        count = self.mid.shape[axis]
        rad = (self.rad + count * ROUNDOFF * np.abs(self.mid)).sum(axis)
        return self.rounded(self.mid.sum(axis), rad * (1 + 4 * count * ROUNDOFF))

    def repeat(self, count: int, axis: int) -> "Intervals":
        return Intervals(self.mid.repeat(count, axis), self.rad.repeat(count, axis))


def numbers(values: Any, quickly: bool) -> Any:
    """Doubles, which are exact, or balls: as Intervals if `quickly`, else as an array of balls."""
    values = np.asarray(values)
    if not quickly:
        return np.asarray(np.frompyfunc(arb, 1, 1)(values), object)
    if values.dtype != object:
        return Intervals(values.astype(float), np.zeros(values.shape))
    mid = values.astype(float)
    rad = np.frompyfunc(lambda ball, centre: float(abs(ball - centre).upper()), 2, 1)(values, mid)
    return Intervals.rounded(mid, np.asarray(rad, float))


def as_balls(values: Any) -> Any:
    return (
        np.frompyfunc(arb, 2, 1)(values.mid, values.rad)
        if isinstance(values, Intervals)
        else values
    )


def positive(values: Any) -> Any:
    """The same, but NaN unless proved above 0."""
    if isinstance(values, Intervals):
        return Intervals(values.mid, np.where(values.mid > values.rad, values.rad, np.nan))
    return np.where(values > 0, values, arb("nan"))


def log(values: Any) -> Any:
    """NaN unless positive. Arb takes the midpoint's logarithm; |log(1 + x)| ≤ |x|/(1 − |x|)."""
    if not isinstance(values, Intervals):
        return np.log(values)
    with precision(64):
        mid = np.frompyfunc(lambda x: float(arb(x).log()), 1, 1)(values.mid).astype(float)
    least = values.mid - values.rad
    return Intervals.rounded(
        mid, values.rad / np.where(least > 0, least, np.nan) + 4 * ROUNDOFF * abs(mid)
    )
