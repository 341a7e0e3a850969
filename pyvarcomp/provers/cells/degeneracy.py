"""What exact ranks say before any bound: confounded terms, and likelihoods with no upper bound."""

from itertools import combinations
from typing import Any

from pyvarcomp.provers.cells.confounding import Relation, find_relations, first_freeing
from pyvarcomp.provers.cells.evidence import evidence
from pyvarcomp.provers.cells.explanations import confounded, names
from pyvarcomp.provers.cells.spans import Spans
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.proof import QUICK_WORK, Proof, unbounded


class Degeneracy:
    def __init__(self, surface: Surface) -> None:
        self.surface, self.model = surface, surface.model
        self.spans = Spans(surface.layout, surface.statistics, surface.basis)
        self.terms = tuple(range(len(self.model.terms)))  # those not held at 0
        self.relations: list[tuple[int | None, Relation]] = []  # with the term that each frees
        self._is_settled = False

    @property
    def has_ridge(self) -> bool:
        """Is there confounding that holding a term at 0 does not remove?"""
        return bool(self.relations) and self.relations[-1][0] is None

    def settle(self) -> None:
        """After an OutOfTimeError, what was found still holds."""
        if not self._is_settled:
            self.spans.deadline = self.surface.deadline.with_grace(QUICK_WORK)
            self._drop_confounded_terms()
            self._seek_unbounded_terms()
            self._is_settled = True

    def unbounded(self) -> Proof | None:
        """If X and some terms span y, then d ≈ (their rank − ν)·log t as their variances t grow."""
        found = [
            t for t, span in self.spans.found.items() if span and span.is_unbounded(self.model)
        ]
        if not found:
            return None
        fewest = min(found, key=len)
        cause = f"the fixed effects and {names(self.model, fewest)} reproduce the response exactly"
        return unbounded(self.model, "cells", cause, self.evidence([]))

    def sentences(self) -> list[str]:
        return [confounded(self.model, *each) for each in self.relations]

    def evidence(self, cells: list[Any]) -> dict[str, Any]:
        return evidence(self.spans, self.surface, self.relations, cells)

    def _drop_confounded_terms(self) -> None:
        while self.terms and not self.has_ridge and (span := self.spans.of(self.terms)):
            found = find_relations(self.spans, self.terms, span)
            mixed = [relation for relation in found if relation.residual]
            found += [relation.without_residual(mixed[0]) for relation in mixed[1:]]
            if not (freeing := first_freeing(found)):
                self.relations += [(None, relation) for relation in found[:1]]
                return
            self.relations.append(freeing)
            self.terms = tuple(term for term in self.terms if term != freeing[0])

    def _seek_unbounded_terms(self) -> None:
        """The fewest terms that span y with X, and leave the likelihood room."""
        whole = self.spans.of(self.terms)
        sizes = range(1, len(self.terms) + 1) if whole and whole.holds_response else ()
        for size in sizes if len(sizes) <= 6 else (1, 2, len(sizes)):
            for terms in combinations(self.terms, size):
                if (span := self.spans.of(terms)) and span.is_unbounded(self.model):
                    return
