"""A larger model that holds ours, and whose terms suit the bound.

Terms on one factor become one block. Levels whose columns span less than the others', in the same
way, become a term of their own. Each such *view* has the covariance Γ̃ = Σ T·Γ·T′ over its terms.
The bound then ranges over all Γ̃, less a multiple of Σ ⟨Λ, Γ̃⟩, which is never negative in our model.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations_with_replacement

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from pyvarcomp.exact.statistics import Overlap, Statistics, Term, as_array, as_matrix
from pyvarcomp.numerics.ball_arrays import Balls

_FEWEST_LEVELS = 5


@dataclass(frozen=True, eq=False)
class View:
    """Its columns are counted through its terms, and its levels are those of the first."""

    terms: tuple[int, ...]
    levels: NDArray
    columns: NDArray  # on these levels, they span the others
    mixing: Balls  # T: the kept columns × all columns
    widths: tuple[int, ...]

    @property
    def is_whole(self) -> bool:
        """Then each term's Γ is a diagonal block of Γ̃."""
        return len(self.columns) == sum(self.widths)

    def span(self, term: int) -> slice:
        start = sum(self.widths[: (place := self.terms.index(term))])
        return slice(start, start + self.widths[place])


def plain_views(statistics: Statistics) -> list[View]:
    return [
        View((a,), np.arange(term.levels), np.arange(k), Balls.exact(np.eye(k)), (k,))
        for a, term in enumerate(statistics.model.terms)
        for k in [term.width]
    ]


def finer_views(statistics: Statistics) -> list[View] | None:
    """None if they would be the plain ones. Every term is in exactly one whole view."""
    views, plain = [], plain_views(statistics)
    for terms in _families(statistics):
        own = _own_products(statistics, terms)
        found = _by_span(terms, own, tuple(statistics.model.terms[a].width for a in terms))
        views += found if any(view.is_whole for view in found) else [plain[a] for a in terms]
    is_plain = all(
        len(view.terms) == 1
        and view.is_whole
        and len(view.levels) == len(plain[view.terms[0]].levels)
        for view in views
    )
    return None if is_plain else views


def _families(statistics: Statistics) -> list[tuple[int, ...]]:
    """Terms on one factor. Orthogonal ones stay apart, since the bound loses nothing on them."""
    terms, families = statistics.model.terms, [[0]]
    for b in range(1, len(terms)):
        joining = [f for f in families if any(_are_correlated(statistics, a, b) for a in f)]
        families = [f for f in families if f not in joining] + [sorted([b, *chain(*joining)])]
    return sorted(map(tuple, families))


def _are_correlated(statistics: Statistics, a: int, b: int) -> bool:
    terms, overlap = statistics.model.terms, statistics.overlaps[a, b]
    if not terms[a].levels == terms[b].levels == len(overlap.levels) >= _FEWEST_LEVELS:
        return False
    if (
        len(set(overlap.levels[:, 0])) < terms[a].levels
        or len(set(overlap.levels[:, 1])) < terms[b].levels
    ):
        return False
    sizes = [np.trace(statistics.own(term).sum(axis=0)) for term in (a, b)]
    return bool(100 * (overlap.products**2).sum() * terms[a].levels > sizes[0] * sizes[1])


def _levels_of(statistics: Statistics, first: int, term: int) -> NDArray:
    """For each level of the first term of a family, the same group's level in another."""
    return statistics.overlaps[first, term].levels[:, 1]


def _own_products(statistics: Statistics, terms: tuple[int, ...]) -> NDArray:
    def block(a: int, b: int) -> NDArray:
        products = statistics.overlaps[min(a, b), max(a, b)].products
        in_order = products[_levels_of(statistics, terms[0], min(a, b))]
        return in_order if a <= b else in_order.swapaxes(1, 2)

    return np.block([[block(a, b) for b in terms] for a in terms])


def _by_span(terms: tuple[int, ...], own: NDArray, widths: tuple[int, ...]) -> list[View]:
    """Levels have the same relations among their columns if Z′WZ has the same echelon form."""
    kinds: dict[str, list[int]] = defaultdict(list)
    for level, products in enumerate(own if own.shape[1] > 1 else []):
        reduced, scale, rank = as_matrix(products).rref()
        if 0 < rank < len(products):
            kinds[str(fmpq_mat(reduced) / scale)].append(level)
    apart = [levels for levels in kinds.values() if len(levels) >= _FEWEST_LEVELS]
    others = np.setdiff1d(np.flatnonzero((own != 0).any(axis=(1, 2))), list(chain(*apart)))
    return [
        _view(terms, np.array(each), own, widths) for each in [others.tolist(), *apart] if len(each)
    ]


def _view(terms: tuple[int, ...], levels: NDArray, own: NDArray, widths: tuple[int, ...]) -> View:
    """The echelon form of the summed Z′WZ writes every column through its pivots, at each level."""
    reduced, scale, rank = as_matrix(own[levels].sum(axis=0)).rref()
    rows = as_array(reduced)[:rank]
    mixing = Balls.rounded((rows / int(scale)).astype(float))
    return View(terms, levels, (rows != 0).argmax(axis=1), mixing, widths)


def statistics_in(statistics: Statistics, views: Sequence[View]) -> Statistics:
    """A view's columns are some of the model's own, so its statistics are only picked out."""
    pieces = [_pieces(statistics, view) for view in views]
    overlaps = {
        (v, w): _overlap(statistics, pieces[v], pieces[w])
        for v, w in combinations_with_replacement(range(len(views)), 2)
    }
    groups = [
        np.hstack([statistics.groups[a][levels][:, kept] for a, levels, kept in each])
        for each in pieces
    ]
    terms = [Term("", "", ("",) * len(view.columns), len(view.levels)) for view in views]
    model = replace(statistics.model, terms=tuple(terms))
    return replace(statistics, model=model, groups=tuple(groups), overlaps=overlaps)


Piece = tuple[int, NDArray, NDArray]  # a term, its levels in the view's order, and its kept columns


def _pieces(statistics: Statistics, view: View) -> list[Piece]:
    return [
        (
            a,
            _levels_of(statistics, view.terms[0], a)[view.levels],
            np.flatnonzero(np.isin(np.arange(sum(view.widths))[view.span(a)], view.columns)),
        )
        for a in view.terms
    ]


def _overlap(statistics: Statistics, first: list[Piece], second: list[Piece]) -> Overlap:
    def block(mine: Piece, theirs: Piece) -> Overlap:
        (a, b), terms = (mine[0], theirs[0]), statistics.model.terms
        *levels, products = statistics.between(a, b)
        places = [np.full(terms[a].levels, -1), np.full(terms[b].levels, -1)]
        for place, (_, kept, _) in zip(places, (mine, theirs), strict=True):
            place[kept] = range(len(kept))
        pairs = np.column_stack([places[0][levels[0]], places[1][levels[1]]])
        order = np.lexsort(pairs.T[::-1])
        order = order[(pairs[order] >= 0).all(axis=1)]
        return Overlap(pairs[order], products[order][:, mine[2]][:, :, theirs[2]])

    blocks = [[block(mine, theirs) for theirs in second] for mine in first]
    return Overlap(
        blocks[0][0].levels, np.block([[each.products for each in row] for row in blocks])
    )
