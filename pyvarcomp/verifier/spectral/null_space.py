"""The range of Z′PZ at Γ = 0, decided exactly, and the inverse C on it."""

from collections import Counter
from typing import Any

import numpy as np
from flint import fmpq

from pyvarcomp.verifier.bordered.layout import Layout
from pyvarcomp.verifier.bordered.matrix import Bordered, gram_matrix, stacked
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import distinct_indices, exact, require, whole
from pyvarcomp.verifier.gram import Gram
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    exactly,
    joined,
    negated,
    product,
    reshaped,
    rounded_matrix,
    squared,
    transposed,
    whitened,
)
from pyvarcomp.verifier.spectral.nests import Nest
from pyvarcomp.verifier.spectral.patterns import Vector, patterns_of
from pyvarcomp.verifier.spectral.views import View


class NullSpace:
    """The listed null vectors are true, and independent since each has a last column of its own.

    `inverse_form` shows that there are no others. The views are those before centring.
    """

    def __init__(
        self, gram: Gram, sums: Sums, views: list[View], nests: list[Nest], listed: list[Any]
    ) -> None:
        self.sums, self.views, self.nests = sums, views, nests
        shapes = [(view.term.count, view.term.width) for view in views] + [(1, sums.problem.fixed)]
        places = [(n, j, i) for n, shape in enumerate(shapes) for j, i in np.ndindex(shape)]
        whole(len(listed), 0, len(places), "the null vectors")
        self.vectors: list[Vector] = []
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
        self.patterns = patterns_of(self.vectors, nests)

    def _in_columns_of(self, gram: Gram, turns: list[Any], vector: Vector) -> Any:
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

    def inverse_form(self, by_view: list[Intervals]) -> Intervals:
        """z′Cz, for vectors z in the range, each as levels × columns for every centred view.

        C is the inverse of G + FF′. F has a unit vector for each null vector that ends in Z, and
        for the others, as many directions of X as floats find to be left without information.
        """
        layout = Layout(self.sums, [view.term for view in self.views])
        gram = self._filled(gram_matrix(self.sums, layout))
        gram = gram.in_bases([exactly(view.basis) for view in self.views])
        vectors = layout.vectors(self._uncentred(by_view))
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

    def _uncentred(self, by_view: list[Intervals]) -> list[Intervals]:
        """Z′u for the same u: each slot gains T′z_parent/n. The empty slots then hold 0."""
        by_view = list(by_view)
        for nest in reversed(self.nests):
            slots = nest.slot_of
            means = product(
                rounded_matrix(nest.mixing.transpose() / nest.count), by_view[nest.parent]
            )
            by_view[nest.child] = by_view[nest.child][slots] + means[slots // nest.count]
        return by_view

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


def _complement(matrix: Intervals, count: int) -> Intervals:
    factor = whitened(matrix[count:, :count], matrix[:count, :count])
    return matrix[count:, count:] - squared(factor)
