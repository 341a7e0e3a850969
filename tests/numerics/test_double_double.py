"""Double-doubles keep their stated errors, against exact fractions."""

from fractions import Fraction

import numpy as np

from pyvarcomp.numerics.double_double import ROUNDOFF, DoubleDouble, cross, two_sum

as_fractions = np.frompyfunc(Fraction, 1, 1)


def drawn(seed, *shape):
    rng = np.random.default_rng(seed)
    high = rng.normal(size=shape) * 10.0 ** rng.integers(-8, 8, shape)
    return DoubleDouble(*two_sum(high, high * rng.normal(size=shape) * 2.0**-54))


def exact(values):
    return as_fractions(values.high) + as_fractions(values.low)


def test_each_operation_is_within_its_error():
    a, b = drawn(0, 500), drawn(1, 500)
    x, y, error = exact(a), exact(b), Fraction(1, 2**98)
    assert (abs(exact(a * b) / (x * y) - 1) < error).all()
    assert (abs(exact(a / b) / (x / y) - 1) < error).all()
    assert (abs(exact(a - b) - (x - y)) < error * (abs(x) + abs(y))).all()
    assert (abs(exact((a * a).sqrt()) ** 2 / exact(a * a) - 1) < 2 * error).all()
    starts = np.array([0, 1, 4, 260])
    sums, sizes = np.add.reduceat(x, starts), np.add.reduceat(abs(x), starts)
    assert (abs(exact(a.segment_sums(starts)) - sums) < 8 * error * sizes).all()


def test_a_product_of_matrices_is_within_its_error():
    a, b = drawn(2, 300, 4), drawn(3, 300, 3)
    lengths = np.outer(np.linalg.norm(a.high, axis=0), np.linalg.norm(b.high, axis=0))
    error = abs(exact(cross(a, b)) - exact(a).T @ exact(b))
    assert (error < 303 * ROUNDOFF * lengths).all()
