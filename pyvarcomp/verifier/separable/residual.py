"""r² ≥ constant + Σ g²/(w + T) over some directions, with T = t/(1 − ut).

For orthonormal directions S in each term, and any v, r² is at least the least over the effects of

    |y − Xβ − Zb|² + Σ u|b|² + 2v′S′b − Σ Tv².

That is a quadratic in v, whose curvature the poles w must exceed.
"""

from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq, fmpq_mat

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.intervals import Intervals, numbers
from pyvarcomp.verifier.matrices import exactly, whitener
from pyvarcomp.verifier.separable.dense import Dense
from pyvarcomp.verifier.separable.matrices import below, departure, eliminated, times
from pyvarcomp.verifier.separable.step import Step


class Parted(NamedTuple):
    at_corner: Intervals  # r² there, which is below r² in the box
    constants: Intervals  # one for each tangent
    squares: Any  # below g²; a row for each tangent


def residual_bound(dense: Dense, step: Step) -> Parted:
    """For E ⪰ 0 and each tangent v₀, v′Ev ≥ 2v′Ev₀ − v₀′Ev₀."""
    reduced = _reduced(dense, step)
    excess = exactly(np.diag(step.poles)) + reduced[1:, 1:]
    departure(excess, whitener(excess.mid.T))
    pulls = times(step.tangents, excess)
    slopes = reduced[0, 1:] + pulls
    constants = reduced[0, 0] - (exactly(step.tangents) * pulls).sum(1)
    return Parted(reduced[0, 0], constants, np.maximum(below(slopes * slopes), 0))


def _reduced(dense: Dense, step: Step) -> Intervals:
    """The quadratic in (1, v). The effects are measured from the centre.

    A relation among terms with u = 0 changes neither the fit nor S′b, so its pivot is left out.
    """
    gauge, response = dense.gauge(step.precisions == 0), len(dense.matrix) - 1
    size, random = len(dense.matrix) + len(step.owners), np.arange(dense.random)
    matrix = exactly(np.zeros((size, size)))
    matrix[: response + 1, : response + 1] = dense.matrix
    matrix.mid[response, :response] *= -1
    penalty, centre = exactly(step.precisions[dense.term_of]), dense.centre[random]
    matrix[random, random] = matrix[random, random] + penalty
    pull = penalty * exactly(centre)
    matrix[response, random] = matrix[response, random] + pull
    matrix[response, response] = matrix[response, response] + times(centre, pull)
    row = response + 1
    for term, listed in enumerate(step.directions):
        columns = random[dense.term_of == term]
        for direction in _orthonormal(listed, gauge.parts[term]):
            matrix[row, columns], matrix[row, response] = (
                direction,
                times(centre[columns], direction),
            )
            row += 1
    matrix = Intervals(*(np.tril(x) + np.tril(x, -1).T for x in (matrix.mid, matrix.rad)))
    kept = np.setdiff1d(np.arange(size), gauge.pivots)
    return eliminated(matrix[np.ix_(kept, kept)], response - len(gauge.pivots))[1]


def _orthonormal(listed: list[list[int]], normals: list[list[fmpq]]) -> list[Intervals]:
    """Gram and Schmidt's process, exactly, after the normals."""
    found: list[fmpq_mat] = []
    if listed and normals:
        rows, across = fmpq_mat(listed), fmpq_mat(normals)
        weights = (across * across.transpose()).solve(across * rows.transpose())
        listed = (rows - weights.transpose() * across).tolist()
    for entries in listed:
        vector = fmpq_mat([entries])
        for other in found:
            vector -= other * (_dot(vector, other) / _dot(other, other))
        require(_dot(vector, vector) > 0, "its directions are dependent")
        found.append(vector)
    lengths = [arb(_dot(vector, vector)).sqrt() for vector in found]
    return [
        numbers(np.array([entry / length for entry in vector.entries()], object), quickly=True)
        for vector, length in zip(found, lengths, strict=True)
    ]


def _dot(left: fmpq_mat, right: fmpq_mat) -> fmpq:
    return (left * right.transpose())[0, 0]
