"""The variance ratios and correlations that a picture has an axis for.

A point is a root Λ of each term's Γ = ΛΛ′, with a row for each of the term's columns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.exact.statistics import Model
from pyvarcomp.present.printable import printable

Roots = list[Floats]


@dataclass(frozen=True)
class Parameter:
    term: int
    rows: tuple[int, ...]  # one for a variance ratio, two for a correlation
    label: tuple[str, str]  # what it is, and of what

    @property
    def is_correlation(self) -> bool:
        return len(self.rows) == 2

    def at(self, roots: Roots) -> float | None:
        """None for a correlation with something that does not vary."""
        rows = roots[self.term][list(self.rows)]
        if not self.is_correlation:
            return float(rows[0] @ rows[0])
        lengths = math.prod(np.linalg.norm(rows, axis=1))
        return float(np.clip(rows[0] @ rows[1] / lengths, -1, 1)) if lengths else None

    def order(self, width: int) -> list[int]:
        return [*self.rows, *(row for row in range(width) if row not in self.rows)]

    def set_to(self, value: float, roots: Roots) -> Roots:
        """The point with this one row stretched or turned. Its root is triangular in `order`."""
        root = roots[self.term].copy()
        order = self.order(len(root))
        upper = np.linalg.qr(root[order].T).R
        root[order] = upper.T * np.where(upper.diagonal() < 0, -1, 1)
        row = root[self.rows[-1]]
        if self.is_correlation:
            row[:2] = np.linalg.norm(row) * _direction(value)
        else:
            row[0] = math.sqrt(value)
        return [*roots[: self.term], root, *roots[self.term + 1 :]]

    def ways_to(self, value: float, roots: Roots) -> list[Roots]:
        """`set_to`, and the whole block scaled, which keeps to the valley of an uncentred slope."""
        ways = [roots]
        if not self.is_correlation and len(roots[self.term]) > 1 and (now := self.at(roots)):
            scaled = roots[self.term] * math.sqrt(value / now)
            ways.append([*roots[: self.term], scaled, *roots[self.term + 1 :]])
        return [self.set_to(value, way) for way in ways]

    def free_moves(self, value: float, width: int) -> tuple[Floats, int]:
        """The changes to the root of `set_to` that keep `value`: moves × width × width.

        The count that follows is of the first moves, which stretch a row. They must not reverse it.
        """
        moves = triangular_moves(self.order(width), len(self.rows))
        if not self.is_correlation:
            return moves, 0
        stretches = np.zeros((2, width, width))
        stretches[0, self.rows[0], 0] = 1
        stretches[1, self.rows[1], :2] = _direction(value)
        return np.concatenate([stretches, moves]), 2


def _direction(correlation: float) -> Floats:
    return np.array([correlation, math.sqrt(1 - correlation**2)])


def triangular_moves(order: Sequence[int], skipped: int = 0) -> Floats:
    """A matrix with a single 1 for each entry of a root that is triangular in this order."""
    width = len(order)
    places = [(order[i], j) for i in range(skipped, width) for j in range(i + 1)]
    moves = np.zeros((len(places), width, width))
    for move, place in zip(moves, places, strict=True):
        move[place] = 1
    return moves


def roots_from_theta(model: Model, theta: Sequence[float]) -> Roots:
    entries, roots = iter(theta), []
    for term in model.terms:
        roots.append(root := np.zeros((term.width, term.width)))
        for column in range(term.width):
            root[column:, column] = [next(entries) for _ in range(column, term.width)]
    return roots


def parameters_of(model: Model) -> list[Parameter]:
    """Every variance ratio, and then every correlation."""
    variances, correlations = [], []
    for a, term in enumerate(model.terms):
        for i, column in enumerate(term.columns):
            is_plain = term.columns == ("(Intercept)",)
            name = term.factor if is_plain else f"{term.factor}.{column}"
            variances.append(Parameter(a, (i,), ("variance ratio of", _shown(name, 36))))
        for rows in combinations(range(term.width), 2):
            pair = ", ".join(_shown(term.columns[row], 18) for row in rows)
            kind = f"correlation in {_shown(term.factor, 18)} of"
            correlations.append(Parameter(a, rows, (kind, pair)))
    return variances + correlations


def _shown(name: str, longest: int) -> str:
    name, half = printable(name), longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"
