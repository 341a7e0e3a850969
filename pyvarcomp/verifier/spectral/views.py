"""Views: the larger model in which the bound is taken. All that is checked here is exact."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq_mat

from pyvarcomp.verifier.bordered.layout import Term
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import (
    distinct_indices,
    doubles,
    is_semidefinite,
    rational_matrix,
    require,
    symmetric_doubles,
    whole,
)
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import rounded_matrix
from pyvarcomp.verifier.neighbourhood.region import MAX_WIDTH, Region

MAX_VIEWS = 2_000


@dataclass(frozen=True)
class View:
    evidence: dict[str, Any]
    term: Term
    basis: Any
    multiplier: Any  # Λ
    maps: dict[int, fmpq_mat]  # T's columns for each whitened term, with the view in its basis
    centre: fmpq_mat  # Γ₀
    root: Intervals  # R, with RR′ = Γ₀; it may have more columns than rows
    is_whole: bool
    siblings: int = 0  # n, once its levels are slots that are centred in groups of n


def read_views(region: Region, listed: list[dict[str, Any]]) -> list[View]:
    whole(len(listed), 1, MAX_VIEWS, "the views")
    views = [_view(region, evidence) for evidence in listed]
    for a, count in enumerate(region.sums.levels):
        own = [view for view in views if a in view.maps]
        levels = [level for view in own for level in view.term.levels[a].tolist()]
        require(len(set(levels)) == len(levels), "the views of a term share a level")
        # A level that no view has must add nothing to V.
        missing = {a: np.setdiff1d(np.arange(count), levels)}
        require(not any(_summed_gram(region.sums, missing).entries()), "no view has a level")
        require(any(view.is_whole for view in own), "a term has no whole view")
        pulled = (
            view.maps[a].transpose() * rational_matrix(view.multiplier) * view.maps[a]
            for view in own
        )
        is_positive = is_semidefinite(sum(pulled, fmpq_mat(*[region.sums.widths[a]] * 2)))
        require(is_positive, "the views' multipliers do not pull back to a semidefinite matrix")
    return views


def _view(region: Region, evidence: dict[str, Any]) -> View:
    sums = region.sums
    terms = distinct_indices(evidence["terms"], len(sums.terms), "a view's term")
    own = distinct_indices(evidence["levels"], sums.levels[terms[0]], "a view's level")
    matchings = {a: sums.matching(terms[0], a) for a in terms}
    require(all(m is not None for m in matchings.values()), "a view's terms are not on one factor")
    whole(len(own), 1, sums.levels[terms[0]], "a view's levels")
    levels = {a: matching[own] for a, matching in matchings.items()}
    offered = [(a, i) for a in terms for i in range(sums.widths[a])]
    kept = distinct_indices(evidence["columns"], len(offered), "a view's column")
    width = whole(len(kept), 1, MAX_WIDTH, "a view's columns")
    basis = doubles(evidence["basis"], (width, width), "a view's basis")
    require(rational_matrix(basis).det() != 0, "a view's basis is singular")
    rows = (rational_matrix(basis).inv() * _spanning(sums, levels, kept, len(offered))).tolist()
    maps = {
        a: fmpq_mat([[x for x, (b, _) in zip(row, offered, strict=True) if b == a] for row in rows])
        for a in terms
    }
    pieces = [(maps[a] * region.roots[a]).tolist() for a in terms]
    root = fmpq_mat([[x for piece in pieces for x in piece[i]] for i in range(width)])
    multiplier = symmetric_doubles(evidence["multiplier"], width, "a view's multiplier")
    term = Term(levels, [offered[i] for i in kept])
    centre, is_whole = root * root.transpose(), width == len(offered)
    return View(evidence, term, basis, multiplier, maps, centre, rounded_matrix(root), is_whole)


def _spanning(sums: Sums, levels: dict[int, Any], kept: list[int], size: int) -> fmpq_mat:
    """T with Z = Z̃T on these levels: the residuals' sums of squares, over all of them, are 0."""
    choice = rational_matrix(np.eye(size)[kept])
    if len(kept) == size:
        return choice
    gram = _summed_gram(sums, levels)
    inner = choice * gram * choice.transpose()
    require(inner.det() != 0, "a view's columns are dependent")
    spanning = inner.solve(choice * gram)
    require(
        spanning.transpose() * inner * spanning == gram, "a view's columns do not span the rest"
    )
    return spanning


def _summed_gram(sums: Sums, levels: dict[int, Any]) -> fmpq_mat:
    """Z′WZ of these terms side by side, whitened and added up over matched levels."""

    def block(a: int, b: int) -> fmpq_mat:
        partners = np.full(sums.levels[a], -1)
        partners[levels[a]] = levels[b]
        return sums.summed(a, b, partners)

    rows = []
    for a in levels:
        blocks = [block(a, b).tolist() for b in levels]
        rows += [[x for part in blocks for x in part[i]] for i in range(sums.widths[a])]
    return fmpq_mat(rows)
