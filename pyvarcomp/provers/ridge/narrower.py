"""A model with no ridge in its blocks, which has every covariance matrix that ours has.

Each class of levels that see the same T becomes a term of its own, with the covariance T·Γ·T′. Its
columns are 0 at the other levels.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from flint import fmpq_mat

from pyvarcomp.exact.statistics import Overlap, Statistics, Term
from pyvarcomp.provers.proof import Covariances
from pyvarcomp.provers.ridge.sights import Bundle, Sight

Part = tuple[Bundle, Sight]  # one term of the narrower model


class Narrower:
    def __init__(self, original: Statistics, classes: dict[Bundle, list[Sight]]) -> None:
        """`classes` has every term that is not held at 0."""
        self.original, self.classes = original, classes
        self.parts = [(bundle, sight) for bundle, sights in classes.items() for sight in sights]

    def statistics(self) -> Statistics:
        pairs = combinations_with_replacement(enumerate(self.parts), 2)
        return replace(
            self.original,
            model=replace(self.original.model, terms=tuple(map(_term, self.parts)), rounding=()),
            groups=tuple(
                bundle.sums[:, sight.columns] * _is_kept((bundle, sight))[:, None, None]
                for bundle, sight in self.parts
            ),
            overlaps={(a, b): self._overlap(left, right) for (a, left), (b, right) in pairs},
        )

    @property
    def is_equivalent(self) -> bool:
        """Where the classes' T are independent, any covariances of theirs come from one Γ."""
        return not any(map(self._is_loose, self.classes))

    def _is_loose(self, bundle: Bundle) -> bool:
        sights = self.classes[bundle]
        return len(bundle.terms) > 1 or (
            bool(sights) and (t := _stacked(sights)).rank() < t.nrows()
        )

    def seen(self, covariances: Covariances) -> Covariances:
        return [
            sight.mixing * _diagonal([covariances[a] for a in b.terms]) * sight.mixing.transpose()
            for b, sight in self.parts
        ]

    def maps(self) -> dict[int, dict[int, fmpq_mat]]:
        """For each term that loses something, and each narrower one that sees it: its part of T."""
        maps: dict[int, dict[int, fmpq_mat]] = {}
        for v, (bundle, sight) in enumerate(self.parts):
            for a, span in bundle.spans.items() if self._is_loose(bundle) else ():
                maps.setdefault(a, {})[v] = fmpq_mat([row[span] for row in sight.mixing.tolist()])
        return maps

    def completed(self, seen: Covariances) -> Covariances:
        """For an equivalent model: the Γ that leaves the effects of two classes uncorrelated."""
        covariances = [fmpq_mat(term.width, term.width) for term in self.original.model.terms]
        remaining = iter(seen)
        for bundle, sights in self.classes.items():
            if sights:
                mixing = _stacked(sights)
                pivots = Sight(mixing.rref()[0], []).columns
                choice = fmpq_mat([[int(i == j) for j in pivots] for i in range(bundle.width)])
                back = choice * (mixing * choice).inv()
                blocks = _diagonal([next(remaining) for _ in sights])
                covariances[bundle.terms[0]] = back * blocks * back.transpose()
        return covariances

    def evidence(self) -> list[dict[str, Any]]:
        return [
            {
                "terms": list(bundle.terms),
                "classes": [{"columns": s.columns, "levels": sorted(s.levels)} for s in sights],
            }
            for bundle, sights in self.classes.items()
        ]

    def _overlap(self, left: Part, right: Part) -> Overlap:
        """The terms of a bundle share their rows, so any two bundles meet at one set of pairs."""
        (first, rows), (second, columns) = left, right
        levels = self._between(first.terms[0], second.terms[0]).levels
        products = np.zeros((len(levels), first.width, second.width), object)
        for a, b in product(first.terms, second.terms):
            products[:, first.spans[a], second.spans[b]] = self._between(a, b).products
        is_kept = _is_kept(left)[levels[:, 0]] * _is_kept(right)[levels[:, 1]]
        kept = products[:, rows.columns][:, :, columns.columns]
        return Overlap(levels, kept * is_kept[:, None, None])

    def _between(self, a: int, b: int) -> Overlap:
        if a <= b:
            return self.original.overlaps[a, b]
        overlap = self.original.overlaps[b, a]
        order = np.lexsort(overlap.levels.T)
        return Overlap(overlap.levels[order, ::-1], overlap.products[order].transpose(0, 2, 1))


def whole(bundle: Bundle) -> list[Sight]:
    """A term that stays as it is."""
    return [Sight(fmpq_mat(np.eye(bundle.width, dtype=int).tolist()), list(range(bundle.levels)))]


def _term(part: Part) -> Term:
    bundle, sight = part
    return replace(bundle.members[0], columns=tuple(bundle.names[i] for i in sight.columns))


def _is_kept(part: Part) -> np.ndarray:
    is_kept = np.zeros(part[0].levels, object)
    is_kept[part[1].levels] = 1
    return is_kept


def _stacked(sights: list[Sight]) -> fmpq_mat:
    return fmpq_mat([row for sight in sights for row in sight.mixing.tolist()])


def _diagonal(blocks: Sequence[fmpq_mat]) -> fmpq_mat:
    size, start = sum(block.nrows() for block in blocks), 0
    matrix = fmpq_mat(size, size)
    for block in blocks:
        for i, j in product(range(block.nrows()), repeat=2):
            matrix[start + i, start + j] = block[i, j]
        start += block.nrows()
    return matrix
