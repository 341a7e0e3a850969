"""All that `--json` prints. docs/certificate.md says what each key means."""

import math
from dataclasses import dataclass, field

from pyvarcomp.results.bounds import Bounds
from pyvarcomp.results.estimates import Estimates
from pyvarcomp.results.fit import JudgedFit
from pyvarcomp.results.neighbourhood import Neighbourhood, VarianceBounds
from pyvarcomp.results.points import CriticalPoint, FacePoint
from pyvarcomp.results.ratio_set import RatioSet
from pyvarcomp.results.record import Record, added, inline, only_if_present


@dataclass(frozen=True)
class RoundingGap(Record):
    """How far above the upper bound the optimum's variances lie, once they are rounded."""

    printed: float | None
    doubles: float | None


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    status: str  # "proved", "flat", "unbounded", "unattained" or "undecided"
    explanation: str
    formula: str
    reml: bool
    method: str
    criterion: Bounds  # on the global minimum of −2 log-likelihood, on lme4's scale
    optimum: Estimates | None = inline()  # or the best point found
    singular: bool | None = added()  # exactly so, at the point that `optimum` shows
    neighbourhood: Neighbourhood | None = added()
    variance_bounds: VarianceBounds | None = added()
    rounding_gap: RoundingGap | None = added()
    critical_points: list[CriticalPoint | FacePoint] = field(default_factory=list)
    boundary: CriticalPoint | None = None  # with one ratio: the criterion at ratio 0
    tied: bool = False  # several optima that no precision that we tried could part
    ratio_set: RatioSet | None = added()  # with one ratio: the 95% likelihood-ratio set
    degree: int | None = None
    generic_degree: int | None = None
    sign_changes: int | None = None
    notes: tuple[str, ...] = ()  # what was done to the data
    fit: JudgedFit | None = only_if_present()

    def __post_init__(self) -> None:
        if self.status == "unbounded" and self.criterion.upper == math.inf:  # JSON's null
            object.__setattr__(self, "criterion", Bounds(self.criterion.lower, -math.inf))

    @property
    def is_closed(self) -> bool:
        """Are the bounds close enough to call the best point the optimum?"""
        return self.criterion.upper - self.criterion.lower <= 1e-6
