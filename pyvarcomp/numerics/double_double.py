"""Arrays of numbers that are each the sum of two doubles, for about twice their digits.

They need only IEEE doubles, so they are the same on every platform. A product, quotient or root
errs by less than 2⁻⁹⁸ of its size, and a sum by that much of its operands' sizes. An overflow gives
NaN. The error-free steps are those of T. J. Dekker, Numerische Mathematik 18 (1971).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

ROUNDOFF = 2.0**-70  # set by `cross`, for each row that it sums over
MOST_ROWS = 4096  # of one `cross`
_SPLITTER = 2.0**27 + 1
_SHORTEST = 2.0**-450  # a column shorter than this counts as this long, lest its squares underflow


class DoubleDouble:
    """high + low, with |low| at most half a unit in the last place of high.

    >>> third = DoubleDouble.of([1.0]) / DoubleDouble.of([3.0])
    >>> third.low.tolist()
    [1.850371707708594e-17]
    """

    __array_ufunc__ = None
    __slots__ = ("high", "low")

    def __init__(self, high: NDArray, low: NDArray) -> None:
        self.high, self.low = high, low

    @staticmethod
    def of(values: Any) -> "DoubleDouble":
        high = np.array(values, float)
        return DoubleDouble(high, np.zeros(high.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.high.shape

    def __len__(self) -> int:
        return len(self.high)

    def __getitem__(self, index: Any) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def __setitem__(self, index: Any, other: "DoubleDouble") -> None:
        self.high[index], self.low[index] = other.high, other.low

    def repeat(self, counts: Any, axis: int) -> "DoubleDouble":
        return DoubleDouble(self.high.repeat(counts, axis), self.low.repeat(counts, axis))

    def reshape(self, *shape: int) -> "DoubleDouble":
        return DoubleDouble(self.high.reshape(shape), self.low.reshape(shape))

    def swapaxes(self, first: int, second: int) -> "DoubleDouble":
        return DoubleDouble(self.high.swapaxes(first, second), self.low.swapaxes(first, second))

    def astype(self, kind: type) -> NDArray:
        return self.high.astype(kind)

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.high, -self.low)

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        total, error = two_sum(self.high, other.high)
        return DoubleDouble(*two_sum(total, error + (self.low + other.low)))

    def __sub__(self, other: "DoubleDouble") -> "DoubleDouble":
        return self + -other

    def __mul__(self, other: "DoubleDouble") -> "DoubleDouble":
        product, error = _two_product(self.high, other.high)
        return _corrected(product, error + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "DoubleDouble") -> "DoubleDouble":
        guess = self.high / other.high
        product, error = _two_product(guess, other.high)
        remainder = ((self.high - product) - error) + (self.low - guess * other.low)
        return _corrected(guess, remainder / other.high)

    def sqrt(self) -> "DoubleDouble":
        """NaN unless positive."""
        guess = np.sqrt(self.high)
        square, error = _two_product(guess, guess)
        return _corrected(guess, (((self.high - square) - error) + self.low) / (2 * guess))

    def segment_sums(self, starts: NDArray) -> "DoubleDouble":
        """Like `np.add.reduceat` on the last axis, for segments that are not empty."""
        lengths = np.diff(starts, append=self.shape[-1])
        sums = self.repeat(1, 0)
        place = np.arange(self.shape[-1]) - starts.repeat(lengths)
        for step in 2 ** np.arange(int(lengths.max() - 1).bit_length()):
            later = np.flatnonzero(place % (2 * step) == step)
            sums[..., later - step] = sums[..., later - step] + sums[..., later]
        return sums[..., starts]


def two_sum(a: NDArray, b: NDArray) -> tuple[NDArray, NDArray]:
    """a + b rounded, and exactly what the rounding lost."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _corrected(value: NDArray, correction: NDArray) -> DoubleDouble:
    """Exact, since the correction is far the smaller."""
    high = value + correction
    return DoubleDouble(high, correction - (high - value))


def _two_product(a: NDArray, b: NDArray) -> tuple[NDArray, NDArray]:
    product, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    return product, (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2


def _halves(values: NDArray) -> tuple[NDArray, NDArray]:
    scaled = values * _SPLITTER
    leading = scaled - (scaled - values)
    return leading, values - leading


def split(values: DoubleDouble, squared_lengths: NDArray) -> tuple[NDArray, NDArray]:
    """A leading part, and the rest. The lengths are those of each value's column.

    With 2^e the power of two just above a column's length, its leading part lies on a grid of
    2^(e − 26). So the products of two columns' leading parts are whole multiples of one unit, and
    by Cauchy–Schwarz any sum of them is below 2⁵³ units: BLAS cannot round it.
    """
    lengths = np.sqrt(squared_lengths) + _SHORTEST
    pivot = np.where(lengths < np.inf, np.ldexp(1.5, np.frexp(lengths)[1] + 26), np.nan)
    leading = (values.high + pivot) - pivot
    return leading, (values.high - leading) + values.low


def cross(left: DoubleDouble, right: DoubleDouble) -> DoubleDouble:
    """left′·right, for stacks of matrices with n ≤ MOST_ROWS rows, in three products of doubles.

    The rest of a column is at most √n·2⁻²⁶ of its length. So an entry errs by less than
    (n + 3)·ROUNDOFF times the lengths of its two columns.
    """
    assert left.shape[-2] <= MOST_ROWS
    (a1, a2), (b1, b2) = (
        split(side, np.einsum("...ij,...ij->...j", side.high, side.high)[..., None, :])
        for side in (left, right)
    )
    a1, a2 = a1.swapaxes(-1, -2), a2.swapaxes(-1, -2)
    return DoubleDouble(*two_sum(a1 @ b1, a1 @ b2 + a2 @ right.high))
