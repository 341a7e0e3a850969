"""What a certificate says, as typed values. Their fields are the keys of its JSON."""

from pyvarcomp.results.bounds import Bounds
from pyvarcomp.results.estimates import Estimates
from pyvarcomp.results.fit import JudgedFit, JudgedPoint
from pyvarcomp.results.neighbourhood import Neighbourhood, VarianceBounds
from pyvarcomp.results.points import CriticalPoint, FacePoint
from pyvarcomp.results.result import Result, RoundingGap

__all__ = [
    "Bounds",
    "CriticalPoint",
    "Estimates",
    "FacePoint",
    "JudgedFit",
    "JudgedPoint",
    "Neighbourhood",
    "Result",
    "RoundingGap",
    "VarianceBounds",
]
