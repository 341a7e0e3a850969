"""The estimates as a data frame."""

import math
from itertools import combinations
from typing import TYPE_CHECKING

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.present.tables import correlations_of
from pyvarcomp.results import Estimates

if TYPE_CHECKING:
    import pandas as pd


def as_frame(certified: Certified) -> "pd.DataFrame":
    """A side that has no estimates has NaN, so that the columns are the same for every model."""
    import pandas as pd

    fit, terms = certified.result.fit, certified.statistics.model.terms
    best, own = certified.result.optimum, fit.estimates if fit else None
    labels: list[tuple[str, str | None, str | None]] = []
    if shown := best or own:
        effects = [(term.factor, name) for term in terms for name in term.columns]
        pairs = [(t.factor, f"{a}, {b}") for t in terms for a, b in combinations(t.columns, 2)]
        labels += [("fixed", None, name) for name in shown.fixed_effects]
        for kind in ("variance", "sd"):
            labels += [(kind, *label) for label in [*effects, ("Residual", None)]]
        labels += [(kind, *pair) for kind in ("covariance", "correlation") for pair in pairs]
    frame = pd.DataFrame(labels, columns=["effect", "group", "term"])
    for prefix, side in (("", best), ("fit_", own)):
        values, errors = _values(certified, side), side.standard_errors.values() if side else ()
        frame[f"{prefix}estimate"] = pd.Series(values, dtype=float).reindex(frame.index)
        frame[f"{prefix}std_error"] = pd.Series(list(errors), dtype=float).reindex(frame.index)
    return frame


def _values(certified: Certified, side: Estimates | None) -> list[float]:
    if side is None:
        return []
    variances = [*side.variances.values(), side.residual_variance]
    return [
        *side.fixed_effects.values(),
        *variances,
        *map(math.sqrt, variances),
        *side.covariances.values(),
        *correlations_of(certified, side),
    ]
