"""The range of Z′PZ at Γ = 0, decided exactly, and the inverse C on it."""

from collections import Counter
from typing import Any

import numpy as np
from flint import arb_mat, fmpq, fmpq_mat

from pyvarcomp.verifier.bordered.layout import MAX_NUMBERS, Layout
from pyvarcomp.verifier.bordered.matrix import Bordered, gram_matrix, stacked
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import distinct_indices, exact, require, whole
from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    exactly,
    joined,
    magnitude,
    negated,
    reshaped,
    rounded_matrix,
    squared,
    transposed,
    whitened,
)
from pyvarcomp.verifier.spectral.views import View

Place = tuple[int, int, int]  # a view, a level and a column; X is one level of a last view


class NullSpace:
    """The listed null vectors are true, and independent since each has a last column of its own.

    `inverse_form` shows that there are no others.
    """

    def __init__(self, gram: Gram, sums: Sums, views: list[View], listed: list[Any]) -> None:
        self.sums, self.views = sums, views
        shapes = [(view.term.count, view.term.width) for view in views] + [(1, sums.problem.fixed)]
        places = [(n, *place) for n, shape in enumerate(shapes) for place in np.ndindex(shape)]
        whole(len(listed), 0, len(places), "the null vectors")
        self.vectors: list[dict[Place, fmpq]] = []
        for vector in listed:
            columns = distinct_indices(vector["columns"], len(places), "a null vector's column")
            values = map(exact, vector["values"])
            self.vectors.append(dict(zip((places[i] for i in columns), values, strict=True)))
        self.ends = [list(vector)[-1] for vector in self.vectors]
        uses = Counter(place for vector in self.vectors for place in vector)
        turns = [
            (gram.bases[term].inv() * whitening).transpose().tolist()
            for term, whitening in zip(sums.terms, sums.whitening, strict=True)
        ]
        for vector, end in zip(self.vectors, self.ends, strict=True):
            require(
                vector[end] != 0 and uses[end] == 1, "a null vector's last column is not its own"
            )
            image = gram.times(self._in_columns_of(gram, turns, vector))
            require(not any(image.values()), "a null vector is false")

    def _in_columns_of(self, gram: Gram, turns: list[Any], vector: dict[Place, fmpq]) -> Any:
        result: dict[int, fmpq] = {}
        for (n, level, column), value in vector.items():
            if n == len(self.views):
                result[gram.data[column]] = value
                continue
            a, own = self.views[n].term.columns[column]
            columns = gram.columns(self.sums.terms[a], int(self.views[n].term.levels[a][level]))
            for i, weight in zip(columns, turns[a][own], strict=True):
                result[i] = result.get(i, 0) + weight * value
        return result

    def projected(self, n: int, columns: Any) -> Intervals:
        """Encloses these columns over a view's levels, projected off its level patterns Q.

        A column x moves by a vector whose squared length is b′(QQ′)⁻¹b, for b = Qx.
        """
        patterns: dict[tuple[int, int], dict[int, fmpq]] = {}
        for number, vector in enumerate(self.vectors):
            for (view, level, column), value in vector.items():
                if view == n and value:
                    patterns.setdefault((number, column), {})[level] = value
        distinct = list({tuple(pattern.items()) for pattern in patterns.values()})
        if not distinct or not columns.size:
            return exactly(columns)
        whole(len(distinct) * max(len(distinct), len(columns)), 1, MAX_NUMBERS, "level patterns")
        rows = _as_rows(sorted(distinct), len(columns))
        gram = rows * rows.transpose()
        echelon, rank = gram.rref()
        kept = [next(j for j, x in enumerate(row) if x) for row in echelon.tolist()[:rank]]
        choice = arb_mat(_as_rows([((j, 1),) for j in kept], len(distinct)))
        images = choice * (arb_mat(rows) * arb_mat(columns.tolist()))
        solved = (choice * arb_mat(gram) * choice.transpose()).solve(images, nonstop=True)
        squares = rounded_matrix(images) * rounded_matrix(solved)
        distances = np.sqrt(magnitude(squares.sum(0)))
        return Intervals.rounded(columns, np.broadcast_to(distances, columns.shape))

    def inverse_form(self, by_view: list[Intervals]) -> Intervals:
        """z′Cz, for vectors z in the range, each given as levels × columns for every view.

        C is the inverse of G + FF′. F has a unit vector for each null vector that ends in Z, and
        for the others, as many directions of X as floats find to be left without information.
        """
        layout = Layout(self.sums, [view.term for view in self.views])
        gram = self._filled(gram_matrix(self.sums, layout))
        gram = gram.in_bases([exactly(view.basis) for view in self.views])
        vectors = layout.vectors(by_view)
        count, size = vectors.mid.shape[1], layout.dense - 1
        # The Schur complement of [[G + FF′, z], [z′, 0]] is −z′Cz.
        matrix = exactly(np.zeros((size + count, size + count)))
        matrix[:size] = joined([gram.corner[:-1, :-1], vectors[layout.leading : -1]], 1)
        matrix[size:, :size] = transposed(matrix[:size, size:])
        for pile, block, border in gram.piles():
            own = reshaped(vectors[pile.rows], pile.count, pile.width, count)
            factor = whitened(transposed(joined([border[:, :, :-1], own], 2)), block)
            matrix = matrix - squared(transposed(stacked([transposed(factor)])))
        matrix = _complement(matrix, layout.random)
        fixed = slice(layout.fixed)
        require(np.isfinite(matrix.mid).all(), "a matrix is not shown to be positive definite")
        lacking = sum(end[0] == len(self.views) for end in self.ends)
        directions = np.linalg.eigh(matrix.mid[fixed, fixed])[1][:, :lacking]
        matrix[fixed, fixed] += squared(exactly(directions))
        return negated(_complement(matrix, layout.fixed))

    def _filled(self, gram: Bordered) -> Bordered:
        """Add a unit vector's square at each last column, as large as the view's columns are."""
        layout = gram.layout
        added = np.zeros(layout.leading + layout.dense)
        sizes = [1 / np.square(view.basis).sum(1) for view in self.views]
        for n, level, column in self.ends:
            if n < len(self.views):
                added[layout.places[n][level, column]] = sizes[n][column]
        blocks = [
            block + exactly(added[pile.rows].reshape(pile.count, -1, 1) * np.eye(pile.width))
            for pile, block, _ in gram.piles()
        ]
        corner = gram.corner + exactly(np.diag(added[layout.leading :]))
        return Bordered(layout, blocks, gram.borders, corner)


def _as_rows(rows: list[Any], size: int) -> fmpq_mat:
    matrix = fmpq_mat(len(rows), size)
    for i, entries in enumerate(rows):
        for j, value in entries:
            matrix[i, j] = value
    return matrix


def _complement(matrix: Intervals, count: int) -> Intervals:
    factor = whitened(matrix[count:, :count], matrix[:count, :count])
    return matrix[count:, count:] - squared(factor)
