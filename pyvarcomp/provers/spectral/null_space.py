"""The exact null vectors of [Z X], as the residual's bound needs them.

A vector z is some Z′u with X′u = 0 exactly when it is orthogonal to each of them. That holds
whatever mixes its columns, if each column is orthogonal to every *level pattern*: the entries of
one null vector in one column of the term.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpz_mat
from numpy.typing import NDArray

from pyvarcomp.exact.modular import primitive
from pyvarcomp.numerics.ball_arrays import Balls, inverse, spectral_bound
from pyvarcomp.numerics.ball_arrays import transposed as t
from pyvarcomp.provers.local.gram import Gram, Shape, flat

Vector = dict[int, int]  # columns are numbered by term, level and column, and then X
Pattern = dict[int, int]  # level → entry

_MOST_PATTERN_ENTRIES = 3_000_000


@dataclass(frozen=True, eq=False)
class Patterns:
    """The span of a term's level patterns: some single levels, and vectors on the others."""

    is_single: NDArray[np.bool_]
    rows: Balls  # nearly orthonormal

    @cached_property
    def is_well_conditioned(self) -> bool:
        return spectral_bound(self.rows @ t(self.rows) - np.eye(len(self.rows))) < 0.5

    def projected(self, parts: NDArray) -> Balls:
        """Balls around the exact projections of these columns on the complement.

        The rows' least singular value exceeds 0.7, so a column x moves by less than 1.5·|rows·x|.
        """
        parts = np.where(self.is_single[:, None], 0.0, parts)
        moved = ((self.rows @ parts).size.sum(-2) * 1.5).upper[..., None, :]
        radii = moved * ~self.is_single[:, None]
        return Balls(parts, radii if self.is_well_conditioned else radii + np.nan)


def patterns_of(null_vectors: Sequence[Vector], shape: Shape) -> list[Patterns] | None:
    """For each term. A change of its basis mixes the patterns, and keeps their span."""
    spans, start = [], 0
    for levels, width in map(shape.size, shape.terms):
        patterns: dict[tuple[int, int], Pattern] = defaultdict(dict)
        for i, vector in enumerate(null_vectors):
            for column, entry in vector.items():
                if start <= column < start + levels * width:
                    level, place = divmod(column - start, width)
                    patterns[i, place][level] = entry
        if not (span := _span_of(patterns.values(), levels)):
            return None
        spans.append(span)
        start += levels * width
    return spans


def _span_of(patterns: Iterable[Pattern], levels: int) -> Patterns | None:
    """None if there are too many."""
    is_single, waiting = np.zeros(levels, bool), list(patterns)
    while singles := [level for pattern in waiting if len(pattern) == 1 for level in pattern]:
        is_single[singles] = True
        waiting = [{j: x for j, x in pattern.items() if not is_single[j]} for pattern in waiting]
    distinct = list({primitive(pattern.items()) for pattern in waiting if pattern})
    if len(distinct) * levels > _MOST_PATTERN_ENTRIES:
        return None
    rows = np.zeros((len(distinct), levels), object)
    for row, pattern in zip(rows, sorted(distinct), strict=True):
        row[[level for level, _ in pattern]] = [entry for _, entry in pattern]
    if not len(rows := _independent(rows)):
        return Patterns(is_single, Balls.exact(np.zeros((0, levels))))
    scaled = Balls.rounded((rows / np.abs(rows).max(axis=1, keepdims=True)).astype(float))
    vectors, strengths, _ = np.linalg.svd(scaled.mid, full_matrices=False)
    return Patterns(is_single, (vectors / strengths).T @ scaled)


def _independent(rows: NDArray) -> NDArray:
    """The pivots of an exact echelon form pick rows with the same span."""
    if len(rows) < 2:
        return rows
    matrix = fmpz_mat(rows.tolist())
    reduced, _, rank = (matrix * matrix.transpose()).rref()
    return rows[[next(j for j in range(len(rows)) if reduced[i, j]) for i in range(rank)]]


class Noise:
    """z′Cz, where C inverts Z′PZ at Γ = 0 on its range: the least-squares effects' noise.

    If the Gram matrix G of [Z X] has n independent null vectors, F has n columns and G + FF′ is
    invertible, then its inverse is a generalised inverse of G, and serves as C on the range.
    """

    def __init__(self, gram: Gram, nullity: int) -> None:
        self.shape = gram.shape
        values, vectors = np.linalg.eigh(gram.own.mid)
        is_null = values < 1e-11 * np.maximum(values[:, -1:], 1e-3)
        filling = vectors * is_null[:, None, :]
        self.own_inverse = inverse(gram.own + Balls.exact(filling) @ t(filling))
        tail = gram.tail[..., :-1]
        self.solved_tail = flat(self.own_inverse @ tail)
        schur = gram.dense[:-1, :-1] - t(flat(tail)) @ self.solved_tail
        left = nullity - int(is_null.sum())
        scales = np.sqrt(np.maximum(gram.dense.mid.diagonal()[:-1], 1e-3))
        strengths, directions = np.linalg.eigh(np.nan_to_num(schur.mid / np.outer(scales, scales)))
        filling = directions[:, : max(0, left)] * scales[:, None]
        self.is_sound = 0 <= left <= len(schur)
        self.schur_inverse = inverse(schur + Balls.exact(filling) @ filling.T)
        # For the search alone: the dense columns' combinations that the others nearly span.
        self.strengths, self.directions = strengths[left:], directions[:, left:] / scales[:, None]

    def form(self, vectors: Sequence[Balls]) -> Balls:
        """Of each term's own vectors, levels × width × count, which must lie in the range."""
        lead, rest = self.shape.stacked(vectors)
        fixed = np.eye(self.shape.fixed + self.shape.rest - 1)[:, self.shape.fixed :]
        left = fixed @ rest[:-1] - t(self.solved_tail) @ flat(lead)
        form = t(flat(lead)) @ flat(self.own_inverse @ lead) + t(left) @ (self.schur_inverse @ left)
        return form * (1.0 if self.is_sound else np.nan)
