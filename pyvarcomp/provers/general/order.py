"""The cheap proofs first, and cells on what is left."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.prove import DESCENT_WORK, ByCells
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general import conclusions
from pyvarcomp.provers.general.by_boxes import Separable
from pyvarcomp.provers.general.by_tilt import by_tilt
from pyvarcomp.provers.general.local import Local
from pyvarcomp.provers.general.null_vectors import null_vectors
from pyvarcomp.provers.general.optima import Optima, is_within_reach
from pyvarcomp.provers.local.gram import shape_of
from pyvarcomp.provers.proof import Covariances, Deadline, OutOfTimeError, Progress, Proof
from pyvarcomp.provers.ridge.prove import along_ridge
from pyvarcomp.provers.saturated.prove import when_saturated
from pyvarcomp.provers.spectral.closure import Effort
from pyvarcomp.provers.spectral.prove import QUICK, THOROUGH, Spectral

_FEW_PARAMETERS = 4  # up to here, cells are quick
_FEW_RATIOS = 3  # and for scalar terms up to here, quicker than any other proof
_MOST_SPECTRAL_WORK = 1e8  # of a step of a descent; the spectral proof takes about 100 of them
_FEW_BOXES = 40  # enough for scalar terms that are nearly orthogonal
_MOST_NESTED_ENTRIES = 100_000
_STEPS = 12  # in a typical descent


def _are_few_ratios(widths: Sequence[int]) -> bool:
    return len(widths) == sum(widths) <= _FEW_RATIOS


def _is_long_nest(surface: Surface) -> bool:
    """Cells take a few nested ratios group by group. A neighbourhood pairs every two levels."""
    layout, widths = surface.layout, [term.width for term in surface.model.terms]
    return (
        len(widths) > 1
        and _are_few_ratios(widths)
        and layout.chain_columns == layout.random_columns
        and shape_of(surface.model).entries > _MOST_NESTED_ENTRIES
    )


class InTurn:
    def __init__(self, surface: Surface, starts: Sequence[Covariances], progress: Progress) -> None:
        self.surface, self.starts, self.progress = surface, starts, progress
        self.degeneracy = Degeneracy(surface)
        self.cells = ByCells(self.degeneracy, starts, progress)
        self.optima: Optima | None = None
        self.local: Local | None = None
        self._spectral: tuple[Local | None, Spectral | None] = None, None

    def run(self) -> Proof:
        try:
            with np.errstate(all="ignore"):
                if proof := self._without_cells():
                    return proof
        except OutOfTimeError:
            self.cells.stop_for_time()
        except KeyboardInterrupt:
            self.cells.stop_for_interrupt()
        return self._by_cells()

    def _without_cells(self) -> Proof | None:
        surface, degeneracy = self.surface, self.degeneracy
        self._descend(degeneracy.terms)  # before the ranks, which may use up the time
        degeneracy.settle()
        if proof := degeneracy.unbounded():
            return proof
        if degeneracy.has_ridge:
            return along_ridge(
                degeneracy, self.starts, self._searched, self._of_other_model, by_tilt
            )
        if proof := when_saturated(degeneracy, self.starts, self.progress):
            return proof
        if degeneracy.relations:
            self._descend(degeneracy.terms)
        if not self.optima:
            return None
        widths = [surface.model.terms[term].width for term in degeneracy.terms]
        is_few = (
            sum(k * (k + 1) // 2 for k in widths) <= _FEW_PARAMETERS and not self.cells.obstacle()
        )
        if is_few and self.local and _are_few_ratios(widths):
            return None
        separable = Separable(degeneracy, self.progress)
        if not is_few and (proof := self._by_boxes(separable, _FEW_BOXES)):
            return proof
        if proof := self._by_spectrum(QUICK):
            return proof
        if is_few:
            return self._by_spectrum(THOROUGH[:1]) if self._nearly_closed else None
        if proof := self._by_boxes(separable, separable.worthwhile(not self.cells.obstacle())):
            return proof
        if separable.are_cells_quick and not self.cells.obstacle():
            return None
        self._search_widely(2e9, 20)
        if proof := self._by_spectrum(THOROUGH):
            return proof
        before = self.optima.best
        self._search_widely(1e10, 80)
        return None if self.optima.best is before else self._by_spectrum(THOROUGH)

    def _searched(self) -> Proof:
        """For a ridge: the best point that descents find, with any bound that comes cheaply."""
        if proof := when_saturated(self.degeneracy, self.starts, self.progress):
            return proof
        self._descend(self.degeneracy.terms)
        if self.optima:
            with suppress(OutOfTimeError):
                self._search_widely(2e9, 20)
            if best := self.optima.covariances:
                self.cells.offer(best, is_searched=True)
        return self.cells.run()

    def _of_other_model(
        self, statistics: Statistics, starts: Sequence[Covariances], deadline: Deadline
    ) -> Proof:
        return InTurn(Surface(statistics, deadline), starts, self.progress).run()

    def _descend(self, terms: tuple[int, ...]) -> None:
        self.optima, self.local = None, None
        if terms and is_within_reach(self.surface) and not _is_long_nest(self.surface):
            self.optima = Optima(self.surface, terms)
            deadline = self.surface.deadline.with_grace(DESCENT_WORK)
            for start in self.starts:
                self.optima.from_covariances(start, deadline)
            if not (self.optima.best and self.optima.best.is_stationary):
                self.optima.from_default(deadline)
            self.local = self.optima.local(deadline)

    def _search_widely(self, work: float, most: int) -> None:
        assert self.optima
        count = int(np.clip(work // (_STEPS * self.optima.work), 2, most))
        for _ in self.optima.from_random(count, self.surface.deadline):
            self.progress(0, math.inf)
        self.local = self.optima.local(self.surface.deadline)

    @property
    def _nearly_closed(self) -> bool:
        return bool(self._spectral[1] and self._spectral[1].loss < 3)

    def _by_spectrum(self, efforts: tuple[Effort, ...]) -> Proof | None:
        optima, local = self.optima, self.local
        if not (optima and local and optima.work <= _MOST_SPECTRAL_WORK):
            return None
        centre, spectral = self._spectral
        if not (spectral and centre is local):
            nulls = partial(null_vectors, self.degeneracy)
            spectral = Spectral(optima.statistics, optima.gram, local.near, nulls)
            self._spectral = local, spectral
        shown = spectral.prove(efforts, self.surface.deadline)
        return conclusions.spectral(self.degeneracy, local, shown) if shown else None

    def _by_boxes(self, separable: Separable, most: int) -> Proof | None:
        assert self.optima
        proof = separable.prove(self.optima, most)
        self.local = self.optima.local(self.surface.deadline) if proof is None else self.local
        return proof

    def _by_cells(self) -> Proof:
        if self.optima and (best := self.optima.covariances):
            self.cells.offer(best, is_searched=self.local is not None)
        if spared := self.local:
            self.cells.spare(spared.near, spared.lower, spared.terms)
        proof = self._with_neighbourhood(self.cells.run())
        if spared and self.cells.has_spared:
            proof = conclusions.sparing(proof, spared, self.cells.is_confined)
        if proof.status != "undecided" or not self.optima:
            return proof
        learnt = conclusions.learnt(self.local if proof.radius else None, self.optima.values)
        return replace(proof, explanation=" ".join([proof.explanation, *learnt]))

    def _with_neighbourhood(self, proof: Proof) -> Proof:
        """Another prover may have met a better point than the descents did."""
        if not (self.optima and proof.optimum) or self.degeneracy.relations:
            return proof
        if not (self.local and self.local.upper <= proof.upper + 1e-7):
            deadline: Deadline = self.surface.deadline.with_grace(DESCENT_WORK)
            with suppress(OutOfTimeError), np.errstate(all="ignore"):
                self.optima.from_covariances(proof.optimum, deadline)
                self.local = self.optima.local(deadline)
        return conclusions.centred(proof, self.local) if self.local else proof
