"""The critical points that the algebraic provers list."""

from dataclasses import dataclass
from fractions import Fraction

from pyvarcomp.results.bounds import Bounds
from pyvarcomp.results.record import Record


@dataclass(frozen=True)
class CriticalPoint(Record):
    """A root of the criterion's slope in the variance ratio, or the boundary at ratio 0."""

    ratio: float
    interval: tuple[Fraction, Fraction]  # it holds this root and no other
    kind: str  # of the criterion: a "minimum" is a mode of the likelihood
    multiplicity: int  # 0 for a boundary where the slope is not 0
    criterion: Bounds
    is_global: bool


@dataclass(frozen=True)
class FacePoint(Record):
    """A two-way layout's stationary point, with the variances that are 0 held there."""

    ratios: tuple[float, ...]  # in the order of the terms
    kind: str  # "interior" or "face"
    criterion: Bounds
    is_global: bool
