"""The degrees of a design with any fixed effects, beside the conjectured bounds."""

from dataclasses import dataclass, replace

from pyvarcomp.errors import DataError, UnsupportedModelError
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.choose import has_one_ratio
from pyvarcomp.provers.one_ratio.generic import generic_degree


@dataclass(frozen=True)
class DesignDegree:
    """The bounds 3q − 3 and 2q − 3 are conjectured for q groups when X spans the constant."""

    ml: int
    reml: int
    ml_bound: int
    reml_bound: int


def degrees_of(statistics: Statistics) -> DesignDegree:
    model = statistics.model
    if not has_one_ratio(statistics):
        raise UnsupportedModelError("a degree is computed for one scalar term, such as (1|g)")
    if model.rows <= len(model.fixed_names):
        raise DataError("a degree needs more rows than fixed-effect columns")
    ml, reml = (
        generic_degree(replace(statistics, model=replace(model, reml=reml)))
        for reml in (False, True)
    )
    groups = model.terms[0].levels
    return DesignDegree(ml, reml, 3 * groups - 3, 2 * groups - 3)
