"""A proof by cells: settle the degenerate cases exactly, then search, then branch and bound."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from flint import arb

from pyvarcomp.numerics.precision import precision, round_down, round_up
from pyvarcomp.provers.cells.branch import MAX_CELLS, Branching
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.explanations import absorbed, names, unsettled
from pyvarcomp.provers.cells.haven import Haven
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.space import Space
from pyvarcomp.provers.cells.tree import pruned
from pyvarcomp.provers.neighbourhood.prove import Neighbourhood
from pyvarcomp.provers.proof import (
    QUICK_WORK,
    Covariances,
    Deadline,
    OutOfTimeError,
    Progress,
    Proof,
    is_closed,
)

MAX_VERTICES = 1024
_SEARCH_WORK = 2e10  # nanoseconds, roughly, for the starts of a search with no proof to follow
DESCENT_WORK = 8e8  # the grace of a descent that the deadline would prevent
_VERIFIER_ROOM = 4e-8
_WORSE = 1e-6  # by this much, a cell is worse than the best point to the verifier as well


class ByCells:
    def __init__(
        self, degeneracy: Degeneracy, starts: Sequence[Covariances], progress: Progress
    ) -> None:
        self.degeneracy, self.surface, self.spans = degeneracy, degeneracy.surface, degeneracy.spans
        self.model, self.progress = degeneracy.model, progress
        self.starts = [self.surface.whitened(start) for start in starts]
        self.search: Search | None = None
        self.branching: Branching | None = None
        self._offered: Covariances | None = None
        self._is_searched = False
        self._stopped: str | None = None
        self._near: tuple[Neighbourhood, float, tuple[int, ...]] | None = None
        self.has_spared = False  # some cell rests on the neighbourhood
        self.is_confined = False  # and all other cells are worse than the best point

    def offer(self, best: Covariances, is_searched: bool) -> None:
        """The best point of another search. If that `is_searched`, none is made here."""
        self._offered, self._is_searched = best, is_searched

    def spare(self, near: Neighbourhood, lower: float, terms: tuple[int, ...]) -> None:
        """No cell in this neighbourhood of these terms needs a bound: `lower` holds there."""
        self._near = near, lower, terms

    def stop_for_time(self) -> None:
        self._stopped = "the time limit was reached; a larger time_limit may settle it"

    def stop_for_interrupt(self) -> None:
        self._stopped, self.surface.deadline = "the run was interrupted", Deadline(0)

    def run(self) -> Proof:
        reason = None
        try:
            self.degeneracy.settle()
            if not self.degeneracy.unbounded():
                reason = self.obstacle()
                self._search_and_branch(is_hindered=reason is not None)
        except OutOfTimeError:
            if not (self._stopped or reason):
                self.stop_for_time()
        except KeyboardInterrupt:
            self.stop_for_interrupt()
        if proof := self.degeneracy.unbounded():
            return proof
        search = self.search or self._new_search()
        if reason or not search.best or not self.branching or self.branching.is_open:
            self._make_do(search)
        limit = f"the limit of {MAX_CELLS:,} cells, or of precision, was reached"
        return self._conclusion(search, self._stopped or reason or limit)

    def _new_search(self) -> Search:
        search = Search(self.surface, self.degeneracy.terms)
        if self._offered:
            search.consider_exactly(self._offered)
        return search

    def _search_and_branch(self, is_hindered: bool) -> None:
        self.search = search = self._new_search()
        terms = self.degeneracy.terms
        space, span = Space(self.surface.layout, terms), self.spans.of(terms)
        if span and not span.holds_response and space.vertex_count <= MAX_VERTICES:
            near = self._near if space.has_axes_for_all else None
            haven = Haven(space, near[0]) if near and near[2] == terms else None
            self.branching = Branching(search, space, self.spans, haven)
        if not self._is_searched:
            (self._search_widely if is_hindered else self._search_once)(search)
        if self.branching and is_hindered:
            self.branching.step()
        elif self.branching:
            self.branching.run(self.progress)

    def _make_do(self, search: Search) -> None:
        """Without a proof: see that there was a descent, and take a first lower bound if cheap."""
        surface, deadline = self.surface, self.surface.deadline
        if search.best is None:
            with surface.watching(deadline.with_grace(DESCENT_WORK)), suppress(OutOfTimeError):
                search.resume()
        search.keep_best_known(self.starts)
        if self.branching and not self.branching.rounds:
            self.spans.deadline = deadline.with_grace(QUICK_WORK)
            with surface.watching(self.spans.deadline), suppress(OutOfTimeError):
                self.branching.step()

    def obstacle(self) -> str | None:
        """Why no proof is attempted, if none is."""
        terms = self.degeneracy.terms
        space, span = Space(self.surface.layout, terms), self.spans.of(terms)
        if span is None:
            return "the exact rank of the design could not be found"
        if span.holds_response:
            return (
                "there are as many random effects as observations, so the likelihood may be "
                "greatest, or unbounded, as the residual variance goes to 0"
            )
        if self.degeneracy.has_ridge:
            return "cells cannot cover a ridge"
        if wide := [term for term in terms if self.model.terms[term].width > 2]:
            large = f"the covariance of {names(self.model, wide)} is larger than 2 × 2"
            return f"{large}, and no bound was tight enough for it"
        if space.vertex_count > MAX_VERTICES:
            return "there are too many variance parameters"
        return None

    def _search_once(self, search: Search) -> None:
        if self.surface.layout.work * 16 * search.size > QUICK_WORK:
            search.from_default_start()  # sampling would take longer than descending
        else:
            search.from_random_starts(1, 16 * search.size + 1)

    def _search_widely(self, search: Search) -> None:
        descent = 15 * (search.size**2 + 10) * self.surface.layout.work
        count = int(np.clip(_SEARCH_WORK // descent, 2, 24))
        for start in self.starts:
            search.from_covariances(start)
        search.from_default_start()
        for done in range(0, count, 4):
            search.from_random_starts(min(4, count - done), 8)
            self.progress(0, math.inf)

    def _tree(self, search: Search) -> tuple[float, list[Any]]:
        """Away from the neighbourhood, cells are usually far worse than the best point."""
        if not (branching := self.branching):
            return -math.inf, []
        worse = search.upper + _WORSE
        lower, cells = pruned(branching.rounds, branching.roots, worse) if self._near else (0, [])
        self.is_confined = lower == worse and None in cells
        if not self.is_confined:
            lower, cells = pruned(branching.rounds, branching.roots, branching.target)
        self.has_spared = None in cells
        return lower - branching.room, cells

    def _conclusion(self, search: Search, reason: str) -> Proof:
        lower, cells = self._tree(search)
        with precision(128):
            lower = round_down(arb(lower) + self.surface.constant - _VERIFIER_ROOM)
            if self._near and self.has_spared:
                lower = min(lower, self._near[1])
            upper = (
                round_up(search.best[1].criterion + _VERIFIER_ROOM / 2) if search.best else math.inf
            )
        is_proved = is_closed(lower, upper)
        leaves = sum(not isinstance(cell, dict) for cell in cells)
        sentences = self.degeneracy.sentences()
        if not is_proved:
            sentences += [
                unsettled(lower, upper, reason),
                "The estimates shown are the best point found.",
            ]
        elif not self.degeneracy.relations:
            sentences.append(f"{leaves:,} cells cover every value of the variances.")
            self.spans.deadline = self.surface.deadline.with_grace(QUICK_WORK)
            with suppress(OutOfTimeError):
                sentences += absorbed(self.model, self.spans)
        return Proof(
            status="flat" if self.degeneracy.relations else "proved" if is_proved else "undecided",
            method="cells",
            explanation=" ".join(sentences),
            lower=lower,
            upper=upper,
            optimum=search.best[0] if search.best else None,
            evidence=self.degeneracy.evidence(cells),
        )
