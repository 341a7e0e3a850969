"""An enclosure of the criterion."""

from typing import NamedTuple


class Bounds(NamedTuple):
    """Rounded outward. An end is infinite where there is no bound, and null in JSON."""

    lower: float
    upper: float
