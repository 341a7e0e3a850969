"""An exact upper-triangular matrix that makes [X y] nearly orthonormal.

Any choice is sound: with a positive diagonal, what earlier columns span stays the same.
"""

from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat, fmpz_mat

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.integers import integers

_BITS = 30  # a rounded entry moves its unit column by less than 2⁻³⁰
_WEAK_PIVOT = 1e-4  # below it, doubles would leave the columns far from orthonormal


class Whitened:
    """The statistics once [X y] is multiplied by `basis`."""

    def __init__(self, data: fmpq_mat, groups: list[fmpq_mat]) -> None:
        basis, scale = _basis(data)
        self.basis = arb_mat(basis) / scale
        self.groups = [integers(sums, basis, scale) for sums in groups]
        self.data = integers(basis.transpose() * data, basis, scale**2)


def _basis(data: fmpq_mat) -> tuple[fmpz_mat, int]:
    """Its numerators, and their denominator."""
    size = data.nrows()
    require(all(data[i, i] > 0 for i in range(size)), "the columns of X and y are not independent")
    # Each column's length is about 2 to its power.
    powers = [(data[i, i].p.bit_length() - data[i, i].q.bit_length()) // 2 for i in range(size)]
    units = np.array([arb(2) ** -power for power in powers], object)
    scaled = np.array(arb_mat(data).tolist(), object) * np.outer(units, units)
    rounded = _in_doubles(scaled.astype(float))
    if rounded is None:
        rows = (_by_halves(arb_mat(scaled.tolist())) * 2**_BITS).tolist()
        rounded = [[int(entry.mid().ceil().unique_fmpz()) for entry in row] for row in rows]
    most = max(0, *powers)
    rows = [[x << (most - power) for x in row] for row, power in zip(rounded, powers, strict=True)]
    require(all(rows[i][i] > 0 for i in range(size)), "the columns of X and y cannot be scaled")
    return fmpz_mat(rows), 1 << (most + _BITS)


def _in_doubles(gram: Any) -> list[list[int]] | None:
    try:
        upper = np.linalg.cholesky(gram).T
    except np.linalg.LinAlgError:
        return None
    rounded = np.rint(np.triu(np.linalg.inv(upper)) * 2**_BITS)
    is_accurate = np.abs(rounded).max() < 2**_BITS / _WEAK_PIVOT
    return rounded.astype(np.int64).tolist() if is_accurate else None


def _by_halves(gram: arb_mat) -> arb_mat:
    size, rows = gram.nrows(), gram.tolist()
    if size == 1:
        require(gram[0, 0] > 0, "the columns of X and y are not independent")
        return arb_mat([[gram[0, 0].rsqrt().mid()]])
    half = size // 2
    first = _by_halves(arb_mat([row[:half] for row in rows[:half]]))
    cross = (first.transpose() * arb_mat([row[half:] for row in rows[:half]])).mid()
    rest = arb_mat([row[half:] for row in rows[half:]]) - cross.transpose() * cross
    second = _by_halves(rest.mid())
    corner = (-first * cross * second).mid()
    upper = [a + b for a, b in zip(first.tolist(), corner.tolist(), strict=True)]
    return arb_mat(upper + [[0] * half + row for row in second.tolist()])
