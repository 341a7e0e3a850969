"""The criterion and the fixed effects in doubles, for any number of columns of X.

Let A = X′V⁻¹X for the whitened X. Floats choose a triangular C, and intervals show C′AC = I + E
with ‖E‖ ≤ ε < ½. Then log det(I + E) is within ‖E‖²_F of tr E, and A⁻¹ within 1 ± 2ε of CC′.
"""

from typing import Any

import numpy as np
from flint import arb, arb_mat

from pyvarcomp.numerics.precision import precision
from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import Intervals, as_balls, numbers
from pyvarcomp.verifier.matrices import (
    as_ball,
    congruent,
    exactly,
    identity,
    magnitude,
    product,
    total,
    whitener,
)
from pyvarcomp.verifier.point import Point
from pyvarcomp.verifier.problem import Problem


def fitted_point(
    problem: Problem, log_det_v: arb, information: Intervals, square: arb, weights: Any
) -> Point:
    """`information` is [X e]′V⁻¹[X e] and `square` is e′V⁻¹e, for e = [X y]·weights, all whitened.

    The weights nearly fit y, so that X′V⁻¹e is tiny: β̂ is only that far from theirs.
    """
    basis, size, block = problem.whitened.basis, problem.fixed, information[:-1, :-1]
    rows = np.array(basis.tolist(), object)
    units, scale, root = rows.diagonal()[:-1], basis[size, size], whitener(block.mid)
    excess = congruent(block, exactly(root)) - identity(size)  # E
    error = _length(excess)
    require(error < 0.5, "doubles are too coarse for the fixed effects")
    determinant = as_ball(excess[np.diag_indices(size)].sum(0)) + arb(0, (error**2).upper())
    determinant -= 2 * sum((x.log() for x in units * root.diagonal()), arb(0))

    stray = (2 * _length(product(information[-1:, :-1], exactly(root))) / scale).upper()
    residual = square / scale**2 + arb(0, (stray**2).upper())
    leading = Intervals.rounded(shape := (rows[:-1, :-1] / units[:, None]).astype(float), 0.0)
    leading.rad += 2.0**-50 * np.abs(shape)
    roots = product(leading, exactly(root))
    variances = as_balls((roots * roots).sum(1)) * units**2 * arb(1, (2 * error).upper())
    centre = (basis * arb_mat(size + 1, 1, weights.tolist()) / -scale).entries()[:-1]

    def distance(other: list[arb]) -> arb:
        """In whitened terms, `other` is basis⁻¹·(other, −1)·scale, and the centre is −weights."""
        whitened = _solved(rows, np.array([*other, arb(-1)], object))[:-1] * scale
        step = numbers(whitened + weights[:-1], True)[:, None]
        length = as_ball(congruent(block, step)[0, 0]).nonnegative_part().sqrt() / scale
        return (length := length + arb(0, stray)) * length

    return Point(
        problem.criterion(log_det_v + (determinant if problem.reml else 0), residual),
        residual,
        [x + arb(0, (stray * v.sqrt()).upper()) for x, v in zip(centre, variances, strict=True)],
        list(variances),
        distance,
    )


def _length(values: Intervals) -> arb:
    """At least the Frobenius norm."""
    sizes = exactly(magnitude(values))
    return as_ball(total(sizes * sizes)).upper().sqrt().upper()


def _solved(upper: Any, right: Any) -> Any:
    """Radii can double at each step of back substitution, so it takes more bits."""
    solution = right.copy()
    with precision(256 + 4 * len(right)):
        for i in reversed(range(len(right))):
            solution[i] /= upper[i, i]
            solution[:i] -= upper[:i, i] * solution[i]
    return solution
