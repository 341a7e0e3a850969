"""Any model: settle the degenerate cases exactly, then search, then branch and bound."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.design import Floats
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.precision import nearest_double, precision, round_down, round_up
from pyvarcomp.provers.cells.branch import MAX_CELLS, Branching
from pyvarcomp.provers.cells.confounding import Relation, find_relations
from pyvarcomp.provers.cells.evidence import evidence
from pyvarcomp.provers.cells.explanations import absorbed, confounded, names
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.space import Space
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.cells.tree import pruned
from pyvarcomp.provers.proof import (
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
_VERIFIER_ROOM = 4e-8


class General:
    """The likelihood of any model. X and y must be independent."""

    def __init__(self, statistics: Statistics) -> None:
        self.model, self.surface = statistics.model, Surface(statistics)
        self.work = self.surface.layout.work

    def evaluate(self, covariances: Covariances) -> Evaluation | None:
        return self.surface.evaluate(covariances)

    def rough(self, roots: list[Floats]) -> Floats:
        """The criterion at each Γ = ΛΛ′, for pictures."""
        inverses = (_as_doubles(basis.inv()) for basis in self.surface.basis.terms)
        whitened = [inverse @ root for inverse, root in zip(inverses, roots, strict=True)]
        return self.surface.at_roots(whitened) + float(self.surface.constant)

    def on_another_mode(self, start: Covariances, proof: Proof, tolerance: float) -> bool:
        search = Search(self.surface, tuple(range(len(self.model.terms))))
        settled = search.settled_value(self.surface.whitened(start))
        return settled + float(self.surface.constant) > proof.upper + tolerance

    def prove(self, deadline: Deadline, starts: Sequence[Covariances], progress: Progress) -> Proof:
        return _Attempt(self.surface, progress).run(deadline, starts)


def _as_doubles(matrix: fmpq_mat) -> Floats:
    return np.array([list(map(nearest_double, row)) for row in matrix.tolist()])


class _Attempt:
    def __init__(self, surface: Surface, progress: Progress) -> None:
        self.surface, self.model, self.progress = surface, surface.model, progress
        self.spans = Spans(
            surface.layout, surface.basis.whitened(surface.statistics, with_data=False)
        )
        self.terms = tuple(range(len(self.model.terms)))  # those not held at 0
        self.relations: list[tuple[int | None, Relation]] = []  # with the term that each frees

    def run(self, deadline: Deadline, starts: Sequence[Covariances]) -> Proof:
        self._drop_confounded_terms()
        if terms := self._unbounded_terms():
            cause = (
                f"the fixed effects and {names(self.model, terms)} reproduce the response exactly"
            )
            return unbounded(
                self.model, "cells", cause, evidence(self.spans, self.surface, self.relations, [])
            )
        search, space = Search(self.surface, self.terms), Space(self.surface.layout, self.terms)
        obstacle = self._obstacle(space)
        span = self.spans.of(self.terms)
        has_bound = span and not span.holds_response and space.vertex_count <= MAX_VERTICES
        branching = Branching(search, space, self.spans) if has_bound else None
        stopped = f"the limit of {MAX_CELLS:,} cells, or of precision, was reached"
        try:
            self.surface.deadline = deadline
            if obstacle:
                self._search_widely(search, starts)
            else:
                search.from_random_starts(1, 16 * search.size + 1)
            if branching and obstacle:
                branching.step()
            elif branching:
                branching.run(self.progress)
        except OutOfTimeError:
            stopped = "the time limit was reached; a larger time_limit may settle it"
        except KeyboardInterrupt:
            stopped = "the run was interrupted"
        finally:
            self.surface.deadline = None
        if search.best is None or obstacle or (branching and branching.is_open):
            search.keep_best_known([self.surface.whitened(start) for start in starts])
        if branching and not branching.rounds:
            branching.step()
        return self._conclusion(search, branching, obstacle or stopped)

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
                    if span and span.holds_response and span.has_room(self.model):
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
            return "the optimum is a ridge"
        if wide := [term for term in self.terms if self.model.terms[term].width > 2]:
            return f"the covariance of {names(self.model, wide)} is larger than 2 × 2"
        if self.surface.layout.random_columns - self.surface.layout.chain_columns > MAX_DENSE:
            return f"the smaller crossed factors have more than {MAX_DENSE} random effects"
        if space.vertex_count > MAX_VERTICES:
            return "there are too many variance parameters"
        return None

    def _search_widely(self, search: Search, starts: Sequence[Covariances]) -> None:
        descent = 15 * (search.size**2 + 10) * self.surface.layout.work
        count = int(np.clip(_SEARCH_WORK // descent, 2, 24))
        for start in starts:
            search.from_covariances(self.surface.whitened(start))
        for done in range(0, count, 4):
            search.from_random_starts(min(4, count - done), 8)
            self.progress(0, math.inf)

    def _conclusion(self, search: Search, branching: Branching | None, reason: str) -> Proof:
        lower = -math.inf
        cells: list[Any] = []
        if branching:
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
            sentences.append(f"The minimum is not proved: {reason}.")
            sentences.append("The estimates shown are the best point found.")
        elif not self.relations:
            sentences.append(f"{leaves:,} cells cover every value of the variances.")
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
