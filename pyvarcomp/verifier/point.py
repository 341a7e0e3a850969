"""The model at one Γ, which every kind of proof can evaluate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from flint import arb, arb_mat, fmpq_mat

from pyvarcomp.verifier.problem import Problem


@dataclass(frozen=True)
class Point:
    criterion: arb
    residual: arb  # r²
    effects: list[arb]  # β̂
    effect_variances: list[arb]  # the diagonal of (X′V⁻¹X)⁻¹
    distance: Callable[[list[arb]], arb]  # from β to (β − β̂)′X′V⁻¹X(β − β̂)


class Kind(Protocol):
    def check(self) -> tuple[str, list[str]]:
        """Check the lower bound. The status is "bounded" if it only depends on the bounds' gap."""

    def at(self, covariances: list[fmpq_mat], quickly: bool) -> Point: ...


def point_from(
    problem: Problem, log_det_v: arb, matrix: arb_mat, basis: arb_mat | None = None
) -> Point:
    """From G = T′V⁻¹T, where T is [X y] times an upper-triangular `basis`.

    X′V⁻¹X is the leading block of G, and r² its last Schur complement.
    """
    p = problem.fixed
    information, cross, square = _blocks(matrix)
    inverse = information.inv(nonstop=True)
    effects = solution = inverse * cross
    residual = square - _dot(cross, solution)
    determinant = information.det()
    if basis is not None:
        leading, shift, scale = _blocks(basis)
        effects, residual = (leading * solution - shift) / scale, residual / scale**2
        inverse = leading * inverse * leading.transpose()
        determinant /= math.prod(leading[i, i] ** 2 for i in range(p))

    def distance(other: list[arb]) -> arb:
        difference = arb_mat(p, 1, other)
        if basis is None:
            difference -= solution
        else:
            difference = leading.solve(difference + shift / scale, nonstop=True) - solution / scale
        return _dot(difference, information * difference)

    criterion = problem.criterion(log_det_v + (determinant.log() if problem.reml else 0), residual)
    return Point(
        criterion, residual, effects.entries(), [inverse[i, i] for i in range(p)], distance
    )


def _blocks(matrix: arb_mat) -> tuple[arb_mat, arb_mat, arb]:
    """The leading block, the column beside it, and the last entry."""
    *rows, last = matrix.tolist()
    leading = arb_mat(len(rows), len(rows), [entry for row in rows for entry in row[:-1]])
    return leading, arb_mat(len(rows), 1, [row[-1] for row in rows]), last[-1]


def _dot(left: arb_mat, right: arb_mat) -> arb:
    return sum((a * b for a, b in zip(left.entries(), right.entries(), strict=True)), arb(0))
