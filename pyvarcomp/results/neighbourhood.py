"""What a proved neighbourhood says of the best point."""

from dataclasses import dataclass

from pyvarcomp.results.bounds import Bounds
from pyvarcomp.results.record import Record


@dataclass(frozen=True)
class Neighbourhood(Record):
    radius: float  # nothing within it beats the best point; docs/method/neighbourhood.md


@dataclass(frozen=True)
class VarianceBounds(Record):
    """Every global optimum has its variances within these."""

    residual_variance: Bounds
    variances: dict[str, Bounds]
