"""Which exact numbers a column of doubles stands for.

A column whose values all round-trip at 15 significant digits is those decimals. Any other column
is its binary doubles. Either way it is a column of integers times one rational unit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.exact.limbs import LIMB_BITS, limb_count, multiply, split

_EXACT_POWERS = np.array([float(10**places) for places in range(23)])
_SAMPLE = 8
# R reads a decimal through a long double, and that second rounding can pick the other neighbour
# when the decimal lies almost halfway between two doubles.
_ROUND_TRIP_ULPS = Fraction(1, 2) + Fraction(1, 512)


@dataclass(frozen=True)
class ExactColumn:
    """Integers below 2^bits, times `unit`. `limbs` yields them for a slice of the rows."""

    reading: str  # "decimal", "binary", or "combination" of other columns
    unit: Fraction
    bits: int
    limbs: Callable[[slice], Floats]


def exact_column(values: Floats) -> ExactColumn:
    """Apply the rule.

    >>> exact_column(np.array([1.5, 0.25])).unit, exact_column(np.array([1 / 3])).reading
    (Fraction(1, 100), 'binary')
    """
    largest = float(max(values.max(), -values.min()))
    places = 0
    misfits = values[:_SAMPLE]
    checked_all = False
    while True:
        needed = _places_needed(misfits, places)
        if needed is None:
            return _binary(values, largest)
        if checked_all and needed == places:
            break
        places, checked_all = needed, True
        if places >= len(_EXACT_POWERS) or largest * _EXACT_POWERS[places] >= 1e15:
            return _floating_decimal(values) or _binary(values, largest)
        scale = _EXACT_POWERS[places]
        misfits = values[(np.rint(values * scale) / scale if places else np.rint(values)) != values]
    # Below 1e15 the product is within 0.3 of the decimal's integer, so rint finds it.
    bits = round(largest * scale).bit_length()
    return ExactColumn(
        "decimal",
        Fraction(1, 10**places),
        bits,
        lambda rows: split(np.rint(values[rows] * scale), limb_count(bits)),
    )


def _short_decimal(value: float) -> tuple[int, int] | None:
    """(digits, places) with value ≈ digits / 10^places, if the value round-trips."""
    text = f"{value:.15g}"
    if float(text) != value and (
        abs(Fraction(text) - Fraction(value)) > _ROUND_TRIP_ULPS * Fraction(math.ulp(value))
    ):
        return None
    sign, digits, exponent = Decimal(text).as_tuple()
    return (-1) ** sign * int("".join(map(str, digits))), -int(exponent)


def _places_needed(misfits: Floats, places: int) -> int | None:
    """More places if some value needs them, or None if one is no short decimal."""
    needed = places
    for start in range(0, len(misfits), _SAMPLE):
        for value in set(misfits[start : start + _SAMPLE].tolist()):
            if (decimal := _short_decimal(value)) is None:
                return None
            needed = max(needed, decimal[1])
        if needed > places:
            break
    return needed


def _floating_decimal(values: Floats) -> ExactColumn | None:
    """Short decimals whose points sit in different places, as `write.csv` prints them."""
    magnitude = np.floor(np.log10(np.abs(np.where(values == 0, 1.0, values))))
    places = np.clip(14 - magnitude, 0, len(_EXACT_POWERS) - 1).astype(np.int64)
    digits = np.rint(values * _EXACT_POWERS[places])
    misfit = (digits / _EXACT_POWERS[places] != values) | (np.abs(digits) >= 1e15)
    distinct, where = np.unique(values[misfit], return_inverse=True)
    decimals = []
    for value in distinct.tolist():
        if (decimal := _short_decimal(value)) is None:
            return None
        decimals.append(decimal)
    if decimals:
        digits[misfit], places[misfit] = np.array(decimals)[where].T
    most = int(places.max())
    powers = [10**k for k in range(most - int(places.min()) + 1)]
    shifts = range(0, powers[-1].bit_length(), LIMB_BITS)
    table = np.array([[(p >> shift) % 2**LIMB_BITS for p in powers] for shift in shifts], float)
    bits = 50 + powers[-1].bit_length()
    return ExactColumn(
        "decimal",
        Fraction(10) ** -most,
        bits,
        lambda rows: multiply(
            split(digits[rows], limb_count(50)), table[:, most - places[rows]], limb_count(bits)
        ),
    )


def _binary(values: Floats, largest: float) -> ExactColumn:
    sizes = np.abs(values)
    smallest = float(sizes.min()) or float(sizes[sizes > 0].min())
    exponent = max(math.frexp(smallest)[1] - 53, -1074)
    bits = math.frexp(largest)[1] - exponent
    return ExactColumn(
        "binary",
        Fraction(2) ** exponent,
        bits,
        lambda rows: split(values[rows], limb_count(bits), exponent),
    )
