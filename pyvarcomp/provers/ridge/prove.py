"""The minimum along a ridge: a narrower model bounds it below, and a point of ours above."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from flint import arb

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import precision, round_down, round_up
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.explanations import unsettled
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.proof import (
    QUICK_WORK,
    Covariances,
    Deadline,
    OutOfTimeError,
    Proof,
    as_text,
    is_closed,
)
from pyvarcomp.provers.ridge import causes
from pyvarcomp.provers.ridge.narrower import Narrower, whole
from pyvarcomp.provers.ridge.sights import Bundle, bundles_with_ridges
from pyvarcomp.provers.ridge.unstructured import when_unstructured

Prover = Callable[[Statistics, Sequence[Covariances], Deadline], Proof]
Tilted = Callable[[Surface, Narrower, Covariances, Deadline], Proof | None]

_MOST_CLASSES = 40
_LOOSE_SECONDS = 10.0  # for a narrower model that may have a lower minimum than ours
_VERIFIER_ROOM = 2e-8


class _Sooner(Deadline):
    def __init__(self, other: Deadline, seconds: float) -> None:
        super().__init__(seconds)
        self._end = min(self._end, other._end)


def along_ridge(
    degeneracy: Degeneracy,
    starts: Sequence[Covariances],
    searched: Callable[[], Proof],
    prove: Prover,
    tilted: Tilted,
) -> Proof:
    """`searched` gives the best point that descents find; `prove` takes any other model."""
    surface, statistics = degeneracy.surface, degeneracy.surface.statistics
    deadline = surface.deadline.with_grace(QUICK_WORK)
    bundles = bundles_with_ridges(statistics, degeneracy.terms, deadline)
    narrower = _narrower(degeneracy, bundles)
    if narrower is None:
        proof, reason = searched(), "no bound is known for a ridge of this kind"
        with suppress(OutOfTimeError):
            proof = when_unstructured(degeneracy, proof) or proof
    elif narrower.is_equivalent:
        proof = _equivalent(degeneracy, narrower, starts, prove) or searched()
        reason = "no bound was tight enough in the time allowed"
    else:
        proof = _looser(surface, narrower, searched(), prove, tilted)
        reason = "the bound is that of a larger model, which fits a little better"
    if proof.status == "unbounded":
        return proof
    sentences = degeneracy.sentences()[:-1]
    sentences += map(causes.of_bundle, bundles)
    if not bundles:
        sentences.append(causes.of_relation(statistics.model, degeneracy.relations[-1][1]))
    if is_closed(proof.lower, proof.upper):
        sentences.append(
            "The criterion is constant along a ridge, and its minimum is proved. The estimates "
            "shown are one point that attains it."
        )
    else:
        sentences.append(unsettled(proof.lower, proof.upper, reason))
        sentences.append("The estimates shown are the best point found.")
    return replace(proof, explanation=" ".join(sentences))


def _narrower(degeneracy: Degeneracy, bundles: list[Bundle]) -> Narrower | None:
    statistics, classes = degeneracy.surface.statistics, {}
    for term in degeneracy.terms:
        bundle = next((each for each in bundles if term in each.terms), None)
        if bundle is None:
            bundle = Bundle(statistics, (term,), degeneracy.surface.deadline)
            classes[bundle] = whole(bundle)
        elif (found := bundle.classes(_MOST_CLASSES)) is None:
            return None
        else:
            classes[bundle] = found
    return Narrower(statistics, classes) if bundles else None


def _equivalent(
    degeneracy: Degeneracy, narrower: Narrower, starts: Sequence[Covariances], prove: Prover
) -> Proof | None:
    surface, inner = degeneracy.surface, None
    if narrower.parts:
        inner = prove(narrower.statistics(), list(map(narrower.seen, starts)), surface.deadline)
        if inner.optimum is None:
            return None
    optimum = narrower.completed(inner.optimum or [] if inner else [])
    if (evaluation := surface.evaluate(optimum)) is None:
        return None
    with precision(128):
        value = evaluation.criterion + arb(0, _VERIFIER_ROOM)
        lower, upper = -math.inf if inner else round_down(value), round_up(value)
    found = Proof("flat", "cells", "", -math.inf, upper, optimum, degeneracy.evidence([]))
    return _bounded(found, narrower, inner.lower if inner else lower, inner)


def _looser(
    surface: Surface, narrower: Narrower, found: Proof, prove: Prover, tilted: Tilted
) -> Proof:
    if found.optimum is None or not narrower.parts:
        return found
    with suppress(OutOfTimeError, np.linalg.LinAlgError):
        if inner := tilted(surface, narrower, found.optimum, surface.deadline):
            return _bounded(found, narrower, inner.lower, inner)
    deadline = _Sooner(surface.deadline, _LOOSE_SECONDS)
    inner = prove(narrower.statistics(), [narrower.seen(found.optimum)], deadline)
    return _bounded(found, narrower, inner.lower, inner)


def _bounded(found: Proof, narrower: Narrower, lower: float, inner: Proof | None) -> Proof:
    """With no `inner`, no level sees anything, and the criterion is constant."""
    if not lower > found.lower:
        return found
    evidence = {key: found.evidence[key] for key in ("order", "bases", "relations")}
    evidence["bundles"] = narrower.evidence()
    evidence["narrower"] = inner and {
        "method": inner.method,
        "evidence": {"optimum": inner.optimum and list(map(as_text, inner.optimum))}
        | inner.evidence,
    }
    return replace(found, method="ridge", lower=lower, evidence=evidence)
