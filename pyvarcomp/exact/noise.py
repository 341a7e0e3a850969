"""How much of a column may be rounding error."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.exact.columns import ExactColumn, exact_column
from pyvarcomp.exact.combination import Multiple, as_floats, combination
from pyvarcomp.exact.sums import ONES

EPSILON = 2.0**-52
MAX_CHANGE = 2.0**-20  # of a column's spread, however much its explanation cancels
_SHORT_DIGITS = 10
_SAMPLE = 32

Place = tuple[int | None, int]  # a term, or None for [X y], and a column of it


@dataclass(eq=False)
class Column:
    """A column of [Z X y]. `values` are near `exact`, and both are the user's times `scale`."""

    name: str
    values: Floats
    exact: ExactColumn
    scale: Fraction = Fraction(1)  # a power of 2 that keeps squares within doubles
    places: list[Place] = field(default_factory=list)
    operands: tuple["Column", ...] = ()  # the response and the offset, for their difference

    @property
    def is_short(self) -> bool:
        """Decimals of few digits show no rounding: among themselves they are taken as they are."""
        return all(is_short(column.exact) for column in self.operands or (self,))

    @cached_property
    def length(self) -> float:
        if self.operands:
            return sum(part.length * float(self.scale / part.scale) for part in self.operands)
        return float(np.linalg.norm(self.values))

    @cached_property
    def spread(self) -> float:
        """The typical distance from the median, which no outlier can inflate."""
        middle = len(self.values) // 2
        distances = np.abs(self.values - np.partition(self.values, middle)[middle])
        return _median(distances[distances > 4 * EPSILON * np.abs(self.values)])

    @cached_property
    def noise(self) -> Floats:
        """For each row: the error of a few operations, of sums over all rows, and of printing."""
        if self.operands:
            return sum((c.noise * float(self.scale / c.scale) for c in self.operands), np.zeros(1))
        if self.exact is ONES:
            return np.zeros(len(self.values))
        sizes = np.abs(self.values)
        # The error of R's poly() grows like the number of rows, if they are sorted.
        noise = EPSILON * (2 * sizes + max(128, len(sizes) / 16) * self.spread)
        if self.exact.reading == "decimal" and not self.is_short and self.exact.unit != 1:
            digits = np.floor(np.log10(np.maximum(sizes / float(self.scale), 1e-300)))
            noise += 10.0 ** (digits - 14) / 2 * float(self.scale)
        return noise

    def in_user_units(self) -> ExactColumn:
        return _times(self.exact, 1 / self.scale)


def is_short(exact: ExactColumn) -> bool:
    return exact.reading == "decimal" and 2**exact.bits < 2 * 10**_SHORT_DIGITS


def read(values: Floats) -> ExactColumn:
    return ONES if values[0] == 1 and (values == 1).all() else exact_column(values)


def column_of(name: str, values: Floats, exact: ExactColumn) -> Column:
    exponent = 0 if is_short(exact) else math.frexp(max(values.max(), -values.min()))[1]
    if abs(exponent) < 100:
        return Column(name, values, exact)
    scale = Fraction(2) ** -max(exponent, -1000)
    return Column(name, values * float(scale), _times(exact, scale), scale)


def difference(response: Column, offset: Column) -> Column:
    one = np.ones(1)
    exact = combination(
        [Multiple(response.in_user_units(), one), Multiple(offset.in_user_units(), -one)]
    )
    scale = min(response.scale, offset.scale)
    exact = _times(exact, scale)
    values = as_floats(exact, len(response.values))
    return Column(response.name, values, exact, scale, operands=(response, offset))


def nearby_decimals(values: Floats) -> Floats | None:
    """The short decimals that all the values are, but for their last bits.

    >>> nearby_decimals(np.array([0.1, 0.1 + 0.2])).tolist(), nearby_decimals(np.array([1 / 3]))
    ([0.1, 0.3], None)
    """
    largest = float(max(values.max(), -values.min()))
    places = _SHORT_DIGITS - 1 - math.floor(math.log10(largest)) if largest else -1
    if not 0 <= places <= 22:
        return None
    power = float(10**places)
    for some in (values[:_SAMPLE], values):
        decimals = np.rint(some * power) / power
        if (np.abs(decimals - some) > 4 * EPSILON * largest).any():
            return None
    sizes = np.abs(decimals)
    allowed = 4 * EPSILON * np.maximum(sizes, _median(sizes[sizes > 0]))
    return decimals if (np.abs(decimals - values) <= allowed).all() else None


def _median(values: Floats) -> float:
    """The lower one, or 0 if there are no values."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle]) if len(values) else 0.0


def _times(exact: ExactColumn, factor: Fraction) -> ExactColumn:
    return exact if factor == 1 else replace(exact, unit=exact.unit * factor)
