"""Any model: settle the degenerate cases exactly, then search, then branch and bound."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.design import Floats
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import nearest_double, precision, round_down, round_up
from pyvarcomp.provers.cells.branch import MAX_CELLS, Branching
from pyvarcomp.provers.cells.confounding import Relation, find_relations
from pyvarcomp.provers.cells.evidence import evidence
from pyvarcomp.provers.cells.explanations import absorbed, confounded, names, unsettled
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.space import Space
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.cells.tree import pruned
from pyvarcomp.provers.proof import (
    NEVER,
    QUICK_WORK,
    Covariances,
    Deadline,
    Evaluation,
    OutOfTimeError,
    Proof,
    is_closed,
    unbounded,
)

Progress = Callable[[int, float], None]  # the cells so far, and the gap that is left

MAX_DENSE = 400  # columns outside the nested chain; beyond it, neither proof nor check is quick
MAX_VERTICES = 1024
_SEARCH_WORK = 2e10  # nanoseconds, roughly, for the starts of a search with no proof to follow
_DESCENT_WORK = 8e8  # the grace of a descent that the deadline would prevent
_VERIFIER_ROOM = 4e-8


class General:
    """The likelihood of any model. X and y must be independent."""

    def __init__(self, statistics: Statistics, deadline: Deadline = NEVER) -> None:
        self.model, self.surface = statistics.model, Surface(statistics, deadline)
        self.work = self.surface.layout.work

    def evaluate(self, covariances: Covariances) -> Evaluation | None:
        return self.surface.evaluate(covariances)

    def rough(self, roots: list[Floats]) -> Floats:
        """The criterion at each Γ = ΛΛ′, for pictures."""
        inverses = (_as_doubles(basis.inv()) for basis in self.surface.basis.terms)
        whitened = [inverse @ root for inverse, root in zip(inverses, roots, strict=True)]
        with self.surface.watching(NEVER):
            return self.surface.at_roots(whitened) + float(self.surface.constant)

    def on_another_mode(self, start: Covariances, proof: Proof, tolerance: float) -> bool | None:
        """None if the deadline came before a descent from `start` showed it."""
        surface, level = self.surface, proof.upper + tolerance - float(self.surface.constant)
        search = Search(surface, tuple(range(len(self.model.terms))))
        with surface.watching(surface.deadline.with_grace(_DESCENT_WORK)):
            falls = search.falls_to(surface.whitened(start), level)
        return None if falls is None else not falls

    def prove(self, starts: Sequence[Covariances], progress: Progress) -> Proof:
        return _Attempt(self.surface, starts, progress).run()


def _as_doubles(matrix: fmpq_mat) -> Floats:
    return np.array([list(map(nearest_double, row)) for row in matrix.tolist()])


class _Attempt:
    def __init__(self, surface: Surface, starts: Sequence[Covariances], progress: Progress) -> None:
        self.surface, self.model, self.progress = surface, surface.model, progress
        self.starts = [surface.whitened(start) for start in starts]
        self.spans = Spans(surface.layout, surface.statistics, surface.basis)
        self.terms = tuple(range(len(self.model.terms)))  # those not held at 0
        self.relations: list[tuple[int | None, Relation]] = []  # with the term that each frees
        self.search: Search | None = None
        self.branching: Branching | None = None
        self.obstacle: str | None = None

    def run(self) -> Proof:
        stopped = f"the limit of {MAX_CELLS:,} cells, or of precision, was reached"
        try:
            self.spans.deadline = self.surface.deadline.with_grace(QUICK_WORK)
            self._drop_confounded_terms()
            if terms := self._unbounded_terms():
                return self._unbounded(terms)
            self._search_and_branch()
        except OutOfTimeError:
            stopped = "the time limit was reached; a larger time_limit may settle it"
        except KeyboardInterrupt:
            stopped, self.surface.deadline = "the run was interrupted", Deadline(0)
        for (
            terms,
            span,
        ) in self.spans.found.items():  # it may have stopped while seeking fewer terms
            if span and span.is_unbounded(self.model):
                return self._unbounded(terms)
        search = self.search or Search(self.surface, self.terms)
        if self.obstacle or not search.best or not self.branching or self.branching.is_open:
            self._make_do(search)
        return self._conclusion(search, self.obstacle or stopped)

    def _unbounded(self, terms: tuple[int, ...]) -> Proof:
        cause = f"the fixed effects and {names(self.model, terms)} reproduce the response exactly"
        shown = evidence(self.spans, self.surface, self.relations, [])
        return unbounded(self.model, "cells", cause, shown)

    def _search_and_branch(self) -> None:
        self.search = search = Search(self.surface, self.terms)
        space, span = Space(self.surface.layout, self.terms), self.spans.of(self.terms)
        self.obstacle = self._obstacle(space)
        if span and not span.holds_response and space.vertex_count <= MAX_VERTICES:
            self.branching = Branching(search, space, self.spans)
        if self.obstacle:
            self._search_widely(search)
            if self.branching:
                self.branching.step()
        elif self.branching:
            if self.surface.layout.work * 16 * search.size > QUICK_WORK:
                search.from_default_start()  # sampling would take longer than descending
            else:
                search.from_random_starts(1, 16 * search.size + 1)
            self.branching.run(self.progress)

    def _make_do(self, search: Search) -> None:
        """Without a proof: see that there was a descent, and take a first lower bound if cheap."""
        surface, deadline = self.surface, self.surface.deadline
        if search.best is None:
            with surface.watching(deadline.with_grace(_DESCENT_WORK)), suppress(OutOfTimeError):
                search.resume()
        search.keep_best_known(self.starts)
        if self.branching and not self.branching.rounds:
            self.spans.deadline = deadline.with_grace(QUICK_WORK)
            with surface.watching(self.spans.deadline), suppress(OutOfTimeError):
                self.branching.step()

    def _drop_confounded_terms(self) -> None:
        while self.terms and (span := self.spans.of(self.terms)):
            found = find_relations(self.spans, self.terms, span)
            signed = [each for relation in found for each in (relation, -relation)]
            freeing = [(term, r) for r in signed for term in reversed(r.terms) if r.frees(term)]
            if not freeing:
                self.relations += [(None, relation) for relation in found[:1]]
                return
            self.relations.append(freeing[0])
            self.terms = tuple(term for term in self.terms if term != freeing[0][0])

    def _unbounded_terms(self) -> tuple[int, ...] | None:
        """If X and some terms span y, then d ≈ (their rank − ν)·log t as their variances t grow."""
        whole = self.spans.of(self.terms)
        if whole and whole.holds_response:
            sizes = range(1, len(self.terms) + 1)
            for size in sizes if len(sizes) <= 6 else (1, 2, len(sizes)):
                for terms in combinations(self.terms, size):
                    span = self.spans.of(terms)
                    if span and span.is_unbounded(self.model):
                        return terms
        return None

    def _obstacle(self, space: Space) -> str | None:
        """Why no proof is attempted, if none is."""
        span = self.spans.of(self.terms)
        if span is None:
            return "the exact rank of the design could not be found"
        if span.holds_response:
            return (
                "there are as many random effects as observations, so the likelihood may be "
                "greatest, or unbounded, as the residual variance goes to 0"
            )
        if self.relations and self.relations[-1][0] is None:
            return "cells cannot cover a ridge"
        if wide := [term for term in self.terms if self.model.terms[term].width > 2]:
            return f"the covariance of {names(self.model, wide)} is larger than 2 × 2"
        if self.surface.layout.random_columns - self.surface.layout.chain_columns > MAX_DENSE:
            return f"the smaller crossed factors have more than {MAX_DENSE} random effects"
        if space.vertex_count > MAX_VERTICES:
            return "there are too many variance parameters"
        return None

    def _search_widely(self, search: Search) -> None:
        descent = 15 * (search.size**2 + 10) * self.surface.layout.work
        count = int(np.clip(_SEARCH_WORK // descent, 2, 24))
        for start in self.starts:
            search.from_covariances(start)
        search.from_default_start()
        for done in range(0, count, 4):
            search.from_random_starts(min(4, count - done), 8)
            self.progress(0, math.inf)

    def _conclusion(self, search: Search, reason: str) -> Proof:
        lower = -math.inf
        cells: list[Any] = []
        if branching := self.branching:
            lower, cells = pruned(branching.rounds, branching.roots, branching.target)
        with precision(128):
            lower = round_down(arb(lower) + self.surface.constant - _VERIFIER_ROOM)
            upper = (
                round_up(search.best[1].criterion + _VERIFIER_ROOM / 2) if search.best else math.inf
            )
        is_proved = is_closed(lower, upper)
        leaves = sum(isinstance(cell, list) for cell in cells)
        sentences = [confounded(self.model, *each) for each in self.relations]
        if not is_proved:
            sentences += [
                unsettled(lower, upper, reason),
                "The estimates shown are the best point found.",
            ]
        elif not self.relations:
            sentences.append(f"{leaves:,} cells cover every value of the variances.")
            self.spans.deadline = self.surface.deadline.with_grace(QUICK_WORK)
            with suppress(OutOfTimeError):
                sentences += absorbed(self.model, self.spans)
        return Proof(
            status="flat" if self.relations else "proved" if is_proved else "undecided",
            method="cells",
            explanation=" ".join(sentences),
            lower=lower,
            upper=upper,
            optimum=search.best[0] if search.best else None,
            evidence=evidence(self.spans, self.surface, self.relations, cells),
        )
