"""Sparse matrices of integers of any size, as digits in one base, which SciPy can multiply."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.limbs import Integers

Sparse = Any  # a CSR array of int64
Digits = list[Sparse]  # the lowest first; each is smaller than the base in size


def digits_of(values: Integers, base: int) -> Iterator[NDArray]:
    """Each digit takes its value's sign. The base is below 2³¹."""
    signs, rest = np.where(values < 0, -1, 1), np.abs(values)
    places = np.arange(len(values))
    while len(places):
        pair = np.zeros(len(values), np.int64)
        pair[places], rest = (rest % base**2).astype(np.int64), rest // base**2
        places, rest = places[is_left := rest != 0], rest[is_left]
        high, low = np.divmod(pair, base)
        yield signs * low
        if len(places) or high.any():
            yield signs * high


def sparse(values: NDArray, rows: NDArray, columns: NDArray, shape: tuple[int, int]) -> Sparse:
    from scipy.sparse import csr_array

    kept = values != 0
    places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
    return csr_array((values[kept].astype(np.int64), places), shape)


def zeros(rows: int, columns: int) -> Sparse:
    none = np.zeros(0)
    return sparse(none, none, none, (rows, columns))


def reduced(matrix: Sparse, base: int) -> Sparse:
    """Modulo the base, in place."""
    matrix.data %= base
    matrix.eliminate_zeros()
    return matrix


def product_at(place: int, left: Digits, right: list[Any], carry: Any) -> Any:
    """One place of a product, before it is carried on. The caller sees that it fits in int64."""
    for i, digit in enumerate(left):
        if 0 <= place - i < len(right):
            carry = carry + digit @ right[place - i]
    return carry


def vanishing_columns(left: Digits, right: Digits, base: int) -> NDArray:
    """Which columns of the product are exactly 0? There every place leaves no remainder."""
    is_zero = np.ones(right[0].shape[1], bool)
    carry = zeros(left[0].shape[0], len(is_zero))
    for place in range(len(left) + len(right) - 1):
        carry = product_at(place, left, right, carry)
        carry.data, remainders = np.divmod(carry.data, base)
        is_zero[carry.indices[remainders != 0]] = False
    is_zero[carry.indices[carry.data != 0]] = False
    return is_zero


def joined(digits: list[NDArray], base: int) -> Integers:
    total = digits[-1].astype(object)
    for digit in reversed(digits[:-1]):
        total = total * base + digit.astype(object)
    return total
