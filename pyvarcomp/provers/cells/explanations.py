"""Sentences about terms that the data cannot estimate, and about proofs left open."""

import math
from collections.abc import Iterable

from pyvarcomp.exact.statistics import Model
from pyvarcomp.provers.cells.confounding import Relation
from pyvarcomp.provers.cells.spans import Spans


def names(model: Model, terms: Iterable[int]) -> str:
    return " and ".join(model.terms[term].name for term in terms)


def confounded(model: Model, freed: int | None, relation: Relation) -> str:
    others = names(model, (term for term in relation.terms if term != freed))
    if relation.residual:
        others += " and the residual" if others else "the residual (one observation per level)"
    if freed is None:
        return (
            f"The variances of {others} are confounded: the criterion is constant along a ridge, "
            "so the data do not identify them."
        )
    cause = "the fixed effects already span its columns" if model.reml else "it is all zero"
    if others:
        cause = f"it is confounded with {others}"
    return (
        f"The data do not identify the variance of {model.terms[freed].name}: {cause}. "
        "The estimates shown put it at 0, which loses nothing."
    )


def unsettled(lower: float, upper: float, reason: str) -> str:
    """A lower bound can prove a fit global while the bounds are still apart, so it says how far."""
    if math.isfinite(upper - lower):
        return f"The minimum is bounded only to within {upper - lower:.2g}: {reason}."
    return f"The minimum is not proved: {reason}."


def absorbed(model: Model, spans: Spans) -> list[str]:
    """Under REML such a term is confounded, and never gets here."""
    fixed = len(model.fixed_names)
    return [
        f"The fixed effects already span {term.name}, so ML puts its variance at 0."
        for a, term in enumerate(model.terms)
        if term.levels <= fixed and (span := spans.of((a,))) and span.rank == fixed
    ]
