"""Cholesky's method on M = Λ′GΛ + diag(j), with a bound on all of its rounding.

In any order of summation, the computed factor of a matrix M̃ has |R′R − M̃| ≤ γ·|R′||R|, where γ
counts the terms of an entry's sum. And a symmetric E has |x′Ex| ≤ Σ xᵢ²·(|E|w)ᵢ/wᵢ, for any
positive w. If a shift of the diagonal is at least that, R′R lies on the shift's side of M.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from pyvarcomp.verifier.claims import whole
from pyvarcomp.verifier.intervals import ROUNDOFF
from pyvarcomp.verifier.sparse.gram import LARGEST, SparseGram, slip

MAX_DENSE = 8000
_FEW_COLUMNS = 100  # independent parts are gathered until they have this many
_FILLED = 0.1
_UNDERFLOW = 2.0**-300


class _Rows(NamedTuple):
    """Some rows of R. Their own columns are diagonal, as a vector, or upper triangular."""

    columns: Any
    own: Any
    later: Any  # sparse, over the columns of Z that follow a diagonal's
    border: Any  # over X

    def sizes(self) -> "_Rows":
        later = None if self.later is None else abs(self.later)
        return _Rows(self.columns, np.abs(self.own), later, np.abs(self.border))


class Matrix:
    """M, over Z and the first columns of X: as many as `diagonal` has room for.

    Each entry of a term's root may be within 4𝐮 of the true one, relatively. A column that is not
    `kept` is taken as 0.
    """

    def __init__(
        self, gram: SparseGram, roots: Sequence[Any], diagonal: Any, kept: Any = None
    ) -> None:
        self.gram, self.diagonal, size = gram, diagonal, gram.size
        self.root, fixed = gram.on_levels(roots), len(diagonal) - size
        self._kept = np.ones(fixed) if kept is None else kept[size:] * 1.0
        if kept is not None:
            self.root.data *= kept[self.root.indices]
        self._is_in_range = gram.is_in_range and (np.abs(self.root.data) < LARGEST).all()
        turned = self.root.T.tocsr()
        self.random = turned @ gram.random @ self.root
        self.border = (turned @ gram.border[:, :fixed]) * self._kept
        self.corner = gram.corner[:fixed, :fixed] * np.outer(self._kept, self._kept)
        self.magnitudes = np.r_[self.random.diagonal(), self.corner.diagonal()] + np.abs(diagonal)

    def factor(self, shift: Any = 0.0) -> "Factor | None":
        try:
            return Factor(self, self.diagonal + shift) if self._is_in_range else None
        except np.linalg.LinAlgError:
            return None

    def bounding(self, side: int, share: Any) -> tuple["Factor | None", Any]:
        """R with R′R below M if `side` is −1, and above it if 1.

        `share` guesses the shift, relative to M's diagonal. A better guess comes back.
        """
        for _ in range(3):
            shift = share * self.magnitudes
            if (factor := self.factor(side * shift)) is None:
                break
            needed = self.error(factor, shift)
            if (needed <= shift).all():
                return factor, share
            share = np.maximum(share, 1.2 * needed / self.magnitudes)
        return None, 0.0

    def error(self, factor: "Factor", shift: Any) -> Any:
        """e, with |x′(R′R − M − ±shift)x| ≤ Σ eᵢxᵢ²."""
        gram, size, fixed = self.gram, self.gram.size, len(self._kept)
        weights = 1 / np.sqrt(np.clip(self.magnitudes, 1 / LARGEST, LARGEST))
        root, border = abs(self.root), np.abs(gram.border[:, :fixed])
        random, data = root @ weights[:size], self._kept * weights[size:]
        mixed = np.r_[  # |Λ|′|G||Λ|·w
            root.T @ (gram.sizes @ random + border @ data),
            self._kept * (random @ border + np.abs(gram.corner[:fixed, :fixed]) @ data),
        ]
        formed = slip(2 * max(gram.problem.widths) + 10) * mixed / weights
        formed += 4 * ROUNDOFF * (np.abs(self.diagonal) + shift)
        return 1.001 * (formed + factor.rounding(weights) / weights) + _UNDERFLOW


class Factor:
    """R. A family of columns whose levels never meet is eliminated at once, as a sparse product."""

    def __init__(self, matrix: Matrix, diagonal: Any) -> None:
        from scipy import linalg, sparse

        self._size = size = matrix.gram.size
        self._rows: list[_Rows] = []
        added = sparse.csr_array(sparse.dia_array((diagonal[None, :size], [0]), (size, size)))
        rest, border = matrix.random + added, matrix.border
        corner, start = matrix.corner + np.diag(diagonal[size:]), 0
        for count in matrix.gram.families:
            if len(border) <= _FEW_COLUMNS or not _is_diagonal(rest, count):
                break
            own, later = np.sqrt(rest.diagonal()[:count]), rest[:count, count:]
            later.data /= own.repeat(np.diff(later.indptr))
            rows = _Rows(
                slice(start, start := start + count), own, later, border[:count] / own[:, None]
            )
            turned = later.T.tocsr()
            rest = rest[count:, count:] - _square(turned, later)
            border = border[count:] - turned @ rows.border
            corner = corner - rows.border.T @ rows.border
            self._rows.append(rows)
        for part in _independent_parts(rest):
            whole(len(part), 1, MAX_DENSE, "the crossed random effects")
            dense = (rest if len(part) == len(border) else rest[part][:, part]).toarray()
            own = linalg.cholesky(dense.T, overwrite_a=True, check_finite=False)
            rows = _Rows(start + part, own, None, _solved(own, border[part], "T"))
            corner = corner - rows.border.T @ rows.border
            self._rows.append(rows)
        self._corner = np.linalg.cholesky(corner).T if len(corner) else corner
        owns = (rows.own if rows.own.ndim == 1 else rows.own.diagonal() for rows in self._rows)
        self._pivots = np.concatenate([*owns, self._corner.diagonal()])
        if not ((self._pivots > 0) & (self._pivots < np.inf)).all():
            raise np.linalg.LinAlgError

    def log_determinant(self) -> arb:
        """Of R′R. A product of 512 numbers in [½, 1) cannot underflow."""
        fractions, powers = np.frexp(self._pivots)
        products = np.multiply.reduceat(fractions, np.arange(0, len(fractions), 512))
        total = sum(
            (arb(each).log() for each in products.tolist()), int(powers.sum()) * arb(2).log()
        )
        return 2 * (total + arb(0, slip(len(fractions))))

    def rounding(self, weights: Any) -> Any:
        """At least |R′R − M̃|·w. An entry's sum has no more terms than its column of R."""
        size, corner = self._size, np.abs(self._corner)
        total, terms = np.zeros(len(weights)), np.zeros(len(weights))
        total[size:], terms[size:] = corner @ weights[size:] @ corner, len(weights)
        for columns, own, later, border in map(_Rows.sizes, self._rows):
            image = border @ weights[size:]
            if later is None:
                image += own @ weights[columns]
                total[columns] += image @ own
                terms[columns] += len(own)
            else:
                image += own * weights[columns] + later @ weights[columns.stop : size]
                total[columns] += image * own
                total[columns.stop : size] += later.T @ image
                terms[columns.stop : size] += np.bincount(later.indices, minlength=later.shape[1])
            total[size:] += image @ border
        return slip(terms + 1) * total

    def solve(self, right: Any) -> Any:
        """Roughly M⁻¹·right."""
        size, x = self._size, right.copy()
        for columns, own, later, border in self._rows:
            x[columns] = _solved(own, x[columns], "T")
            x[size:] -= border.T @ x[columns]
            if later is not None:
                x[columns.stop : size] -= later.T @ x[columns]
        x[size:] = _solved(self._corner, _solved(self._corner, x[size:], "T"), "N")
        for columns, own, later, border in reversed(self._rows):
            known = x[columns] - border @ x[size:]
            if later is not None:
                known -= later @ x[columns.stop : size]
            x[columns] = _solved(own, known, "N")
        return x


