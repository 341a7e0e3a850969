"""Exact linear combinations of columns, with coefficients that may differ between levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.exact.columns import ExactColumn, exact_column
from pyvarcomp.exact.limbs import CHUNK_ROWS, LIMB_BITS, carried, combine, limb_count, multiply


@dataclass(frozen=True, eq=False)
class Multiple:
    """column · coefficients[codes]. With no codes, there is one coefficient for all rows."""

    column: ExactColumn
    coefficients: Floats  # read as any column is: as decimals if they are, else as doubles
    codes: NDArray[np.integer] | None = None


def exact_values(values: Floats) -> list[Fraction]:
    """
    >>> exact_values(np.array([0.1, -2.0]))
    [Fraction(1, 10), Fraction(-2, 1)]
    """
    column = exact_column(values)
    return [whole * column.unit for whole in combine(column.limbs(slice(0, len(values))))]


def combination(multiples: Sequence[Multiple]) -> ExactColumn:
    """The sum. Its limbs may differ in sign; `bits` bounds the sum of their absolute values."""
    readings = [exact_column(multiple.coefficients) for multiple in multiples]
    units = [m.column.unit * reading.unit for m, reading in zip(multiples, readings, strict=True)]
    unit = Fraction(
        math.gcd(*(u.numerator for u in units)), math.lcm(*(u.denominator for u in units))
    )
    tables, bits = [], 0
    for multiple, reading, own_unit in zip(multiples, readings, units, strict=True):
        factor = int(own_unit / unit)
        shifts = range(0, factor.bit_length(), LIMB_BITS)
        factor_limbs = np.array([[(factor >> shift) % 2**LIMB_BITS] for shift in shifts], float)
        table_bits = reading.bits + factor.bit_length()
        limbs = reading.limbs(slice(0, len(multiple.coefficients)))
        tables.append(multiply(limbs, factor_limbs, limb_count(table_bits)))
        bits = max(bits, table_bits + multiple.column.bits)
    bits += (len(multiples) - 1).bit_length()
    count = limb_count(bits)

    def limbs_of(rows: slice) -> Floats:
        total = np.zeros((count, rows.stop - rows.start))
        for multiple, table in zip(multiples, tables, strict=True):
            coefficients = table if multiple.codes is None else table[:, multiple.codes[rows]]
            total += multiply(multiple.column.limbs(rows), coefficients, count)
        return carried(total, count)

    return ExactColumn("combination", unit, bits, limbs_of)


def product(left: ExactColumn, right: ExactColumn) -> ExactColumn:
    bits = left.bits + right.bits
    return ExactColumn(
        "combination",
        left.unit * right.unit,
        bits,
        lambda rows: multiply(left.limbs(rows), right.limbs(rows), limb_count(bits)),
    )


def as_floats(column: ExactColumn, rows: int) -> Floats:
    """Each value within a few roundings of itself: from the top, limbs cancel without error."""
    exponent = column.unit.numerator.bit_length() - column.unit.denominator.bit_length()
    values = np.zeros(rows)
    for start in range(0, rows, CHUNK_ROWS):
        chunk = slice(start, min(start + CHUNK_ROWS, rows))
        for place, limb in reversed(list(enumerate(column.limbs(chunk)))):
            values[chunk] += np.ldexp(limb, exponent + LIMB_BITS * place)
    return values * float(column.unit / Fraction(2) ** exponent)
