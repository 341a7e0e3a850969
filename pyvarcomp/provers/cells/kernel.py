"""The exact null vectors of a large, sparse Gram matrix.

It is eliminated once, modulo a small prime p. Columns that are independent there are independent.
Each null vector gains one digit in base p at a time, until its fractions can be recovered (J. D.
Dixon, Numerische Mathematik 40, 1982), and is then checked exactly.
"""

from functools import cached_property, reduce
from operator import add

import numpy as np
from flint import nmod_mat
from numpy.typing import NDArray

from pyvarcomp.exact import digits
from pyvarcomp.exact.digits import Digits, Sparse, reduced, sparse
from pyvarcomp.exact.modular import lift
from pyvarcomp.provers.proof import Deadline

Vector = dict[int, int]

_LENGTHS = 1, 3, 6, 12, 24, 48, 96, 200  # in digits, at which fractions are sought
_FEW_COLUMNS = 60  # these are quicker as one dense block


class UnluckyPrimeError(Exception):
    """The prime divides a pivot that is not 0."""


class _Diagonal:
    """Columns that do not meet each other. `ratios` has their rows over their pivots."""

    def __init__(self, rest: Sparse, columns: NDArray, prime: int) -> None:
        pivots, self._prime = rest.diagonal()[columns], prime
        self.pivots, self.dependent = columns[pivots != 0], columns[pivots == 0]
        distinct, which = np.unique(pivots[pivots != 0], return_inverse=True)
        inverses = np.array([pow(pivot, -1, prime) for pivot in distinct.tolist()], np.int64)
        self._inverse = sparse(inverses[which], self.pivots, self.pivots, rest.shape)
        self.ratios = self.solve(rest)
        self.ratios.data[np.isin(self.ratios.indices, columns, kind="table")] = 0

    def solve(self, right: Sparse) -> Sparse:
        return reduced(self._inverse @ right, self._prime)


class _Dense:
    """The same for any columns. A symmetric matrix is regular on a basis of its columns."""

    def __init__(self, rest: Sparse, columns: NDArray, prime: int) -> None:
        rows, self._prime = rest[columns], prime
        met = np.r_[columns, np.setdiff1d(rows.indices, columns)]
        self._block = rows[:, met].toarray()
        echelon, rank = _as_flint(self._block, prime).rref()
        own: list[int] = []
        for column in range(len(columns)):
            if len(own) < rank and echelon[len(own), column] != 0:
                own.append(column)
        if len(own) < rank:
            raise UnluckyPrimeError
        self._own, others = np.array(own, int), np.delete(np.arange(len(met)), own)
        self.pivots, self.dependent = columns[self._own], np.delete(columns, own)
        ratios = [int(echelon[i, j]) for i in range(len(own)) for j in others.tolist()]
        self.ratios = self._placed(np.array(ratios, np.int64), met[others], rest.shape)

    def solve(self, right: Sparse) -> Sparse:
        rows = right[self.pivots]
        if not len(used := np.unique(rows.indices)):
            return right * 0
        solved = self._inverse * _as_flint(rows[:, used].toarray(), self._prime)
        return self._placed(np.array(list(map(int, solved.entries()))), used, right.shape)

    @cached_property
    def _inverse(self) -> nmod_mat:
        try:
            return _as_flint(self._block[np.ix_(self._own, self._own)], self._prime).inv()
        except ZeroDivisionError:
            raise UnluckyPrimeError from None

    def _placed(self, values: NDArray, columns: NDArray, shape: tuple[int, int]) -> Sparse:
        rows = self.pivots.repeat(len(columns))
        return sparse(values, rows, np.tile(columns, len(self.pivots)), shape)


def _as_flint(values: NDArray, prime: int) -> nmod_mat:
    return nmod_mat(*values.shape, values.ravel().tolist(), prime)


