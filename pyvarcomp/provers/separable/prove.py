"""The global optimum of a model whose terms are all scalar, however many they are."""

from collections.abc import Sequence

import numpy as np
from flint import arb, fmpq, fmpq_mat
from threadpoolctl import threadpool_limits

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import nearest_double, precision, rational, round_down, round_up
from pyvarcomp.provers.cells.confounding import Relation, find_relations
from pyvarcomp.provers.cells.evidence import evidence
from pyvarcomp.provers.cells.explanations import confounded
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.proof import Covariances, Deadline, OutOfTimeError, Proof, is_closed
from pyvarcomp.provers.scoring import score

MAX_COLUMNS = 1_600  # of [Z X y]; a step takes about 6·columns³ operations
MAX_STEPS = 5_000
_VERIFIER_ROOM = 4e-8


def prove(
    statistics: Statistics,
    deadline: Deadline,
    starts: Sequence[Covariances] = (),
    surface: Surface | None = None,
    most_steps: int = MAX_STEPS,
) -> Proof | None:
    """None unless every term is scalar and the bounds meet. X and y must be independent."""
    terms = statistics.model.terms
    columns = sum(term.levels for term in terms) + len(statistics.data)
    if any(term.width > 1 for term in terms) or columns > MAX_COLUMNS or deadline.passed:
        return None
    try:
        return _attempt(surface or Surface(statistics, deadline), deadline, starts, most_steps)
    except (OutOfTimeError, np.linalg.LinAlgError, FloatingPointError):
        return None


def _attempt(
    surface: Surface, deadline: Deadline, starts: Sequence[Covariances], most_steps: int
) -> Proof | None:
    # SciPy is slow to import, and brings a BLAS of its own.
    from pyvarcomp.provers.separable.branch import Branching
    from pyvarcomp.provers.separable.gram import Gram

    model, spans = surface.model, Spans(surface.layout, surface.statistics, surface.basis)
    spans.deadline = deadline
    terms = tuple(range(len(model.terms)))
    relations: list[tuple[int | None, Relation]] = []
    while terms and (span := spans.of(terms)):
        found = find_relations(spans, terms, span)
        signed = [each for relation in found for each in (relation, -relation)]
        freeing = [(term, r) for r in signed for term in reversed(r.terms) if r.frees(term)]
        if not found:
            break
        if not freeing:
            return None
        relations.append(freeing[0])
        terms = tuple(term for term in terms if term != freeing[0][0])
    else:
        return None
    if span.holds_response:
        return None
    gram = Gram(surface.layout.statistics, terms)
    places = {
        surface.layout.families[surface.layout.of_term[term][0]].start + level: int(column)
        for a, term in enumerate(terms)
        for level, column in enumerate(gram.columns(a))
    }
    null_vectors = [{places[c]: x for c, x in v.items() if c in places} for v in span.null_vectors]
    given = [[nearest_double(surface.whitened(start)[a][0, 0]) for a in terms] for start in starts]
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        start = min(np.array(given or [[1.0] * len(terms)]), key=gram.rough)
        branching = Branching(
            gram, null_vectors, score(gram.rough, gram.derivatives, start), deadline
        )
        if not branching.run(most_steps):
            return None
    ratios = dict(zip(terms, map(rational, branching.best.tolist()), strict=True))
    optimum = surface.original([fmpq_mat([[ratios.get(a, 0)]]) for a in range(len(model.terms))])
    if (evaluation := surface.evaluate(optimum)) is None:
        return None
    with precision(128):
        lower = round_down(arb(branching.target) + surface.constant - _VERIFIER_ROOM)
        upper = round_up(evaluation.criterion + _VERIFIER_ROOM / 2)
    if not is_closed(lower, upper):
        return None
    sentences = [confounded(model, *each) for each in relations]
    sentences.append(
        f"Bounds on {len(branching.steps):,} boxes cover every value of the variances."
    )
    shown = evidence(spans, surface, relations, [])
    del shown["cells"]
    scale = fmpq(surface.basis.data_numerators[-1, -1], surface.basis.data_denominator)
    return Proof(
        status="flat" if relations else "proved",
        method="separable",
        explanation=" ".join(sentences),
        lower=lower,
        upper=upper,
        optimum=optimum,
        evidence=shown | {"scale": str(scale), "boxes": branching.steps},
    )
