"""Big integers as stacks of small doubles, so that BLAS can add their products exactly.

An integer is Σ limbs[i]·2^(20 i); all its limbs lie below 2^20 in size. A sum of 2^13
products of limbs, or of 2^33 limbs, stays within 2^53, where doubles hold every integer. No
order of summation can then round.
"""

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats

Integers = NDArray[np.object_]  # Python integers of any size

LIMB_BITS = 20
CHUNK_ROWS = 2**13


def limb_count(bits: int) -> int:
    return max(1, -(-bits // LIMB_BITS))


def split(values: Floats, count: int, exponent: int = 0) -> Floats:
    """Limbs of the integers values / 2^exponent, which lie below 2^(20 count).

    >>> split(np.array([-(2.0**20) - 5]), 2).ravel().tolist()
    [-5.0, -1.0]
    """
    limbs = np.empty((count, len(values)))
    rest = values
    for i in range(count - 1, 0, -1):
        shift = exponent + LIMB_BITS * i
        np.trunc(_times_power_of_two(rest, -shift), out=limbs[i])
        rest = rest - _times_power_of_two(limbs[i], shift)
    limbs[0] = _times_power_of_two(rest, -exponent)
    return limbs


def _times_power_of_two(values: Floats, exponent: int) -> Floats:
    if abs(exponent) < 1000:  # multiplying is several times faster than ldexp
        return values * 2.0**exponent if exponent else values
    return np.ldexp(values, exponent)


def multiply(left: Floats, right: Floats, count: int) -> Floats:
    """Limbs of the row-by-row products, which lie below 2^(20 count)."""
    product = np.zeros((max(count, len(left) + len(right)), left.shape[1]))
    for i, limb in enumerate(left):
        product[i : i + len(right)] += limb * right
    return carried(product, count)


def carried(sums: Floats, count: int) -> Floats:
    """The same integers with each limb below 2^20. No carry raises Σ |limbs[i]|·2^(20 i)."""
    for i in range(count - 1):
        carry = np.trunc(sums[i] * 2.0**-LIMB_BITS)
        sums[i] -= carry * 2.0**LIMB_BITS
        sums[i + 1] += carry
    return sums[:count]


def combine(sums: NDArray) -> Integers:
    """Σ sums[i]·2^(20 i) along the first axis, for whole numbers of any size."""
    parts = sums if sums.dtype == object else sums.astype(np.int64).astype(object)
    total = parts[-1]
    for part in parts[-2::-1]:
        total = (total << LIMB_BITS) + part
    return total
