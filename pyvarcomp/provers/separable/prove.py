"""The global optimum of a model whose terms are all scalar, however many they are."""

import math
from typing import TYPE_CHECKING

import numpy as np
from flint import arb, fmpq, fmpq_mat
from threadpoolctl import threadpool_limits

from pyvarcomp.numerics.precision import nearest_double, precision, rational, round_down, round_up
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.proof import Covariances, Progress, Proof, is_closed
from pyvarcomp.provers.scoring import score

if TYPE_CHECKING:
    from pyvarcomp.provers.separable.branch import Branching

MAX_COLUMNS = 1_600  # of [Z X y]; a step takes about 6·columns³ operations
MAX_BOXES = 5_000
_VERIFIER_ROOM = 4e-8


class Separable:
    """A cover that can be continued. `degeneracy` must be settled."""

    def __init__(self, degeneracy: Degeneracy, progress: Progress) -> None:
        self.degeneracy, self.surface, self.progress = degeneracy, degeneracy.surface, progress
        terms = [degeneracy.model.terms[term] for term in degeneracy.terms]
        columns = sum(term.levels for term in terms) + len(self.surface.statistics.data)
        self.work = 1e7 + columns**2 * (400 + columns / 4)  # nanoseconds for a box
        self.branching: Branching | None = None
        self._is_possible = (
            {term.width for term in terms} == {1}
            and columns <= MAX_COLUMNS
            and not degeneracy.has_ridge
            and (span := degeneracy.spans.of(degeneracy.terms)) is not None
            and not span.holds_response
        )

    def worthwhile(self, could_use_cells: bool) -> int:
        """How many boxes to try: no more work than cells, which take 8 times more for each term."""
        by_cells = 8.0 ** min(len(self.degeneracy.terms), 20) * self.surface.layout.work
        return int(min(by_cells / self.work, MAX_BOXES)) if could_use_cells else MAX_BOXES

    def prove(self, start: Covariances, most_boxes: int = MAX_BOXES) -> Proof | None:
        """None unless the bounds meet within so many boxes in all."""
        if not self._is_possible:
            return None
        self.surface.deadline.check(self.work)
        try:
            branching = self.branching = self.branching or self._begun(start)
            with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
                while branching.boxes and len(branching.steps) < most_boxes:
                    self.surface.deadline.check(self.work)
                    branching.advance()
                    self.progress(len(branching.steps), math.inf)
        except (np.linalg.LinAlgError, FloatingPointError):
            self._is_possible = False
            return None
        return None if branching.boxes else self._conclusion()

    def _begun(self, start: Covariances) -> "Branching":
        # SciPy is slow to import, and brings a BLAS of its own.
        from pyvarcomp.provers.separable.branch import Branching
        from pyvarcomp.provers.separable.gram import Gram

        layout, terms = self.surface.layout, self.degeneracy.terms
        gram, span = Gram(layout.statistics, terms), self.degeneracy.spans.of(terms)
        assert span
        places = {
            layout.families[layout.of_term[term][0]].start + level: int(column)
            for a, term in enumerate(terms)
            for level, column in enumerate(gram.columns(a))
        }
        nulls = [{places[c]: x for c, x in v.items() if c in places} for v in span.null_vectors]
        whitened = self.surface.whitened(start)
        ratios = np.array([nearest_double(whitened[term][0, 0]) for term in terms])
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            return Branching(gram, nulls, score(gram.rough, gram.derivatives, ratios))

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
