"""The likelihood-ratio set of a certified model, at any level."""

import copy
import numbers

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.errors import DataError, UnsupportedModelError
from pyvarcomp.numerics.blas import one_blas_thread
from pyvarcomp.provers.choose import has_one_ratio, likelihood_of
from pyvarcomp.provers.one_ratio.prove import OneRatio
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.results.ratio_set import RatioSet


@one_blas_thread()
def ratio_set(certified: Certified, level: float = 0.95) -> RatioSet:
    """A level that the certificate does not hold is proved afresh from its statistics."""
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise DataError(f"level must be a number between 0 and 1, such as 0.95, not {level!r}")
    if not has_one_ratio(certified.statistics):
        raise UnsupportedModelError(
            "a proved confidence set needs a model with one random term of one column, such as "
            "(1|group); for this model, use confint() on the lme4 fit"
        )
    if (stored := certified.result.ratio_set) and stored.level == level:
        return copy.deepcopy(stored)
    likelihood = likelihood_of(certified.statistics, "balls")
    proof = likelihood.prove("auto", NEVER, level) if isinstance(likelihood, OneRatio) else None
    if likelihood is None or (proof and proof.status == "unbounded"):
        raise UnsupportedModelError("the likelihood is unbounded, so there is no confidence set")
    if not (proof and proof.findings["ratio_set"]):
        raise UnsupportedModelError(
            "the ends of the confidence set could not be isolated; if the term is a slope, "
            "rescale its variable"
        )
    return RatioSet.from_json(proof.findings["ratio_set"])
