"""Is a fit that is not proved global at least the best of a neighbourhood?"""

from dataclasses import replace
from typing import Any

from flint import arb, fmpq, fmpq_mat

from pyvarcomp.exact.covariance import is_semidefinite
from pyvarcomp.numerics.precision import precision, rational
from pyvarcomp.provers.choose import AnyStatistics, Likelihood, local_optimum
from pyvarcomp.provers.neighbourhood.prove import MAX_DROP
from pyvarcomp.provers.proof import Covariances, Deadline, Proof

_KEY = "fit_neighbourhood"


def without_fit_neighbourhood(proof: Proof) -> Proof:
    return replace(proof, evidence={k: v for k, v in proof.evidence.items() if k != _KEY})


def shown_local(
    statistics: AnyStatistics,
    likelihood: Likelihood,
    proof: Proof,
    covariances: Covariances,
    ceiling: arb,
    deadline: Deadline,
) -> Proof | None:
    """A proof whose evidence has a region that holds `covariances` and nothing below `ceiling`.

    `ceiling` is the fit's criterion less the tolerance.
    """
    if proof.optimum and _holds(proof.evidence.get("neighbourhood"), proof.optimum, covariances):
        centre = likelihood.evaluate(proof.optimum)
        with precision(128):
            if centre and ceiling <= centre.criterion - 2 * MAX_DROP:
                return proof
        if ceiling > proof.upper:  # a descent would only find this region again
            return None
    local = local_optimum(statistics, likelihood, covariances, deadline)
    if local and ceiling <= local.lower:
        return replace(proof, evidence=proof.evidence | {_KEY: local.evidence()})
    return None


def _holds(region: dict[str, Any] | None, centre: Covariances, covariances: Covariances) -> bool:
    """With F = WB, the region is −r·FF′ ⪯ Γ − Γ₀ ⪯ r·FF′ in every term."""
    if not region or sorted(region["terms"]) != list(range(len(centre))):
        return False
    for term, w, b in zip(region["terms"], region["whitening"], region["bases"], strict=True):
        frame = fmpq_mat([list(map(fmpq, row)) for row in w])
        frame *= fmpq_mat([list(map(rational, row)) for row in b])
        edge = frame * frame.transpose() * rational(region["radius"])
        offset = covariances[term] - centre[term]
        if not (is_semidefinite(edge - offset) and is_semidefinite(edge + offset)):
            return False
    return True
