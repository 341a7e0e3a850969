"""tr (MΔ)², as a quadratic form in the entries of the terms' δ."""

from collections.abc import Iterator
from itertools import product as pairs

from pyvarcomp.verifier.bordered.layout import MAX_NUMBERS
from pyvarcomp.verifier.bordered.matrix import stacked
from pyvarcomp.verifier.bordered.model import Information
from pyvarcomp.verifier.claims import whole
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import permuted, product, reshaped, squared, transposed


def squared_trace(information: Information) -> Iterator[tuple[int, int, Intervals]]:
    """For each pair of terms, T with tr(M·Δₐ·M·Δ_b) = Σ δₐ[i, j]·T[i, j, c, d]·δ_b[c, d].

    T sums M[(l, i), (m, c)]·M[(l, j), (m, d)] over the levels l and m. Every term has all its
    levels, so there is one pile.
    """
    bordered, factor = information.bordered, information.factor
    layout = bordered.layout
    ((pile, block, _),) = bordered.piles()
    within = _within_pile(
        block, reshaped(factor[pile.rows], pile.count, pile.width, factor.mid.shape[1])
    )
    for (a, rows), (b, columns) in pairs(pile.slots.items(), repeat=2):
        yield a, b, within[rows, rows, columns, columns]
    own = factor[layout.leading : layout.leading + layout.random]
    dense = bordered.dense_columns()[:, : layout.random] - product(factor, transposed(own))
    for b, columns in layout.rest.items():
        for a, places in enumerate(layout.places):
            shape = *places.shape, *layout.places[b].shape
            tensor = _summed(reshaped(dense[places, columns], *shape))
            yield a, b, tensor
            if a in pile.slots:
                yield b, a, permuted(tensor, 2, 3, 0, 1)


def _summed(matrix: Intervals) -> Intervals:
    """From M as l × i × m × c."""
    rows, i, columns, c = matrix.mid.shape
    flat = reshaped(permuted(matrix, 1, 3, 0, 2), i * c, rows * columns)
    return permuted(reshaped(squared(flat), i, c, i, c), 0, 2, 1, 3)


def _within_pile(blocks: Intervals, factor: Intervals) -> Intervals:
    """Sum as if M were −FF′, by FF′ or by F′F, whichever is smaller; then mend the pairs l = m."""
    count, width, rank = factor.mid.shape
    whole((width * min(count, rank)) ** 2, 0, MAX_NUMBERS, "the entries of the curvature")
    if count < rank:
        low_rank = _summed(reshaped(squared(stacked([factor])), count, width, count, width))
    else:
        small = squared(transposed(reshaped(factor, count, width * rank)))
        flat = permuted(reshaped(small, width, rank, width, rank), 0, 2, 1, 3)
        low_rank = reshaped(squared(reshaped(flat, width**2, rank**2)), *[width] * 4)
    taken = squared(factor)
    return low_rank + _summed((blocks - taken)[:, :, None]) - _summed(taken[:, :, None])
