"""Ball arrays against exact rational arithmetic, at the corners of their operands."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from pyvarcomp.numerics.ball_arrays import Balls, inverse, is_positive_definite, log, solved

exactly = np.frompyfunc(Fraction, 1, 1)


def random_balls(rng, shape, width):
    mid = rng.normal(size=shape) * 10.0 ** rng.integers(-3, 4, shape)
    return Balls(mid, np.abs(mid) * width)


def corner(rng, balls):
    return exactly(balls.mid) + exactly(balls.rad) * rng.choice([-1, 1], balls.shape).astype(object)


def holds(balls, values):
    return (abs(values - exactly(balls.mid)) <= exactly(balls.rad)).all()


def exact_inverse(values):
    matrix = fmpq_mat([[fmpq(x.numerator, x.denominator) for x in row] for row in values])
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in matrix.inv().tolist()])


@pytest.mark.parametrize("width", [0.0, 1e-12, 0.3])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
def test_each_operation_holds_the_exact_result(operation, width):
    rng = np.random.default_rng(0)
    for _ in range(5):
        a, b = random_balls(rng, (6, 6), width), random_balls(rng, (6, 6), width)
        assert holds(operation(a, b), operation(corner(rng, a), corner(rng, b)))
        assert holds(operation(a, b.mid), operation(corner(rng, a), exactly(b.mid)))
        assert holds(operation(a.mid, b), operation(exactly(a.mid), corner(rng, b)))
        assert holds(a.sum(0), corner(rng, a).sum(0))


@pytest.mark.parametrize("width", [0.0, 0.3])
def test_quotients_and_logarithms_hold_the_exact_result(width):
    rng = np.random.default_rng(1)
    a, b = random_balls(rng, (40,), width), random_balls(rng, (40,), width)
    b = Balls(np.abs(b.mid), b.rad)
    assert holds(a / b, corner(rng, a) / corner(rng, b))
    with mpmath.workdps(60):
        logs = [mpmath.log(mpmath.mpf(x.numerator) / x.denominator) for x in corner(rng, b)]
        assert holds(log(b), np.array([Fraction(mpmath.nstr(x, 50)) for x in logs]))


def test_dividing_by_a_ball_that_holds_zero_proves_nothing():
    assert np.isnan((Balls.exact(1.0) / Balls(np.float64(1.0), np.float64(1.5))).rad)


@pytest.mark.parametrize("size", [2, 3, 7])
def test_an_inverse_holds_the_exact_one_however_ill_conditioned(size):
    rng, hilbert = np.random.default_rng(2), 1 / (1 + np.add.outer(range(size), range(size)))
    for matrix in (Balls.rounded(hilbert), random_balls(rng, (size, size), 1e-13)):
        assert holds(inverse(matrix), exact_inverse(corner(rng, matrix)))
    assert holds(solved(hilbert, np.eye(size)), exact_inverse(exactly(hilbert)))


def test_a_singular_matrix_has_no_inverse():
    with np.errstate(all="ignore"):
        assert not np.isfinite(inverse(Balls.rounded(np.full((3, 3), 0.1) + 1e-17)).rad).any()


def test_definiteness_needs_every_matrix_in_the_balls():
    nearly_singular = np.array([[1.0, 1 - 1e-9], [1 - 1e-9, 1.0]])
    assert is_positive_definite(Balls.rounded(nearly_singular))
    assert not is_positive_definite(Balls(nearly_singular, np.full((2, 2), 1e-9)))
    assert not is_positive_definite(Balls.exact(np.array([np.eye(2), np.ones((2, 2))])))
    assert not is_positive_definite(Balls(np.eye(2), np.full((2, 2), np.nan)))