class Kernel:
    """Of the families' columns. The last family is X and y.

    `parts` labels the columns: but for those with the last label, no two labels meet.
    """

    def __init__(
        self, gram: Digits, prime: int, families: list[NDArray], parts: NDArray, deadline: Deadline
    ) -> None:
        self._prime, self._deadline, self._size = prime, deadline, len(parts)
        self._is_left = is_left = np.zeros(self._size, bool)
        is_left[np.concatenate(families)] = True
        self._gram = [_kept(digit, is_left, is_left) for digit in gram]
        self._stages: list[_Diagonal | _Dense] = []
        self._rest = reduced(self._gram[0].copy(), prime)
        for columns in families[:-1]:
            if is_left.sum() <= _FEW_COLUMNS or not _is_diagonal(self._rest, columns):
                break
            self._eliminate(_Diagonal, columns)
        labels = np.unique(parts[is_left])
        for label in labels[:-1] if len(labels) > 2 else ():
            self._eliminate(_Dense, np.flatnonzero(is_left & (parts == label)))
        self._eliminate(_Dense, np.flatnonzero(is_left))

    def _eliminate(self, kind: type[_Diagonal | _Dense], columns: NDArray) -> None:
        rest, is_left = self._rest, self._is_left
        self._deadline.check(50 * rest.nnz + (kind is _Dense) * len(columns) ** 3 / 4)
        self._stages.append(stage := kind(rest, columns, self._prime))
        is_left[columns] = False
        if is_left.any():
            taken = _kept(rest, is_left, ~is_left) @ _kept(stage.ratios, ~is_left, is_left)
            self._rest = reduced(_kept(rest, is_left, is_left) - taken, self._prime)

    def null_vectors(self) -> list[Vector] | None:
        """One for each dependent column, ending there. None if they are too long to recover."""
        ends = np.sort(np.concatenate([stage.dependent for stage in self._stages]))
        found: dict[int, Vector] = {}
        carry = digits.zeros(self._size, len(ends))
        digit = self._completed(sparse(np.ones(len(ends)), ends, np.arange(len(ends)), carry.shape))
        known, waiting = [digit], np.arange(len(ends))
        while len(waiting):
            self._deadline.check(sum(each.nnz for each in (*self._gram, *known)) * 20)
            if len(known) in _LENGTHS:
                vectors = self._recovered(known)
                found.update((int(waiting[i]), vector) for i, vector in vectors.items())
                if len(vectors) == len(waiting):
                    break
                if len(known) == _LENGTHS[-1]:
                    return None
                kept = np.delete(np.arange(len(waiting)), list(vectors))
                waiting, carry, known = waiting[kept], carry[:, kept], [x[:, kept] for x in known]
            carry = digits.product_at(len(known) - 1, self._gram, known, carry)
            carry.data, remainders = np.divmod(carry.data, self._prime)
            if remainders.any():
                raise UnluckyPrimeError
            ahead = digits.product_at(len(known), self._gram, known, carry)
            known.append(self._solved(reduced(-ahead, self._prime)))
        if any(max(found[i]) != end for i, end in enumerate(ends.tolist())):
            raise UnluckyPrimeError
        return [found[i] for i in range(len(ends))]

    def _solved(self, right: Sparse) -> Sparse:
        """Modulo the prime, and 0 at the dependent columns."""
        solution = right * 0
        for stage in self._stages:
            solution = solution + stage.solve(right)
            right = reduced(right - stage.ratios.T @ right, self._prime)
        return self._completed(solution)

    def _completed(self, vectors: Sparse) -> Sparse:
        for stage in reversed(self._stages):
            vectors = reduced(vectors - stage.ratios @ vectors, self._prime)
        return vectors

    def _recovered(self, known: Digits) -> dict[int, Vector]:
        """Those vectors whose simplest fractions are exactly null, by their position."""
        prime = self._prime
        columns, rows = reduce(add, known).T.tocsr().nonzero()
        residues = digits.joined([np.ravel(digit[rows, columns]) for digit in known], prime)
        cuts = np.flatnonzero(np.diff(columns)) + 1
        pairs = zip(np.split(rows, cuts), np.split(residues, cuts), strict=True)
        lifted = (
            lift(dict(zip(a.tolist(), b, strict=True)), prime ** len(known)) for a, b in pairs
        )
        vectors = {i: dict(sorted(vector.items())) for i, vector in enumerate(lifted) if vector}
        if not vectors:
            return {}
        entries = [(row, i, x) for i, vector in vectors.items() for row, x in vector.items()]
        rows, columns, values = (np.array(side, object) for side in zip(*entries, strict=True))
        exact = [sparse(d, rows, columns, known[0].shape) for d in digits.digits_of(values, prime)]
        is_null = digits.vanishing_columns(self._gram, exact, prime)
        return {i: vector for i, vector in vectors.items() if is_null[i]}


def _kept(matrix: Sparse, rows: NDArray, columns: NDArray) -> Sparse:
    """With 0 outside these rows and columns."""
    kept = matrix.copy()
    kept.data *= rows.repeat(np.diff(kept.indptr)) & columns[kept.indices]
    kept.eliminate_zeros()
    return kept


def _is_diagonal(matrix: Sparse, columns: NDArray) -> bool:
    block = matrix[own := slice(columns[0], columns[-1] + 1), own]
    return bool(block.nnz == np.count_nonzero(block.diagonal()))
