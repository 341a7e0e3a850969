"""The likelihood-ratio confidence set of a model with one variance ratio."""

from dataclasses import dataclass

from pyvarcomp.results.bounds import Bounds
from pyvarcomp.results.record import Record


@dataclass(frozen=True)
class Piece(Record):
    ratio: Bounds  # the group variance over the residual variance; the upper end may be infinite
    icc: Bounds | None  # the intraclass correlation, ratio/(1 + ratio); None for a slope


@dataclass(frozen=True)
class RatioSet(Record):
    """Every ratio whose criterion is within the χ²₁ quantile at `level` of the minimum."""

    level: float
    contains_zero: bool
    pieces: list[Piece]  # in rising order; several modes can make several
