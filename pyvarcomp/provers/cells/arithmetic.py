"""Three floating-point arithmetics with known unit roundoff, and a logarithm with known error."""

import decimal
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats

ROUNDOFF = 2.0**-53  # of doubles


@dataclass(frozen=True)
class Arithmetic:
    """Each +, −, × and ÷ is exact to one part in 1/roundoff, and `quotients` to two parts."""

    roundoff: float
    cost: float  # the time of an operation, in those of doubles
    dtype: Any
    quotients: Callable[[NDArray, Any], NDArray]  # of arrays of Python integers
    digits: int = 0  # for decimals

    def numbers(self, values: Any) -> NDArray:
        """From doubles, exactly, or from an array of Fractions."""
        values = np.asarray(values)
        if values.dtype == object:
            return self.quotients(*_as_ratio(values))
        return np.asarray(_to_decimal(values), object) if self.digits else values.astype(self.dtype)

    def context(self) -> AbstractContextManager:
        """Decimal contexts belong to a thread, so no other can change the precision."""
        return decimal.localcontext(decimal.Context(self.digits or 1, traps=[]))


_as_ratio = np.frompyfunc(lambda value: value.as_integer_ratio(), 1, 2)
_to_decimal = np.frompyfunc(decimal.Decimal, 1, 1)


def _doubles(numerators: NDArray, denominators: Any) -> Floats:
    return (numerators / denominators).astype(float)  # Python rounds int / int correctly


def _long_doubles(numerators: NDArray, denominators: Any) -> NDArray:
    """A sum of three doubles, each the rounded remainder of those before."""
    parts = []
    for _ in range(3):
        parts.append(_doubles(numerators, denominators))
        top, bottom = _as_ratio(parts[-1])
        numerators, denominators = numerators * bottom - top * denominators, bottom * denominators
    return parts[0] + (parts[1] + parts[2].astype(np.longdouble))


def _decimals(numerators: NDArray, denominators: Any) -> NDArray:
    return _to_decimal(numerators) / _to_decimal(denominators)


def _arithmetics() -> tuple[Arithmetic, ...]:
    """Long doubles count only in the x87 and IEEE quadruple formats, which round correctly."""
    found = [Arithmetic(ROUNDOFF, 1, np.float64, _doubles)]
    if (bits := np.finfo(np.longdouble).nmant) in (63, 112):
        one = np.longdouble(1)
        if one + np.finfo(np.longdouble).eps > one:  # a host program can narrow the x87 unit
            found.append(Arithmetic(2.0 ** -(bits + 1), 30, np.longdouble, _long_doubles))
    found += [Arithmetic(10.0 ** (1 - n), 30 * n, object, _decimals, n) for n in (38, 95)]
    return tuple(found)


ARITHMETICS = _arithmetics()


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
