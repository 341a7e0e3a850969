"""Branch and bound over the ratios of all variances, the residual's among them."""

import heapq
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count

from flint import arb, fmpq, fmpq_mat

from pyvarcomp.numerics.precision import precision, round_down, round_up
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.explanations import unsettled
from pyvarcomp.provers.proof import (
    NEVER,
    QUICK_WORK,
    Covariances,
    OutOfTimeError,
    Progress,
    Proof,
    criterion_constant,
    is_closed,
)
from pyvarcomp.provers.saturated.best import Best
from pyvarcomp.provers.saturated.boxes import Box, Chart
from pyvarcomp.provers.saturated.values import Values

_MOST_TERMS = 6
_MOST_CUTS, _CUTS_ON_A_RIDGE = 60_000, 2_000
_GAP, _VERIFIER_ROOM = 8.5e-7, 4e-8


def when_saturated(
    degeneracy: Degeneracy, starts: Sequence[Covariances], progress: Progress
) -> Proof | None:
    """None unless the free terms are scalars that span y with X. Try `unbounded` first."""
    terms, surface = degeneracy.terms, degeneracy.surface
    span = degeneracy.spans.of(terms)
    is_scalar = all(surface.model.terms[a].width == 1 for a in terms)
    if not (span and span.holds_response and is_scalar and len(terms) <= _MOST_TERMS):
        return None
    mix = _residual_as_mix(degeneracy)
    try:
        values = Values(surface.statistics.of_terms(terms), surface.deadline.with_grace(QUICK_WORK))
        charts = list(_charts(degeneracy, has_residual=not mix))
        roots = [Box(each.ranges(1 + len(terms)), each.loss(values), values) for each in charts]
        best = Best(values)
        for start in starts:
            ratios = (start[a][0, 0] / unit for a, unit in zip(terms, values.units, strict=True))
            best.consider((fmpq(1), *ratios))
        for root in roots:
            best.consider(root.centre)
    except OutOfTimeError:
        return None
    if not all(root.loss < 1e-8 for root in roots):
        return None
    reason = _branch(
        roots, best, _CUTS_ON_A_RIDGE if degeneracy.has_ridge else _MOST_CUTS, progress
    )
    values.deadline = NEVER
    if mix:
        best.give_residual([share / unit for share, unit in zip(mix, values.units, strict=True)])
    return _conclusion(degeneracy, dict(zip(charts, roots, strict=True)), best, reason)


def _residual_as_mix(degeneracy: Degeneracy) -> list[fmpq] | None:
    """Shares m ≥ 0 with W⁻¹ = Σ m·ZZ′. Then V(ω, τ) = V(0, τ + ω·m), so ω can be held at 0."""
    if not (degeneracy.has_ridge and (relation := degeneracy.relations[-1][1]).residual):
        return None
    bases = degeneracy.surface.basis.terms  # a relation is among the whitened columns
    shares = {
        a: -matrix[0, 0] * bases[a][0, 0] ** 2 / relation.residual
        for a, matrix in relation.terms.items()
    }
    return [shares.get(a, fmpq(0)) for a in degeneracy.terms] if min(shares.values()) > 0 else None


def _charts(degeneracy: Degeneracy, has_residual: bool) -> Iterator[Chart]:
    """Go down the variances by size, to the residual's or the first with which they span y."""
    axes = range(1, 1 + len(degeneracy.terms))
    pending: list[tuple[int, ...]] = [()]
    for larger in pending:
        if has_residual:
            yield Chart(larger, 0)
        for axis in (axis for axis in axes if axis not in larger):
            more = tuple(sorted((*larger, axis)))
            span = degeneracy.spans.of(tuple(degeneracy.terms[a - 1] for a in more))
            if span is None:
                raise OutOfTimeError
            if span.holds_response:
                yield Chart(larger, axis, has_residual)
            elif more not in pending:
                pending.append(more)


def _branch(roots: list[Box], best: Best, most: int, progress: Progress) -> str:
    """Cut the lowest box until it is high enough. Returns why it may not be."""
    order = count()
    boxes = sorted((root.bound, next(order), root) for root in roots)
    try:
        for cuts in range(most):
            if cuts % 32 == 0:
                best.improve()
                progress(len(boxes), best.value - boxes[0][0])
            if boxes[0][0] >= best.value - _GAP:
                break
            for half in heapq.heappop(boxes)[2].split():
                heapq.heappush(boxes, (half.bound, next(order), half))
                best.consider(half.centre, -1e-8)
        with suppress(OutOfTimeError):
            best.improve()
    except OutOfTimeError:
        return "the time limit was reached; a larger time_limit may settle it"
    except KeyboardInterrupt:
        return "the run was interrupted"
    return f"the limit of {most:,} cells was reached"


def _conclusion(
    degeneracy: Degeneracy, roots: dict[Chart, Box], best: Best, reason: str
) -> Proof | None:
    surface, values = degeneracy.surface, best.values
    optimum = [fmpq_mat(term.width, term.width) for term in surface.model.terms]
    residual, *variances = best.attainable()
    for term, variance, unit in zip(degeneracy.terms, variances, values.units, strict=True):
        optimum[term][0, 0] = variance * unit / residual
    trees = {chart: list(root.tree(best.value - _GAP)) for chart, root in roots.items()}
    leaves = [box.bound for tree in trees.values() for box in tree if not box.halves]
    if (evaluation := surface.evaluate(optimum)) is None or min(leaves) == -math.inf:
        return None
    with precision(128):
        constant = criterion_constant(surface.model.nu, surface.statistics.log_weights)
        lower = round_down(arb(min(leaves)) + constant - _VERIFIER_ROOM)
        upper = round_up(evaluation.criterion + _VERIFIER_ROOM / 2)
    sentences = [*degeneracy.sentences(), "There are as many random effects as observations."]
    if is_proved := is_closed(lower, upper):
        cover = f"{len(leaves):,} cells cover every value of the variances"
        sentences.append(f"{cover}, down to a residual variance of 0.")
    else:
        sentences += [unsettled(lower, upper, reason), "The estimates are the best point found."]
    if best.is_at_limit:
        sentences.append(
            "The estimates shown have a residual variance of almost 0. The minimum may be reached "
            "only in that limit, where no fit can follow."
        )
    evidence = degeneracy.evidence([])
    del evidence["cells"], evidence["spans"]
    evidence["units"] = list(map(str, values.units))
    evidence["charts"] = [
        {
            "larger": list(chart.larger),
            "pivot": chart.pivot,
            "cuts": [box.axis if box.halves else None for box in tree],
        }
        for chart, tree in trees.items()
    ]
    status = "flat" if degeneracy.relations else "proved" if is_proved else "undecided"
    return Proof(status, "saturated", " ".join(sentences), lower, upper, optimum, evidence)
