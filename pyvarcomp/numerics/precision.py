"""Ball arithmetic's working precision, and the way from balls back to exact numbers."""

import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
from flint import arb, ctx, fmpq, fmpq_mat
from numpy.typing import NDArray

ROUNDOFF = 2.0**-53  # of doubles

# FLINT keeps one precision for the whole process, so threads must take turns.
_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Compute balls at `bits`, then restore whatever precision the caller had."""
    with _LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def rational(value: float | Fraction | int) -> fmpq:
    """The same number, exactly."""
    return fmpq(*value.as_integer_ratio())


def rational_matrix(rows: Iterable[Iterable[float]]) -> fmpq_mat:
    return fmpq_mat([list(map(rational, row)) for row in rows])


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def midpoint(ball: arb) -> fmpq:
    mantissa, exponent = ball.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def nearest_double(value: fmpq) -> float:
    """Infinite beyond the range of doubles."""
    with precision(128):
        return float(arb(value))


def as_doubles(matrix: fmpq_mat) -> NDArray[np.float64]:
    return np.array([list(map(nearest_double, row)) for row in matrix.tolist()])


def round_down(ball: arb) -> float:
    """A double that is at most every point of the ball.

    >>> round_down(arb(1) / 10) < 0.1 <= round_up(arb(1) / 10)
    True
    """
    if not ball.is_finite():
        return -math.inf
    value = float(ball.lower())
    while not ball >= value:
        value = math.nextafter(value, -math.inf)
    return value


def round_up(ball: arb) -> float:
    """A double that is at least every point of the ball."""
    return 0.0 - round_down(-ball)
