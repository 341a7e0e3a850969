"""A positive lower bound on r²∞. Floats guess W₀'s null vectors, and integers confirm them."""

import math
from fractions import Fraction

import numpy as np
from flint import arb

from pyvarcomp.design import Floats
from pyvarcomp.numerics.ball_arrays import spectral_bound
from pyvarcomp.provers.one_ratio.doubles.scaled import Scaled, TooCoarseError

Vector = dict[int, int]

_NEGLIGIBLE = 1e-7
_LARGEST_DENOMINATOR = 10**6


def null_vectors(scaled: Scaled) -> list[Vector]:
    """One for each column of X that Z and earlier columns span. Each ends at that column."""
    within = scaled.within.mid[:-1, :-1]
    shift = 1e-13 * (10 + len(within)) * np.eye(len(within))
    is_spanned = np.linalg.cholesky(within + shift).diagonal() ** 2 < _NEGLIGIBLE * len(within)
    kept, spanned = np.flatnonzero(~is_spanned), np.flatnonzero(is_spanned)
    mixes = np.linalg.solve(within[np.ix_(kept, kept)], within[np.ix_(kept, spanned)])
    vectors = []
    for column, mix in zip(spanned.tolist(), mixes.T, strict=True):
        used = (np.abs(mix) > _NEGLIGIBLE) & (kept < column)
        entries = np.ldexp(-mix[used], scaled.powers[column] - scaled.powers[kept[used]])
        vectors.append(_whole([*kept[used].tolist(), column], np.r_[entries, 1.0]))
        if not _is_null(scaled, vectors[-1]):
            raise TooCoarseError
    return vectors


def least_residual(scaled: Scaled, vectors: list[Vector]) -> arb:
    """The null vectors let their columns go, and the last pivot of the rest is r²∞.

    Entries are below 2, so a Cholesky factor's square errs by less than size²·2⁻⁴⁹ in norm. After a
    larger downward shift it lies below W₀, and so does its last pivot.
    """
    kept = np.setdiff1d(np.arange(len(scaled.within)), list(map(max, vectors)))
    within = scaled.within[np.ix_(kept, kept)]
    shift = 4 * spectral_bound(within - within.mid) + (len(kept) + 1) ** 2 * 2.0**-47
    return arb(np.linalg.cholesky(within.mid - shift * np.eye(len(kept)))[-1, -1]) ** 2


def _whole(columns: list[int], entries: Floats) -> Vector:
    fractions = [Fraction(x).limit_denominator(_LARGEST_DENOMINATOR) for x in entries.tolist()]
    common = math.lcm(*(each.denominator for each in fractions))
    return {i: int(each * common) for i, each in zip(columns, fractions, strict=True) if each}


def _is_null(scaled: Scaled, vector: Vector) -> bool:
    """W₀ ⪰ 0, so v′T′WTv ≥ Σ (s′v)²/n ≥ Σ ⌊(s′v)²/n⌋, and equal ends give W₀v = 0."""
    columns, entries = list(vector), np.array(list(vector.values()), object)
    total = entries @ scaled.statistics.data[np.ix_(columns, columns)] @ entries
    sums = scaled.exact_sums[:, columns] @ entries
    return bool(total == (sums * sums // scaled.exact_sizes).sum())
