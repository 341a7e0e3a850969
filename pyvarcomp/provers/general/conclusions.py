"""What a neighbourhood adds to a proof, in numbers and in words."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.explanations import absorbed
from pyvarcomp.provers.general.local import Local
from pyvarcomp.provers.proof import OutOfTimeError, Proof, is_closed

_SAME_VALUE = 1e-4


def spectral(degeneracy: Degeneracy, local: Local, shown: dict[str, Any]) -> Proof:
    """Every point as good as the centre is in the neighbourhood, so its lower bound is global."""
    is_flat, evidence = bool(degeneracy.relations), degeneracy.evidence([])
    del evidence["cells"], evidence["spans"]
    sentences = degeneracy.sentences()
    if not is_flat:
        sentences = [
            "Every value of the variances was bounded, and none away from these is as good."
        ]
        with suppress(OutOfTimeError):
            sentences += absorbed(degeneracy.model, degeneracy.spans)
    return Proof(
        status="flat" if is_flat else "proved",
        method="spectral",
        explanation=" ".join(sentences),
        lower=local.lower,
        upper=local.upper,
        optimum=local.covariances,
        evidence=evidence | {"neighbourhood": local.evidence(), "spectral": shown},
        radius=None if is_flat else local.near.radius,
        variance_bounds=None if is_flat else local.variance_bounds(),
    )


def centred(proof: Proof, local: Local) -> Proof:
    """The proof with the neighbourhood's centre as its best point, unless that would weaken it."""
    stays_closed = is_closed(proof.lower, local.upper) or not is_closed(proof.lower, proof.upper)
    if not (stays_closed and local.upper <= proof.upper + 1e-7):
        return proof
    return replace(
        proof,
        upper=local.upper,
        optimum=local.covariances,
        evidence=proof.evidence | {"neighbourhood": local.evidence()},
        radius=local.near.radius,
    )


def sparing(proof: Proof, local: Local, is_confined: bool) -> Proof:
    """A proof by cells, some of which rest on this neighbourhood."""
    if proof.evidence.get("neighbourhood") != (evidence := local.evidence()):
        return replace(proof, evidence=proof.evidence | {"cells_neighbourhood": evidence})
    if not (is_confined and proof.status == "proved"):
        return proof
    explanation = f"{proof.explanation} The optimum is unique, within the bounds on its variances."
    return replace(proof, explanation=explanation, variance_bounds=local.variance_bounds())


def learnt(local: Local | None, values: list[float]) -> list[str]:
    """For a model that is left undecided. `values` are where the descents ended."""
    sentences = []
    if local:
        percent = 100 * local.near.factor
        digits = max(0, -math.floor(math.log10(percent)))
        shown = f"{math.floor(percent * 10**digits) / 10**digits:.{digits}f}"
        sentences.append(
            "It is proved to be a local optimum: nothing is better that keeps the variance of "
            f"each mix of random effects, over the residual variance, within {shown}% of it."
        )
    if len(values) > 2:
        same = sum(value < min(values) + _SAME_VALUE for value in values)
        sentences.append(
            f"Searches from {len(values)} starts found nothing better; {same} ended there."
        )
    return sentences
