"""Is a fit that is not proved global at least the best of a neighbourhood?"""

from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.exact.covariance import is_semidefinite
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.numerics.precision import as_doubles, precision, rational, rational_matrix
from pyvarcomp.provers.choose import Likelihood, local_optimum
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


def proved_factor(proof: Proof) -> float | None:
    """An F above 1 such that the best point's region holds every Γ from Γ₀/F to F·Γ₀.

    It does if (F − 1)·Γ₀ ⪯ E in every term. Floats propose F, and that is checked exactly.
    """
    if not proof.optimum or not (
        edges := _edges(proof.evidence.get("neighbourhood"), proof.optimum)
    ):
        return None
    pairs = list(zip(edges, proof.optimum, strict=True))
    largest = max(abs(np.linalg.eigvals(as_doubles(e.solve(gamma)))).max() for e, gamma in pairs)
    factor = 1 + min(0.999 / float(largest), 1.0) if largest else 2.0
    holds = all(is_semidefinite(edge - gamma * (rational(factor) - 1)) for edge, gamma in pairs)
    return factor if holds and factor > 1 else None


def _holds(region: dict[str, Any] | None, centre: Covariances, covariances: Covariances) -> bool:
    edges = _edges(region, centre)
    return bool(edges) and all(
        is_semidefinite(edge - (gamma - middle)) and is_semidefinite(edge + (gamma - middle))
        for edge, middle, gamma in zip(edges, centre, covariances, strict=True)
    )


def _edges(region: dict[str, Any] | None, centre: Covariances) -> list[fmpq_mat]:
    """The region is −E ⪯ Γ − Γ₀ ⪯ E in each term, for E = r·WB(WB)′. Empty if it lacks a term."""
    if not region or region["terms"] != list(range(len(centre))):
        return []
    frames = (
        fmpq_mat([list(map(fmpq, row)) for row in whitening]) * rational_matrix(basis)
        for whitening, basis in zip(region["whitening"], region["bases"], strict=True)
    )
    return [frame * frame.transpose() * rational(region["radius"]) for frame in frames]
