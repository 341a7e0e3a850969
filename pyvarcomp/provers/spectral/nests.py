"""A term that is nested in another hands it the mean of its levels.

Let each level of the parent have n *slots*, which hold its children or are empty, and let the
children's columns add up to the parent's Z·T. Since I = (I − 11′/n) + 11′/n on the slots, V is that
of a model whose child columns are centred over the slots, and whose parent has Γ + T·Γ_child·T′/n.
The two terms are then orthogonal if the design is balanced, as the strata of an ANOVA are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Model, Statistics, as_array, as_matrix
from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.provers.local.gram import Gram
from pyvarcomp.provers.spectral.null_space import Vector

_MOST_COLUMNS = 1300  # the centred model is dense
_FEW_COLUMNS = 150  # beyond these, cells are the quicker for up to four parameters
_MOST_EMPTY = 0.25  # an empty slot makes its parent special


@dataclass(frozen=True, eq=False)
class Nest:
    child: int
    parent: int
    slots: NDArray  # the parent's levels × n: a level of the child, or −1
    numerators: Integers  # of T
    denominator: int

    @property
    def count(self) -> int:
        return self.slots.shape[1]

    @property
    def mixing(self) -> Balls:
        return Balls.rounded((self.numerators / self.denominator).astype(float))

    @property
    def centring(self) -> Balls:
        """The child's levels × the slots."""
        is_in = self.slots.ravel() == np.arange(self.slots.max() + 1)[:, None]
        is_beside = is_in.reshape(len(is_in), *self.slots.shape).any(axis=-1)
        return Balls.rounded((self.count * is_in - is_beside.repeat(self.count, 1)) / self.count)


def nests_of(statistics: Statistics) -> list[Nest]:
    """Each term in its finest parent. A child comes before its parent."""
    terms = statistics.model.terms
    order = sorted(range(len(terms)), key=lambda a: -terms[a].levels)
    is_wide = sum(term.width * (term.width + 1) // 2 for term in terms) > 4
    if sum(t.levels * t.width for t in terms) > (_MOST_COLUMNS if is_wide else _FEW_COLUMNS):
        return []
    found = (
        next(filter(None, (_nest(statistics, child, parent) for parent in order)), None)
        for child in order
    )
    return [nest for nest in found if nest]


def _nest(statistics: Statistics, child: int, parent: int) -> Nest | None:
    own, theirs = (statistics.model.terms[a] for a in (child, parent))
    children, parents, products = statistics.between(child, parent)
    if not theirs.levels < own.levels == len(children):
        return None
    if len(set(children.tolist())) < own.levels:
        return None
    slots = np.full((theirs.levels, np.bincount(parents).max()), -1)
    for level, row in enumerate(slots):
        row[: (parents == level).sum()] = children[parents == level]
    if (slots < 0).any(axis=1).mean() > _MOST_EMPTY:
        return None
    # Over all rows, regress the child's columns on the parent's. Nothing may be left.
    across = products.sum(axis=0).T
    squares = as_matrix(statistics.own(parent).sum(axis=0))
    if not squares.det():
        return None
    numerators, denominator = squares.solve(as_matrix(across)).numer_denom()
    nest = Nest(child, parent, slots, as_array(numerators), int(denominator))
    left = statistics.own(child).sum(axis=0) * nest.denominator - across.T @ nest.numerators
    return None if left.any() else nest


def centred(gram: Gram, nests: Sequence[Nest]) -> Gram:
    return gram.without_lead().with_levels_turned({nest.child: nest.centring for nest in nests})


def centred_null_space(
    model: Model, nests: Sequence[Nest], null_vectors: Sequence[Vector]
) -> tuple[list[Vector], int]:
    """Vectors that span the centred model's null space, without their entries for X; and its size.

    With the empty slots as columns of zeros, the uncentred model has a null space of the same
    size. Moving each group's mean from the children to the parent takes a null vector of that to
    one of the centred model. The others are the vectors that are constant on one group's slots.
    """
    sizes = [(term.levels, term.width) for term in model.terms]
    slots = {nest.child: nest.slots.ravel() for nest in nests}
    padded = [(len(slots.get(a, range(levels))), k) for a, (levels, k) in enumerate(sizes)]
    empty = [(a, slot) for a in slots for slot in np.flatnonzero(slots[a] < 0)]
    units = [(a, slot, column) for a, slot in empty for column in range(sizes[a][1])]
    count = len(null_vectors) + len(units)

    dense = np.zeros((count, sum(levels * k for levels, k in sizes)), object)
    for row, vector in zip(dense, null_vectors, strict=False):
        for column in filter(len(row).__gt__, vector):
            row[column] = vector[column]
    cuts = np.cumsum([levels * k for levels, k in sizes])[:-1]
    entries = [e.reshape(count, *s) for e, s in zip(np.split(dense, cuts, 1), sizes, strict=True)]
    for nest in nests:
        in_slots = entries[nest.child][:, nest.slots] * (nest.slots >= 0)[..., None]
        for place, (a, slot, column) in enumerate(units, len(null_vectors)):
            if a == nest.child:
                in_slots[place, slot // nest.count, slot % nest.count, column] = 1
        sums, scale = in_slots.sum(axis=2), nest.count * nest.denominator
        entries = [each * scale for each in entries]
        entries[nest.parent] = entries[nest.parent] + sums @ nest.numerators.T
        in_slots = in_slots * scale - sums[:, :, None] * nest.denominator
        entries[nest.child] = in_slots.reshape(count, *padded[nest.child])
    rows = np.hstack([e.reshape(count, n * k) for e, (n, k) in zip(entries, padded, strict=True)])
    moved = [{int(c): row[c] for c in np.flatnonzero(row)} for row in rows if row.any()]
    return [*moved, *_constant_on_groups(nests, padded)], count


def _constant_on_groups(nests: Sequence[Nest], sizes: list[tuple[int, int]]) -> Iterator[Vector]:
    for nest in nests:
        start, width = sum(n * k for n, k in sizes[: nest.child]), sizes[nest.child][1]
        columns = start + np.arange(nest.slots.size * width).reshape(*nest.slots.shape, width)
        for group in columns.swapaxes(1, 2).reshape(-1, nest.count):
            yield dict.fromkeys(group.tolist(), 1)
