"""Nested terms: a child is centred over its parent's slots, and hands it Γ_child/n.

V stays as it is, since I = (I − 11′/n) + 11′/n. All that is checked here is exact.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb, fmpq_mat

from pyvarcomp.verifier.bordered.layout import MAX_DENSE, Term
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import rational_matrix, require, well_formed, whole
from pyvarcomp.verifier.matrices import enclosing, joined, product, rounded_matrix
from pyvarcomp.verifier.spectral.views import View


@dataclass(frozen=True, eq=False)
class Nest:
    child: int
    parent: int
    slots: Any  # the parent's levels × n: a level of the child, or −1
    spanning: fmpq_mat  # T, before the views' bases
    mixing: fmpq_mat  # T, in them

    @property
    def count(self) -> int:
        return self.slots.shape[1]

    @property
    def slot_of(self) -> Any:
        """For each of the child's levels, its place among all the slots."""
        return np.argsort(self.slots.ravel())[(self.slots < 0).sum() :]

    def share(self, matrix: fmpq_mat) -> fmpq_mat:
        """What a matrix of the child's is to the parent."""
        return self.mixing * matrix * self.mixing.transpose() / self.count


def read_nests(sums: Sums, views: list[View], listed: list[dict[str, Any]]) -> list[Nest]:
    if listed:
        is_plain = all(_is_plain(sums, n, view) for n, view in enumerate(views))
        require(is_plain, "only plain views with no multiplier can be nested")
    nests: list[Nest] = []
    for evidence in listed:
        child, parent = (
            whole(evidence[key], 0, len(views) - 1, f"a nest's {key}")
            for key in ("child", "parent")
        )
        centred = {nest.child for nest in nests}
        is_in_order = child != parent and not {child, parent} & centred
        require(is_in_order, "a term is nested twice, or after its parent")
        slots = _slots(evidence["slots"], sums.levels[parent], sums.levels[child])
        spanning = _spanning(sums, child, parent, slots)
        bases = [rational_matrix(views[n].basis) for n in (parent, child)]
        nests.append(Nest(child, parent, slots, spanning, bases[0].inv() * spanning * bases[1]))
    return nests


def centred_views(views: list[View], nests: list[Nest]) -> list[View]:
    """A child's levels become its slots, and a parent's Γ₀ gains its share."""
    views = list(views)
    for nest in nests:
        child, parent = views[nest.child], views[nest.parent]
        term = Term({nest.child: nest.slots.ravel()}, child.term.columns)
        views[nest.child] = replace(child, term=term, siblings=nest.count)
        root = product(rounded_matrix(nest.mixing), child.root) * enclosing(arb(nest.count).rsqrt())
        views[nest.parent] = replace(
            parent,
            centre=parent.centre + nest.share(child.centre),
            root=joined([parent.root, root], 1),
        )
    return views


def _is_plain(sums: Sums, n: int, view: View) -> bool:
    return (
        list(view.term.levels) == [n]
        and view.term.levels[n].tolist() == list(range(sums.levels[n]))
        and view.term.columns == [(n, i) for i in range(sums.widths[n])]
        and not view.multiplier.any()
    )


def _slots(listed: list[list[int]], groups: int, children: int) -> Any:
    well_formed(len(listed) == groups and len(set(map(len, listed))) == 1, "a nest's slots")
    whole(groups * len(listed[0]), 1, MAX_DENSE, "a nest's slots")
    slots = np.array([[whole(j, -1, children - 1, "a slot") for j in row] for row in listed])
    is_parted = sorted(slots[slots >= 0].tolist()) == list(range(children))
    require(is_parted, "the slots do not hold each of the child's levels once")
    return slots


def _spanning(sums: Sums, child: int, parent: int, slots: Any) -> fmpq_mat:
    """T, where each group's children add up to the parent's Z·T: the residuals' squares are 0."""
    partners = np.empty(sums.levels[child], int)
    partners[slots[slots >= 0]] = np.nonzero(slots >= 0)[0]
    own, theirs = (sums.summed(a, a, np.arange(sums.levels[a])) for a in (child, parent))
    require(theirs.det() != 0, "a parent's columns are dependent")
    spanning = theirs.solve(sums.summed(child, parent, partners).transpose())
    is_spanned = spanning.transpose() * theirs * spanning == own
    require(is_spanned, "a nest's children do not add up to their parent")
    return spanning
