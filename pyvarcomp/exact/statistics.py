"""The weighted cross-products of [Z X y]: sufficient for every likelihood that we handle."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from flint import fmpz_mat
from numpy.typing import NDArray

from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.mends import Mend


@dataclass(frozen=True)
class Term:
    """A random term, without its data."""

    name: str
    factor: str
    columns: tuple[str, ...]
    levels: int

    @property
    def width(self) -> int:
        return len(self.columns)


@dataclass(frozen=True)
class Model:
    """What the statistics are statistics of."""

    formula: str
    reml: bool
    rows: int
    fixed_names: tuple[str, ...]
    terms: tuple[Term, ...]
    weighted: bool = False
    weights_name: str | None = None
    binary_columns: tuple[str, ...] = ()  # read as doubles; every other column is decimal
    notes: tuple[str, ...] = ()
    rounding: tuple[Mend, ...] = ()  # columns that were moved within their rounding

    @property
    def nu(self) -> int:
        """ν: the rows, less the fixed effects under REML."""
        return self.rows - self.reml * len(self.fixed_names)


@dataclass(frozen=True, eq=False)
class Overlap:
    """Z_a′WZ_b, at the pairs of levels that share a row."""

    levels: NDArray[np.int64]  # pairs × 2, in ascending order
    products: Integers  # pairs × width of a × width of b


@dataclass(frozen=True, eq=False)
class Statistics:
    """With T = [X y] and the offset taken from y. Each integer stands over `denominator`."""

    model: Model
    denominator: int
    data: Integers  # T′WT
    groups: tuple[Integers, ...]  # Z_a′WT: levels × width × columns of T
    overlaps: dict[tuple[int, int], Overlap]  # for each a ≤ b
    log_weights: tuple[float, float] = (0.0, 0.0)  # bounds on Σ log w

    def own(self, term: int) -> Integers:
        """Z_j′WZ_j for each level j of a term."""
        return self.overlaps[term, term].products

    def between(self, a: int, b: int) -> tuple[NDArray, NDArray, Integers]:
        """The levels of a and of b that share a row, and their products."""
        overlap = self.overlaps[min(a, b), max(a, b)]
        first, second = overlap.levels.T
        if a <= b:
            return first, second, overlap.products
        return second, first, overlap.products.transpose(0, 2, 1)

    def of_terms(self, terms: tuple[int, ...]) -> "Statistics":
        """The statistics of the model that has only these terms, which are in rising order."""
        pairs = combinations_with_replacement(enumerate(terms), 2)
        return replace(
            self,
            model=replace(self.model, terms=tuple(self.model.terms[a] for a in terms)),
            groups=tuple(self.groups[a] for a in terms),
            overlaps={(i, j): self.overlaps[a, b] for (i, a), (j, b) in pairs},
        )

    def in_basis(self, terms: list[Integers], data: Integers, scale: int) -> "Statistics":
        """The statistics of Z_a·terms[a]/scale and T·data/scale."""
        return replace(
            self,
            denominator=self.denominator * scale**2,
            data=product(product(self.data, data).T, data),
            groups=tuple(
                basis.T @ product(sums.reshape(-1, len(data)), data).reshape(sums.shape)
                for basis, sums in zip(terms, self.groups, strict=True)
            ),
            overlaps={
                (a, b): Overlap(overlap.levels, terms[a].T @ overlap.products @ terms[b])
                for (a, b), overlap in self.overlaps.items()
            },
        )


def as_matrix(values: Integers) -> fmpz_mat:
    return fmpz_mat(*values.shape, values.ravel().tolist())


def as_array(matrix: fmpz_mat) -> Integers:
    entries = np.array(list(map(int, matrix.entries())), object)
    return entries.reshape(matrix.nrows(), matrix.ncols())


def product(left: Integers, right: Integers) -> Integers:
    """An exact matrix product, by FLINT where that repays the conversions."""
    if len(right) < 6:
        return left @ right
    is_filled = right != 0
    is_mixed = is_filled.sum(axis=0) > 1  # any other column only picks and scales one of `left`
    rows, mixed = is_filled.argmax(axis=0), right[:, is_mixed]
    result = left[:, rows] * right[rows, np.arange(len(rows))]
    is_narrow = mixed.shape[1] < 4
    result[:, is_mixed] = (
        left @ mixed if is_narrow else as_array(as_matrix(left) * as_matrix(mixed))
    )
    return result
