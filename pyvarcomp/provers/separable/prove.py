"""The global optimum of a model whose terms are all scalar, however many they are."""

import math

import numpy as np
from flint import arb, fmpq, fmpq_mat
from threadpoolctl import threadpool_limits

from pyvarcomp.numerics.precision import nearest_double, precision, rational, round_down, round_up
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.proof import Covariances, Progress, Proof, is_closed
from pyvarcomp.provers.scoring import score

MAX_COLUMNS = 1_600  # of [Z X y]; a step takes about 6·columns³ operations
MAX_STEPS = 5_000
_VERIFIER_ROOM = 4e-8


def applies(degeneracy: Degeneracy) -> bool:
    """`degeneracy` must be settled."""
    terms = [degeneracy.model.terms[term] for term in degeneracy.terms]
    columns = sum(term.levels for term in terms) + len(degeneracy.surface.statistics.data)
    if {term.width for term in terms} != {1} or columns > MAX_COLUMNS or degeneracy.has_ridge:
        return False
    span = degeneracy.spans.of(degeneracy.terms)
    return span is not None and not span.holds_response


class Separable:
    """A cover that can be continued. It needs a model that the proof `applies` to."""

    def __init__(self, degeneracy: Degeneracy, start: Covariances) -> None:
        # SciPy is slow to import, and brings a BLAS of its own.
        from pyvarcomp.provers.separable.branch import Branching
        from pyvarcomp.provers.separable.gram import Gram

        self.degeneracy, self.surface = degeneracy, degeneracy.surface
        layout, terms = self.surface.layout, degeneracy.terms
        gram, span = Gram(layout.statistics, terms), degeneracy.spans.of(terms)
        assert span
        places = {
            layout.families[layout.of_term[term][0]].start + level: int(column)
            for a, term in enumerate(terms)
            for level, column in enumerate(gram.columns(a))
        }
        nulls = [{places[c]: x for c, x in v.items() if c in places} for v in span.null_vectors]
        whitened = self.surface.whitened(start)
        ratios = np.array([nearest_double(whitened[term][0, 0]) for term in terms])
        self.branching: Branching | None = None
        try:
            with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
                self.branching = Branching(gram, nulls, score(gram.rough, gram.derivatives, ratios))
        except np.linalg.LinAlgError:
            pass

    def prove(self, progress: Progress, most_steps: int = MAX_STEPS) -> Proof | None:
        """None unless the bounds meet within so many steps in all."""
        branching = self.branching
        try:
            with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
                while branching and branching.boxes and len(branching.steps) < most_steps:
                    self.surface.deadline.check(branching.gram.work)
                    branching.advance()
                    progress(len(branching.steps), math.inf)
        except (np.linalg.LinAlgError, FloatingPointError):
            self.branching = None
        return self._conclusion() if self.branching and not self.branching.boxes else None

    @property
    def best(self) -> Covariances:
        assert self.branching
        found = map(rational, self.branching.best.tolist())
        ratios = dict(zip(self.degeneracy.terms, found, strict=True))
        widths = enumerate(term.width for term in self.surface.model.terms)
        return self.surface.original(
            [fmpq_mat([[ratios[a]]]) if a in ratios else fmpq_mat(k, k) for a, k in widths]
        )

    def _conclusion(self) -> Proof | None:
        surface, degeneracy, branching = self.surface, self.degeneracy, self.branching
        if not (branching and (evaluation := surface.evaluate(self.best))):
            return None
        with precision(128):
            lower = round_down(arb(branching.target) + surface.constant - _VERIFIER_ROOM)
            upper = round_up(evaluation.criterion + _VERIFIER_ROOM / 2)
        if not is_closed(lower, upper):
            return None
        covered = f"Bounds on {len(branching.steps):,} boxes cover every value of the variances."
        shown = degeneracy.evidence([])
        del shown["cells"]
        scale = fmpq(surface.basis.data_numerators[-1, -1], surface.basis.data_denominator)
        return Proof(
            status="flat" if degeneracy.relations else "proved",
            method="separable",
            explanation=" ".join([*degeneracy.sentences(), covered]),
            lower=lower,
            upper=upper,
            optimum=self.best,
            evidence=shown | {"scale": str(scale), "boxes": branching.steps},
        )
