"""The global optimum of a balanced design, with any number of factors."""

from typing import Any

import numpy as np
from flint import arb, fmpq_mat, fmpz_mat

from pyvarcomp.design import Floats
from pyvarcomp.exact.statistics import Model
from pyvarcomp.numerics.precision import precision, rational, round_down, round_up
from pyvarcomp.provers.cells.confounding import Relation, first_freeing
from pyvarcomp.provers.cells.explanations import confounded
from pyvarcomp.provers.proof import Deadline, Proof, is_closed, unbounded
from pyvarcomp.provers.strata.anova import Anova
from pyvarcomp.provers.strata.bound import Bound
from pyvarcomp.provers.strata.branch import Branching
from pyvarcomp.provers.strata.criterion import Criterion

_VERIFIER_ROOM = 2e-8


def prove(model: Model, anova: Anova, constant: arb, deadline: Deadline) -> Proof | None:
    """None unless the bounds meet. `constant` is the part of d that no parameter moves."""
    try:
        with precision(128), np.errstate(all="ignore"):
            return _minimise(model, anova, constant, deadline)
    except np.linalg.LinAlgError:
        return None


def _minimise(model: Model, anova: Anova, constant: arb, deadline: Deadline) -> Proof | None:
    criterion = Criterion(anova.strata)
    if not criterion.is_in_range:
        return None
    bound = Bound(criterion)
    if (hosts := bound.hosts()) is None:
        cause = "the fixed and random effects reproduce the response exactly"
        return unbounded(model, "strata", cause, {})
    relations = _confounding(anova)
    branching = Branching(bound, hosts, criterion.descend(criterion.moment_estimate()))
    if not branching.run(deadline):
        return None
    best = _with_freed_terms_at_zero(criterion, branching.best, relations)
    if not best[0] > 0:  # no ratios describe a residual variance of 0
        return None
    constant += model.nu * (arb(model.nu * criterion.unit).log() - 1)
    lower = round_down(branching.target + constant - _VERIFIER_ROOM)
    upper = round_up(criterion.enclosed(best) + constant + _VERIFIER_ROOM)
    if not is_closed(lower, upper):
        return None
    residual, *variances = (
        rational(variance) / unit
        for variance, unit in zip(best.tolist(), criterion.column_units, strict=True)
    )
    return Proof(
        status="flat" if relations else "proved",
        method="strata",
        explanation=_explanation(model, anova, relations),
        lower=lower,
        upper=upper,
        optimum=[fmpq_mat([[variance / residual]]) for variance in variances],
        evidence={
            "strata": _table(anova),
            "hosts": hosts,
            "low": branching.first_low.tolist(),
            "steps": branching.steps,
        },
    )


def _confounding(anova: Anova) -> list[tuple[int | None, Relation]]:
    """Null vectors of B, each with the term that it lets be 0, if any."""
    free = list(range(len(anova.strata[0].coefficients)))
    relations: list[tuple[int | None, Relation]] = []
    while True:
        rows = [[stratum.coefficients[a] for a in free] for stratum in anova.strata]
        vectors, nullity = fmpq_mat(rows).numer_denom()[0].nullspace()
        found = []
        for vector in vectors.transpose().tolist()[:nullity]:
            pairs = zip(free[1:], vector[1:], strict=True)
            found.append(Relation(int(vector[0]), {a - 1: fmpz_mat([[c]]) for a, c in pairs if c}))
        if not (freeing := first_freeing(found)):
            return [*relations, *((None, relation) for relation in found[:1])]
        relations.append(freeing)
        free.remove(freeing[0] + 1)


def _with_freed_terms_at_zero(
    criterion: Criterion, variances: Floats, relations: list[tuple[int | None, Relation]]
) -> Floats:
    """Move along each ridge until the freed term is 0, or else to the most residual variance."""
    for freed, relation in relations:
        weights = {0: relation.residual} | {a + 1: c[0, 0] for a, c in relation.terms.items()}
        units = enumerate(criterion.column_units)
        exact = [unit * weights.get(a, 0) for a, unit in units]
        direction = np.array([float(entry / max(map(abs, exact))) for entry in exact])
        if freed is None:
            direction *= np.sign(direction[0])
        room = np.where(direction < 0, variances / -direction, np.inf)
        if room.min() < np.inf:
            variances = np.where(room == room.min(), 0, variances + room.min() * direction)
    return np.maximum(variances, 0)


def _table(anova: Anova) -> list[dict[str, Any]]:
    return [
        {
            "sizes": list(map(str, stratum.coefficients[1:])),
            "freedom": stratum.freedom,
            "square": str(stratum.square),
        }
        for stratum in anova.strata
    ]


def _explanation(model: Model, anova: Anova, relations: list[tuple[int | None, Relation]]) -> str:
    sentences = [confounded(model, *each) for each in relations]
    sentences.append(
        f"The design is balanced, so its {len(anova.strata)} sums of squares determine the "
        "likelihood, which was bounded for every value of the variances."
    )
    return " ".join(sentences)