def _square(turned: Any, rows: Any) -> Any:
    """rows′·rows, by BLAS where they are mostly filled."""
    if rows.nnz <= _FILLED * rows.shape[0] * rows.shape[1]:
        return turned @ rows
    dense = rows.toarray()
    return type(rows)(dense.T @ dense)


def _solved(upper: Any, right: Any, transpose: str) -> Any:
    from scipy.linalg import solve_triangular

    if not right.size:
        return right
    if upper.ndim == 1:
        return right / upper[:, None]
    return solve_triangular(upper, right, transpose, check_finite=False)


def _is_diagonal(matrix: Any, count: int) -> bool:
    """Is the leading block?"""
    columns = matrix.indices[: matrix.indptr[count]]
    rows = np.arange(count).repeat(np.diff(matrix.indptr[: count + 1]))
    return bool(((columns >= count) | (columns == rows)).all())


def _independent_parts(matrix: Any) -> Iterator[Any]:
    """Sets of columns, each in order, that meet no other."""
    from scipy.sparse.csgraph import connected_components

    size = matrix.shape[0]
    if size <= _FEW_COLUMNS or 2 * np.diff(matrix.indptr).max() > size:
        return iter([np.arange(size)] if size else [])
    graph = matrix.copy()  # SciPy 1.11 takes only 32-bit indices here
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    labels = connected_components(graph, directed=False)[1]
    counts = np.bincount(labels)
    parts = ((counts.cumsum() - counts) // _FEW_COLUMNS)[labels]
    return (np.flatnonzero(parts == part) for part in np.unique(parts))
