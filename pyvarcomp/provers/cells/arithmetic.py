"""Floating-point arithmetics with known unit roundoff, and a logarithm with known error."""

import decimal
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.numerics import double_double
from pyvarcomp.numerics.double_double import DoubleDouble
from pyvarcomp.numerics.precision import ROUNDOFF

Numbers = Any  # an array in one of the arithmetics

_as_ratio = np.frompyfunc(lambda value: value.as_integer_ratio(), 1, 2)
_to_decimal = np.frompyfunc(decimal.Decimal, 1, 1)
_to_integer = np.frompyfunc(int, 1, 1)


class Arithmetic:
    """Doubles. Each +, −, ×, ÷ and √ is exact to one part in 1/roundoff, and `quotients` to two."""

    roundoff = ROUNDOFF
    cost = 1.0  # the time of an operation, in those of doubles

    def numbers(self, values: Any) -> Numbers:
        """From doubles, exactly, or from an array of Fractions."""
        values = np.asarray(values)
        if values.dtype == object:
            return self.quotients(*_as_ratio(values))
        return self._from_doubles(values)

    def zeros(self, *shape: int) -> Numbers:
        return self._from_doubles(np.zeros(shape))

    def _from_doubles(self, values: Floats) -> Numbers:
        return values.astype(float, copy=False)

    def quotients(self, numerators: Integers, denominators: Any) -> Numbers:
        return (numerators / denominators).astype(float)  # Python rounds int / int correctly

    def sqrt(self, values: Numbers) -> Numbers:
        return np.sqrt(values)

    def cross(self, left: Numbers, right: Numbers) -> Numbers:
        """left′·right, for stacks of matrices."""
        return left.swapaxes(-1, -2) @ right

    def segment_sums(self, values: Numbers, starts: NDArray) -> Numbers:
        return np.add.reduceat(values, starts, axis=-1)

    def context(self) -> AbstractContextManager:
        return nullcontext()


class _DoubleDoubles(Arithmetic):
    roundoff, cost = double_double.ROUNDOFF, 12.0

    def _from_doubles(self, values: Floats) -> Numbers:
        return DoubleDouble.of(values)

    def quotients(self, numerators: Integers, denominators: Any) -> Numbers:
        """A rounded value, and its rounded remainder."""
        if np.ndim(denominators) == 0 and denominators < 2**400:
            try:  # this way is ten times as quick
                return _whole(numerators) / _whole(np.array([denominators], object))
            except OverflowError:
                pass
        high = super().quotients(numerators, denominators)
        top, bottom = _as_ratio(high)
        low = super().quotients(numerators * bottom - top * denominators, bottom * denominators)
        return DoubleDouble(high, low)

    def sqrt(self, values: Numbers) -> Numbers:
        return values.sqrt()

    def cross(self, left: Numbers, right: Numbers) -> Numbers:
        if left.shape[-2] == 1:
            return left.swapaxes(-1, -2) * right
        if left.shape[-2] <= double_double.MOST_ROWS:
            return double_double.cross(left, right)
        first, rest = slice(double_double.MOST_ROWS), slice(double_double.MOST_ROWS, None)
        return self.cross(left[:, first], right[:, first]) + self.cross(
            left[:, rest], right[:, rest]
        )

    def segment_sums(self, values: Numbers, starts: NDArray) -> Numbers:
        return values.segment_sums(starts)


def _whole(integers: Integers) -> DoubleDouble:
    high = integers.astype(float)
    return DoubleDouble(high, (integers - _to_integer(high)).astype(float))


class _Decimals(Arithmetic):
    def __init__(self, digits: int) -> None:
        self._digits, self.roundoff, self.cost = digits, 10.0 ** (1 - digits), 30.0 * digits

    def zeros(self, *shape: int) -> Numbers:
        return np.full(shape, decimal.Decimal(0))

    def _from_doubles(self, values: Floats) -> Numbers:
        return np.asarray(_to_decimal(values), object)

    def quotients(self, numerators: Integers, denominators: Any) -> Numbers:
        return _to_decimal(numerators) / _to_decimal(denominators)

    def context(self) -> AbstractContextManager:
        """Decimal contexts belong to a thread, so no other can change the precision."""
        return decimal.localcontext(decimal.Context(self._digits, traps=[]))


DOUBLES, DOUBLE_DOUBLES = Arithmetic(), _DoubleDoubles()
ARITHMETICS = DOUBLES, DOUBLE_DOUBLES, _Decimals(38), _Decimals(95)


def log(values: Floats) -> Floats:
    """log x within 16·ROUNDOFF·(1 + |log x|), or NaN unless x is positive and finite.

    The C library promises no bound. Here x = m·2^e with m in [√½, √2), and log m = 2 atanh z for
    |z| < 0.172, whose series is within 10⁻¹⁸ after eleven terms.

    >>> log(np.array([1.0, 0.0])).tolist()
    [0.0, nan]
    """
    mantissa, exponent = np.frexp(np.where((values > 0) & (values < np.inf), values, np.nan))
    is_small = mantissa < 0.7071067811865476
    mantissa = np.where(is_small, 2 * mantissa, mantissa)
    z = (mantissa - 1) / (mantissa + 1)
    square, series = z * z, np.full(z.shape, 1 / 21)
    for odd in range(19, 0, -2):
        series *= square
        series += 1 / odd
    return (exponent - is_small) * 0.6931471805599453 + 2 * z * series


def log_product(values: Floats) -> Floats:
    """log of each row's product, within ROUNDOFF·(2·columns + 32·(1 + |result|))."""
    exponent = np.zeros(len(values))
    while True:
        values, exponents = np.frexp(values)
        exponent += exponents.sum(axis=1)
        if values.shape[1] == 1:
            return log(values[:, 0]) + exponent * 0.6931471805599453
        values = np.multiply.reduceat(values, np.arange(0, values.shape[1], 512), axis=1)
