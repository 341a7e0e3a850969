"""D is at least its value at the anchor, plus what each ratio's move adds in two chains.

D is submodular, so the rises and the falls can be taken apart, and each is at its worst once the
terms before it in its chain have moved as far as they can.
"""

from typing import Any

import numpy as np

from pyvarcomp.verifier.intervals import Intervals, log
from pyvarcomp.verifier.matrices import exactly, negated
from pyvarcomp.verifier.separable.dense import Dense
from pyvarcomp.verifier.separable.matrices import below, eliminated, pivot_eigenvalues
from pyvarcomp.verifier.separable.step import Step


def determinant_bound(dense: Dense, step: Step) -> tuple[Intervals, Any]:
    """The value, and terms × points. At infinity, a rise adds as much as at the point before."""
    ratios = step.anchor[dense.term_of]
    moved = np.flatnonzero(ratios)
    leading = np.concatenate([moved, dense.fixed[: dense.problem.reml * len(dense.fixed)]])
    every = np.concatenate([leading, np.arange(dense.random)])
    matrix, diagonal = dense.matrix[np.ix_(every, every)], np.diag_indices(len(moved))
    matrix[diagonal] = matrix[diagonal] + exactly(1) / exactly(ratios[moved])
    value, information = eliminated(matrix, len(leading))
    value = value + log(exactly(ratios[moved])).sum(0)

    points = step.points.copy()
    is_infinite = np.isinf(points[:, -1])
    points[is_infinite, -1] = points[is_infinite, -2]
    anchor, middle = exactly(step.anchor[:, None]), step.middle
    downward, upward = (
        anchor - exactly(points[:, :middle]),
        exactly(points[:, middle + 1 :]) - anchor,
    )
    opposite = negated(information)
    falls = _chain(dense, opposite, step.falling, downward, _inverses(downward[:, 0]), [])
    precisions = np.where(is_infinite, 0, _inverses(upward[:, -1]))
    dropped = dense.gauge(step.precisions == 0).pivots  # without some columns D rises less
    rises = _chain(dense, information, step.rising, upward, precisions, dropped, least_slope=0)
    return value, np.column_stack([falls, np.zeros(len(points)), rises])


def _inverses(lengths: Intervals) -> Any:
    """p with 1/p at least the length."""
    return np.maximum(below(exactly(1) / lengths), 0)


def _chain(
    dense: Dense,
    signed: Intervals,
    order: list[int],
    moves: Intervals,
    precisions: Any,
    dropped: list[int],
    least_slope: float = -np.inf,
) -> Any:
    """Σ log(1 + move·(κ − p)), over the eigenvalues κ of each pivot block of p ± M."""
    added = np.zeros(moves.mid.shape)
    blocks = {a: np.setdiff1d(np.flatnonzero(dense.term_of == a), dropped) for a in order}
    blocks = {term: block for term, block in blocks.items() if len(block)}
    if blocks:
        columns = np.concatenate(list(blocks.values()))
        matrix = signed[np.ix_(columns, columns)]
        matrix = matrix + exactly(np.diag(precisions[dense.term_of[columns]]))
        eigenvalues = pivot_eigenvalues(matrix, list(map(len, blocks.values())))
        for term, values in zip(blocks, eigenvalues, strict=True):
            slopes = np.maximum(below(exactly(values) - exactly(precisions[term])), least_slope)
            added[term] = below(log(exactly(1) + moves[term][:, None] * exactly(slopes)).sum(1))
    return added
