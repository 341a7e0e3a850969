"""D and r² by `Elimination`: one level at a time, at many points at once."""

from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq

from pyvarcomp.verifier.cover import Cover, coordinates
from pyvarcomp.verifier.elimination import Elimination, Step, block_directions
from pyvarcomp.verifier.intervals import as_balls, log, numbers, positive
from pyvarcomp.verifier.point import Point, point_from
from pyvarcomp.verifier.tangents import Tangents

Factors = tuple[list[list[fmpq]], list[fmpq]]  # vectors l and pivots d, with Γ = Σ d·ll′


class StepwiseBounds:
    """In intervals of doubles if `quickly`, and else in balls."""

    def __init__(self, elimination: Elimination, cover: Cover, spans: dict, quickly: bool) -> None:
        self.elimination, self.cover, self.quickly = elimination, cover, quickly
        self._tangents = Tangents(elimination, cover, spans)

    @property
    def numbers_per_leaf(self) -> int:
        size = 4 * len(self.elimination.keys) + 40 * self.cover.vertex_count
        return size if self.quickly else 100 * size

    def residuals(self, leaves: Any, corners: dict[int, Any]) -> Any:
        """(u′y)²/u′V(v)u, as leaves × vertices."""
        vertices = {term: coordinates(rows, self.quickly) for term, rows in corners.items()}
        residual, plane = self._tangents.planes(leaves, vertices, self.quickly)
        return residual / positive(plane) * residual

    def determinants(self, vertices: dict[int, Any], count: int) -> Any:
        steps, quickly, one = {}, self.quickly, numbers([1], self.quickly)
        for term, rows in vertices.items():
            t, *rest = coordinates(rows, quickly)
            directions = block_directions(rest[0], rows[:, -1], quickly) if rest else [[]]
            steps[term] = [Step(v, d, one) for v, d in zip(directions, [t, *rest[1:]], strict=True)]
        reml = self.elimination.problem.reml
        return _log_determinant(self.elimination, steps, count, reml, quickly)[0]


def stepwise_point(elimination: Elimination, factors: list[Factors], quickly: bool) -> Point:
    def number(value: Any) -> Any:
        return numbers(np.array([arb(value)], object), quickly)

    steps = {
        term: [
            Step(list(map(number, v)), number(d), number(1)) for v, d in zip(*own, strict=True) if d
        ]
        for term, own in enumerate(factors)
    }
    log_det_v, entries = _log_determinant(elimination, steps, 1, False, quickly)
    data = np.array(elimination.gram.data)
    matrix = arb_mat(as_balls(entries[elimination.find(data[:, None], data), 0]).tolist())
    return point_from(elimination.problem, as_balls(log_det_v)[0], matrix, elimination.basis)


def _log_determinant(
    elimination: Elimination, steps: dict, points: int, reml: bool, quickly: bool
) -> Any:
    """D, or NaN unless V is proved positive definite; and what is left of the Gram matrix."""
    one, zero = numbers(np.ones(points), quickly), numbers(np.zeros(points), quickly)
    steps = steps | {None: [Step([], one, zero)] * reml}
    entries, total, product = elimination.start(points, quickly), zero, one
    for *_, pivot in elimination.run(entries, lambda term, _: steps.get(term, [])):
        product = product * positive(pivot)
        if quickly and np.fmax.reduce(np.abs(np.log2(product.mid))) > 200:  # lest it overflow
            total, product = total + log(product), one
    return total + log(product), entries
