"""Level patterns: a view's columns that are orthogonal to them lie in the range, however mixed."""

from collections import defaultdict
from typing import Any

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat

from pyvarcomp.verifier.bordered.layout import MAX_NUMBERS
from pyvarcomp.verifier.claims import whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import exactly, magnitude, rounded_matrix
from pyvarcomp.verifier.rationals import spanning_choice
from pyvarcomp.verifier.spectral.nests import Nest

Place = tuple[int, int, int]  # a view, a level and a column; X is one level of a last view
Vector = dict[Place, fmpq]
Pattern = tuple[tuple[int, fmpq], ...]  # levels and their entries, of which the first is 1


def patterns_of(null_vectors: list[Vector], nests: list[Nest]) -> dict[int, set[Pattern]]:
    """Of each view, over its slots if it is centred.

    A centred z is in the range if it adds up to 0 over each group, and if it is so once each slot
    gains T′z_parent/n: that is, 0 at the empty slots, and orthogonal to the null vectors.
    """
    vectors, patterns = null_vectors, defaultdict(set)
    for nest in nests:
        vectors = [_over_slots(vector, nest) for vector in vectors]
        for slot in np.flatnonzero(nest.slots < 0).tolist():
            columns = range(nest.spanning.ncols())
            vectors += [{(nest.child, slot, column): fmpq(1)} for column in columns]
        vectors = [_handed_up(vector, nest) for vector in vectors]
        groups = np.arange(nest.slots.size).reshape(nest.slots.shape).tolist()
        patterns[nest.child] = {tuple((slot, fmpq(1)) for slot in group) for group in groups}
    for vector in vectors:
        by_column = defaultdict(list)
        for (view, level, column), value in sorted(vector.items()):
            if value:
                by_column[view, column].append((level, value))
        for (view, _), entries in by_column.items():
            patterns[view].add(tuple((level, value / entries[0][1]) for level, value in entries))
    return patterns


def _over_slots(vector: Vector, nest: Nest) -> Vector:
    slot_of = nest.slot_of.tolist()
    return {
        (view, slot_of[level] if view == nest.child else level, column): value
        for (view, level, column), value in vector.items()
    }


def _handed_up(vector: Vector, nest: Nest) -> Vector:
    """The parent gains T times each group's mean."""
    result, spanning = dict(vector), (nest.spanning / nest.count).transpose().tolist()
    for (view, slot, column), value in vector.items():
        for own, weight in enumerate(spanning[column]) if view == nest.child else ():
            place = nest.parent, slot // nest.count, own
            result[place] = result.get(place, 0) + weight * value
    return result


def projected(patterns: set[Pattern], columns: Any) -> Intervals:
    """Encloses these columns over a view's levels, projected off its level patterns Q.

    A column x moves by a vector whose squared length is b′(QQ′)⁻¹b, for b = Qx.
    """
    if not patterns or not columns.size:
        return exactly(columns)
    whole(len(patterns) * max(len(patterns), len(columns)), 1, MAX_NUMBERS, "level patterns")
    rows = _as_rows(sorted(patterns, key=lambda pattern: (len(pattern), pattern)), len(columns))
    gram = rows * rows.transpose()
    choice = spanning_choice(gram)
    images = arb_mat(choice * rows) * arb_mat(columns.tolist())
    solved = arb_mat(choice * gram * choice.transpose()).solve(images, nonstop=True)
    squares = rounded_matrix(images) * rounded_matrix(solved)
    distances = np.sqrt(magnitude(squares.sum(0)))
    return Intervals.rounded(columns, np.broadcast_to(distances, columns.shape))


def _as_rows(rows: list[Any], size: int) -> fmpq_mat:
    matrix = fmpq_mat(len(rows), size)
    for i, entries in enumerate(rows):
        for j, value in entries:
            matrix[i, j] = value
    return matrix
