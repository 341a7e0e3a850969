"""Reading the file's numbers, and refusing its claims."""

import math
import re
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.errors import CertificateError
from pyvarcomp.numerics.precision import rational

MAX_DIGITS = 20_000
_RATIONAL = re.compile(r"-?[0-9]+(/[1-9][0-9]*)?")


class RejectedError(Exception):
    """The certificate is well formed, but something that it claims does not follow."""


def require(is_proved: Any, reason: str) -> None:
    """A comparison of balls is true only where it is proved, so never pass its negation."""
    if not is_proved:
        raise RejectedError(reason)


def well_formed(condition: Any, what: str) -> None:
    if not condition:
        raise CertificateError(f"the certificate is malformed, or beyond a limit: {what}")


def exact(text: str) -> fmpq:
    well_formed(len(text) <= MAX_DIGITS and _RATIONAL.fullmatch(text), f"the number {text!r:.40}")
    return fmpq(text)


def square_matrix(rows: list[list[str]], size: int) -> fmpq_mat:
    well_formed(len(rows) == size and all(len(row) == size for row in rows), "a matrix's shape")
    return fmpq_mat([list(map(exact, row)) for row in rows])


def whole(value: Any, least: int, most: int, what: str) -> int:
    well_formed(type(value) is int and least <= value <= most, f"{what} must be {least} to {most}")
    return int(value)


def double(value: Any) -> float:
    well_formed(type(value) in (int, float) and math.isfinite(value), f"the number {value!r:.40}")
    return float(value)


def require_near(claimed: Any, value: arb, tolerance: Any, what: str) -> None:
    """Numbers for display need not be bounds. The smallest doubles carry no relative accuracy."""
    allowed = tolerance + abs(value) * 2.0**-50 + 2.0**-1000
    require(abs(value - double(claimed)) <= allowed, f"{what} is not {claimed}")


def factor_semidefinite(matrix: fmpq_mat, what: str) -> tuple[list[list[fmpq]], list[fmpq]]:
    """Vectors l and pivots d with matrix = Σ d·ll′. A pivot is 0 where earlier columns span its."""
    require(matrix == matrix.transpose(), f"{what} is not symmetric")
    size, vectors, pivots = matrix.nrows(), [], []
    for i in range(size):
        pivot, row = matrix[i, i], [matrix[i, j] for j in range(size)]
        require(pivot > 0 or not any(row), f"{what} is not positive semidefinite")
        vectors.append([entry / pivot for entry in row] if pivot else row)
        pivots.append(pivot)
        matrix = matrix - fmpq_mat(size, 1, row) * fmpq_mat(1, size, vectors[-1])
    return vectors, pivots


def doubles(listed: Any, shape: tuple[int | None, ...], what: str) -> Any:
    """An array of finite numbers. None in `shape` stands for any length."""
    values = np.array(listed)
    if values.size == 0 and values.ndim < len(shape):
        values = values.reshape(values.shape + tuple(n or 0 for n in shape[values.ndim :]))
    fits = values.ndim == len(shape) and all(
        wanted in (None, n) for wanted, n in zip(shape, values.shape, strict=True)
    )
    well_formed(fits and values.dtype.kind in "if" and np.isfinite(values).all(), what)
    return values.astype(float)


def rational_matrix(values: Any) -> fmpq_mat:
    """A matrix of doubles, taken exactly."""
    return fmpq_mat(*values.shape, [rational(x) for x in values.ravel().tolist()])


def distinct_indices(listed: list[Any], count: int, what: str) -> list[int]:
    indices = [whole(index, 0, count - 1, what) for index in listed]
    require(len(set(indices)) == len(indices), f"{what} is listed twice")
    return indices


def is_semidefinite(matrix: fmpq_mat) -> bool:
    try:
        factor_semidefinite(matrix, "a matrix")
    except RejectedError:
        return False
    return True


def symmetric_doubles(listed: Any, size: int, what: str) -> Any:
    matrix = doubles(listed, (size, size), what)
    require((matrix == matrix.T).all(), f"{what} is not symmetric")
    return matrix
