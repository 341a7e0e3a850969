"""The global optimum of a model whose terms are all scalar, however many they are."""

import math
from typing import TYPE_CHECKING

import numpy as np
from flint import arb, fmpq, fmpq_mat
from threadpoolctl import threadpool_limits

from pyvarcomp.design import Floats
from pyvarcomp.numerics.precision import precision, rational, round_down, round_up
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.general.local import Local
from pyvarcomp.provers.general.optima import Optima
from pyvarcomp.provers.local.newton import Point
from pyvarcomp.provers.proof import Covariances, Progress, Proof, is_closed
from pyvarcomp.provers.scoring import score

if TYPE_CHECKING:
    from pyvarcomp.provers.separable.branch import Branching

MAX_COLUMNS = 1_600  # of [Z X y]; a step takes about 6·columns³ operations
MAX_BOXES = 5_000
_QUICK_CELLS = 2e10  # nanoseconds
_VERIFIER_ROOM = 4e-8


class Separable:
    """A cover that can be continued. `degeneracy` must be settled."""

    def __init__(self, degeneracy: Degeneracy, progress: Progress) -> None:
        self.degeneracy, self.surface, self.progress = degeneracy, degeneracy.surface, progress
        terms = [degeneracy.model.terms[term] for term in degeneracy.terms]
        columns = sum(term.levels for term in terms) + len(self.surface.statistics.data)
        self.work = 1e7 + columns**2 * (400 + columns / 4)  # nanoseconds for a box
        self.branching: Branching | None = None
        self._centre: Point | None = None
        self._local: Local | None = None
        self._by_cells = 8.0 ** min(len(terms), 20) * self.surface.layout.work  # roughly
        self._is_scalar = {term.width for term in terms} == {1}
        self.is_possible = (
            self._is_scalar
            and columns <= MAX_COLUMNS
            and not degeneracy.has_ridge
            and (span := degeneracy.spans.of(degeneracy.terms)) is not None
            and not span.holds_response
        )

    @property
    def are_cells_quick(self) -> bool:
        """For scalar terms: would cells end before a wide search did?"""
        return self._is_scalar and len(self.degeneracy.terms) <= 6 and self._by_cells < _QUICK_CELLS

    def worthwhile(self, could_use_cells: bool) -> int:
        """How many boxes to try: no more work than cells would take."""
        return int(min(self._by_cells / self.work, MAX_BOXES)) if could_use_cells else MAX_BOXES

    def prove(self, optima: Optima, most_boxes: int = MAX_BOXES) -> Proof | None:
        """None unless the bounds meet within so many boxes. A better point starts a new cover."""
        deadline = self.surface.deadline
        try:
            while self.is_possible and optima.best:
                if not (self.branching and optima.best is self._centre):
                    deadline.check(self.work)
                    self._centre, self._local = optima.best, optima.local(deadline)
                    self.branching = self.begun(optima.best.roots, self._local)
                if (better := self._continued(self.branching, most_boxes)) is None:
                    return None if self.branching.boxes else self._conclusion(self.branching)
                optima.from_covariances(self._covariances(better), deadline)
                self.is_possible = optima.best is not self._centre
        except (np.linalg.LinAlgError, FloatingPointError):
            self.is_possible = False
        return None

    def begun(self, roots: list[Floats], local: Local | None) -> "Branching":
        """Around the whitened Γ = root·root′, which must be the centre of `local`, if any."""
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
        ratios = np.array([(root**2).sum() for root in roots])
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            if local is None:
                return Branching(gram, nulls, score(gram.rough, gram.derivatives, ratios), None)
            reach = local.near.radius * np.ravel(local.near.bases) ** 2
            reach -= 1e-12 * (reach + ratios)  # far more than the rounding here
            return Branching(gram, nulls, ratios, np.array([ratios - reach, ratios + reach]))

    def _continued(self, branching: "Branching", most_boxes: int) -> Floats | None:
        """Ratios that are better than the cover's own, if it meets any."""
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            while (
                branching.boxes and branching.better is None and len(branching.steps) < most_boxes
            ):
                self.surface.deadline.check(self.work)
                branching.advance()
                self.progress(len(branching.steps), math.inf)
        return branching.better

    def _covariances(self, whitened: Floats) -> Covariances:
        ratios = dict(zip(self.degeneracy.terms, map(rational, whitened.tolist()), strict=True))
        widths = enumerate(term.width for term in self.surface.model.terms)
        return self.surface.original(
            [fmpq_mat([[ratios[a]]]) if a in ratios else fmpq_mat(k, k) for a, k in widths]
        )

    def _conclusion(self, branching: "Branching") -> Proof | None:
        surface, degeneracy, local = self.surface, self.degeneracy, self._local
        best = local.covariances if local else self._covariances(branching.best)
        if not (evaluation := surface.evaluate(best)):
            return None
        with precision(128):
            lower = round_down(arb(branching.target) + surface.constant - _VERIFIER_ROOM)
            upper = round_up(evaluation.criterion + _VERIFIER_ROOM / 2)
        lower = min(lower, local.lower) if local else lower
        if not is_closed(lower, upper):
            return None
        covered = f"Bounds on {len(branching.steps):,} boxes cover every value of the variances."
        shown = degeneracy.evidence([]) | ({"neighbourhood": local.evidence()} if local else {})
        del shown["cells"]
        scale = fmpq(surface.basis.data_numerators[-1, -1], surface.basis.data_denominator)
        return Proof(
            status="flat" if degeneracy.relations else "proved",
            method="separable",
            explanation=" ".join([*degeneracy.sentences(), covered]),
            lower=lower,
            upper=upper,
            optimum=best,
            evidence=shown | {"scale": str(scale), "boxes": branching.steps},
            radius=local.near.radius if local and not degeneracy.relations else None,
        )
