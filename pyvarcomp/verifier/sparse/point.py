"""The model at one Γ = ΛΛ′, accurately enough to show an upper bound.

Let M be the Gram matrix of [ZΛ X y], plus I on the random effects. For any S, the columns
Y = [S; T] have T′[X y]′V⁻¹[X y]T = Y′MY − E′M_Z⁻¹E, where E is the first rows of MY, and M_Z ⪰ I.
Floats choose S so that E is tiny, and T = I but for a last column that takes X's fit from y.
"""

from typing import Any

import numpy as np
from flint import arb

from pyvarcomp.verifier.claims import RejectedError
from pyvarcomp.verifier.intervals import Intervals, numbers
from pyvarcomp.verifier.matrices import exactly, magnitude, product
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.sparse.cholesky import Matrix
from pyvarcomp.verifier.sparse.fixed import fitted_point
from pyvarcomp.verifier.sparse.gram import SparseGram, long_product, slip
from pyvarcomp.verifier.stepwise import Factors

_GRID = 2**60  # T's entries are whole multiples of its inverse


def sparse_point(gram: SparseGram, factors: list[Factors]) -> Point:
    balls = [
        np.array([[x * arb(d).sqrt() for x in v] for v, d in zip(*own, strict=True)], object).T
        for own in factors
    ]
    matrix = Matrix(gram, [root.astype(float) for root in balls], np.ones(gram.size))
    factor = matrix.factor()
    share = 1.1 * matrix.error(factor, 0.0) / matrix.magnitudes if factor else 0.0
    below, above = (matrix.bounding(side, share)[0] for side in (-1, 1))
    if not (factor and below and above):
        raise RejectedError("doubles are too coarse for the point")
    right = matrix.root.T @ gram.border
    effects = factor.solve(-right)
    turn = _taking_the_fit(gram.corner + right.T @ effects)
    effects = effects @ turn

    width = max(gram.problem.widths)
    by_random, by_data = gram.times(_times(matrix.root, exactly(effects), width), turn)
    stray = _times(matrix.root.T, by_random, width) + exactly(effects)  # E
    form = product(exactly(turn.T), by_data) + long_product(effects, stray)
    lengths = np.sqrt((magnitude(stray) ** 2).sum(axis=0))
    taken = 1.001 * np.outer(lengths, lengths)  # at least |E′M_Z⁻¹E|
    square = _precise_form(gram, balls, effects[:, -1], turn[:, -1]) + arb(0, taken[-1, -1])
    information = Intervals.rounded(form.mid, form.rad + taken)
    log_det_v = below.log_determinant().union(above.log_determinant())
    return fitted_point(gram.problem, log_det_v, information, square, turn[:, -1])


def _taking_the_fit(information: Any) -> Any:
    turn = np.eye(len(information))
    try:
        fit = np.linalg.solve(information[:-1, :-1], information[:-1, -1])
    except np.linalg.LinAlgError:
        return turn
    turn[:-1, -1] = -np.rint(np.where(np.abs(fit) < _GRID, fit, 0) * _GRID) / _GRID
    return turn


def _times(root: Any, columns: Intervals, width: int) -> Intervals:
    """By the true Λ, whose entries are within 4𝐮 of the root's."""
    spread = abs(root) @ (slip(width + 4) * np.abs(columns.mid) + columns.rad)
    underflow = 2.0**-1000 * magnitude(columns).sum(axis=0)
    return Intervals.rounded(root @ columns.mid, 1.001 * spread + underflow)


def _precise_form(gram: SparseGram, roots: list[Any], effects: Any, data: Any) -> arb:
    """Y′MY for one column, from the exact statistics: ν multiplies its relative error."""
    exact, spherical = gram.exact, numbers(effects, False)
    x = np.concatenate(
        [
            (roots[a] @ spherical[exact.span_of(a)].reshape(len(roots[a]), -1)).ravel()
            for a in exact.order
        ]
    )
    rows, columns, entries = exact.among_random
    products = x[rows] * x[columns] * entries.numerators
    among = (products.sum() + products[rows != columns].sum()) / arb(entries.denominator)
    whole = np.array([int(entry * _GRID) for entry in data.tolist()], object)
    image = exact.whitened.numerators @ whole
    with_data = 2 * (x @ image[: gram.size]) + arb(whole @ image[gram.size :]) / _GRID
    return among + with_data / (_GRID * exact.whitened.denominator) + spherical @ spherical
