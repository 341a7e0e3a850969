"""Why did the optimiser struggle? Most often, a random slope's variable lies far from 0."""

import math

from flint import fmpq

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import nearest_double
from pyvarcomp.present.answers.warned import doubts_convergence

_FAR = 10  # standard deviations


def centring(certified: Certified) -> list[str]:
    """Only beside an intercept in its own block, where centring does not change the term."""
    fit, statistics = certified.result.fit, certified.statistics
    if not fit or fit.program == "given" or not isinstance(statistics, Statistics):
        return []
    if fit.verdict != "suboptimal" and not doubts_convergence(fit):
        return []
    centres = {}
    for place, term in enumerate(statistics.model.terms):
        if term.width == 1 or "(Intercept)" not in term.columns:
            continue
        sums, one = statistics.own(place).sum(axis=0), term.columns.index("(Intercept)")
        for i, name in enumerate(term.columns):
            mean = fmpq(sums[one, i], sums[one, one])
            variance = fmpq(sums[i, i], sums[one, one]) - mean**2
            if 0 < _FAR**2 * variance < mean**2 and (spread := nearest_double(variance)):
                digits = 1 - math.floor(math.log10(spread) / 2)
                centres[name] = round(nearest_double(mean), digits)
    return [
        f"The values of {name} lie far from 0, which is hard on optimisers: centre it, by "
        f"subtracting {centre:.15g}, and fit again."
        for name, centre in centres.items()
    ]
