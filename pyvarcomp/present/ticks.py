"""Round numbers for an axis that is linear near 0 and logarithmic beyond."""

import math
from collections.abc import Iterator


def ticks(low: float, high: float, linear_below: float, spacing: float) -> list[float]:
    """The roundest numbers that stay `spacing` of the axis apart, or more if they are long.

    >>> ticks(0, 12, 0.25, 0.1)
    [0.0, 0.3, 1.0, 3.0, 10.0]
    >>> ticks(0.87, 1.24, 0.25, 0.15)
    [0.9, 1.0, 1.1, 1.2]
    >>> ticks(0, 2e7, 1, 0.22)
    [0.0, 10000.0, 10000000.0]
    """
    first, last = (math.asinh(end / linear_below) for end in (low, high))
    chosen: dict[float, float] = {}
    for candidates in _from_round_to_fine(low, high, linear_below):
        for tick in (float(f"{each:.12g}") for each in candidates if low <= each <= high):
            place = math.asinh(tick / linear_below)
            room = spacing * (last - first)
            if all(abs(place - at) >= room * _widths(tick, other) for other, at in chosen.items()):
                chosen[tick] = place
        if len(chosen) >= 0.44 / spacing:
            break
    return sorted(chosen)


def _widths(*neighbours: float) -> float:
    """The distance that two labels need, where 1 suits those of up to three characters."""
    return max(1, (sum(len(f"{tick:g}") for tick in neighbours) + 2) / 8)


def _from_round_to_fine(low: float, high: float, linear_below: float) -> Iterator[list[float]]:
    smallest = math.floor(math.log10(max(low, min(linear_below, high) / 10)))
    powers = [10.0**p for p in range(math.floor(math.log10(high)), smallest - 1, -1)]
    if high > 4 * max(low, linear_below):
        yield [0.0, *powers]
        yield [3 * power for power in powers]
    unit = 10.0 ** math.floor(math.log10(high - low))
    for step in (unit, unit / 2, unit / 5):
        yield [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
