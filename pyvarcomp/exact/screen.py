"""A quick pass for the columns that a span and the columns before them nearly reproduce."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.exact.noise import MAX_CHANGE, Column
from pyvarcomp.exact.projection import Block, Check, RandomSpan

_NEAR = 4 * MAX_CHANGE
_LOST = 2.0**-34  # a column with less than this left over explains no later one
_SHARES = (2.0**-26, 2.0**-52)  # of a column: first the regressors that plainly matter, then all
_CHUNK_ROWS = 2**14
_SAMPLE_ROWS = 2**11


class Screen:
    def __init__(self, columns: Sequence[Column], span: RandomSpan) -> None:
        self.columns, self.span = list(columns), span
        self._near: dict[Column, Floats] = {}  # its coordinates along the columns kept before it
        self._kept: list[Column] = []
        lengths = np.array([column.length or 1 for column in columns])
        rest = span.remainders([column.values for column in columns])
        gram = rest @ rest.T / np.outer(lengths, lengths)
        is_left = gram.diagonal() > _LOST**2
        if _is_clearly_independent(gram[np.ix_(is_left, is_left)]):
            self._near = {
                c: np.zeros(0) for c, left in zip(columns, is_left, strict=True) if not left
            }
            # A column that is all but a constant, such as 1e12 + x, needs its other regressors.
            is_gone = gram.diagonal()[~is_left] < 2.0**-100
            if all(c.is_short or gone for c, gone in zip(self._near, is_gone, strict=True)):
                return
        self._orthogonalise(self._triangle(rest).T / lengths[:, None])

    def is_near(self, column: Column) -> bool:
        return column in self._near

    def supports(self, column: Column) -> Iterator[list[Column]]:
        """Sets of earlier columns that may explain this one; none, if it is not near."""
        if (along := self._near.get(column)) is None:
            return
        shares = along
        if size := len(along):
            from scipy.linalg import solve_triangular

            shares = np.abs(solve_triangular(self._upper[:size, :size], along))
        for support in dict.fromkeys(tuple(np.flatnonzero(shares > least)) for least in _SHARES):
            yield [self._kept[k] for k in support]

    def _triangle(self, rest: Floats) -> Floats:
        """R of the QR factorisation: few rows, and the same lengths and angles."""
        triangle = np.empty((0, len(rest)))
        step = max(2 * len(rest), _CHUNK_ROWS // len(rest))
        for start in range(0, rest.shape[1], step):
            self.span.check()
            chunk = rest[:, start : start + step].T
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, chunk]), mode="r"))
        return triangle

    def _orthogonalise(self, vectors: Floats) -> None:
        basis, self._upper = np.zeros(vectors.shape), np.zeros((len(vectors), len(vectors)))
        for index, (column, vector) in enumerate(zip(self.columns, vectors, strict=True)):
            self.span.check()
            size = len(self._kept)
            spanned, rest, along = basis[:size, : index + 1], vector[: index + 1], np.zeros(size)
            for _ in range(2):  # the second pass removes what cancellation left
                more = spanned @ rest
                rest, along = rest - more @ spanned, along + more
            length = np.linalg.norm(rest)
            if length <= _NEAR:
                self._near[column] = along
            if length > _LOST:
                basis[size, : len(rest)] = rest / length
                self._upper[: size + 1, size] = [*along, length]
                self._kept.append(column)


def suspects(columns: Sequence[Column], block: Block, check: Check) -> list[Column]:
    """A dependence holds in every row, so the rows of a few levels can clear most columns."""
    levels = math.ceil(block.levels * (_SAMPLE_ROWS + 4 * len(columns)) / len(block.codes))
    if 2 * levels > block.levels:
        return list(columns)
    rows = np.flatnonzero(block.codes < levels)

    def sampled(column: Column) -> Column:
        operands = tuple(map(sampled, column.operands))
        return replace(column, values=column.values[rows], operands=operands)

    few = Block(block.terms, block.codes[rows], levels, tuple(map(sampled, block.columns)))
    screen = Screen(list(map(sampled, columns)), RandomSpan([few], check))
    return [c for c, sample in zip(columns, screen.columns, strict=True) if screen.is_near(sample)]


def _is_clearly_independent(gram: Floats) -> bool:
    """Cross-products are much faster than QR, but lose half the digits: hence the margin."""
    try:
        np.linalg.cholesky(gram - np.diag(_NEAR**2 + 1e-9 * gram.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True
