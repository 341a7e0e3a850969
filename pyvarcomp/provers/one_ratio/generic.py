"""The degree of a design's likelihood polynomial for a generic response."""

import random
from dataclasses import replace

import numpy as np

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.one_ratio.limit import limit_of
from pyvarcomp.provers.one_ratio.polynomial import rational_criterion
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.proof import NEVER


def generic_degree(statistics: Statistics) -> int:
    """The degree for a seeded random response; 0 if the criterion is flat.

    Special responses only lower the degree, and they lie on a hypersurface, which 64-bit draws
    all but never meet. Every response is Xβ + Zb + e with e orthogonal to [X Z], and β is moot.
    """
    generator = random.Random(0)
    sizes, sums = statistics.own(0).ravel(), statistics.groups[0].copy()
    effects = np.array([generator.getrandbits(64) - 2**63 for _ in sizes], object)
    sums[:, 0, -1] = sizes * effects
    data = statistics.data.copy()
    data[-1] = data[:, -1] = effects @ sums[:, 0]
    response = replace(statistics, data=data, groups=(sums,))
    data[-1, -1] += (beyond := (1 + generator.getrandbits(128)) * statistics.denominator)
    limit = limit_of(Profile(response))
    if limit and limit.rank == statistics.model.rows:  # there is no room for e
        data[-1, -1] -= beyond
    return max(0, rational_criterion(Profile(response), NEVER).numerator().degree())
