"""The best point that descents from many starts reach, and its neighbourhood."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from pyvarcomp.exact.covariance import squared
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general.local import Local
from pyvarcomp.provers.local.gram import Shape, gram_of, shape_of
from pyvarcomp.provers.local.newton import Point, descent
from pyvarcomp.provers.neighbourhood.prove import neighbourhood_of
from pyvarcomp.provers.proof import QUICK_WORK, Covariances, Deadline, OutOfTimeError

_MOST_ENTRIES = 9_000_000  # of the Gram matrix; its balls and their products then take up to 2 GB
_SAME_OPTIMUM = 1e-6


def is_within_reach(surface: Surface) -> bool:
    return shape_of(surface.model).entries <= _MOST_ENTRIES


def step_work(shape: Shape) -> float:
    """Roughly the nanoseconds of one step of a descent."""
    return 3e5 + shape.entries * (40 + (shape.fixed + shape.rest) / 6)


class Optima:
    """Of the model in which only `terms` are free."""

    def __init__(self, surface: Surface, terms: tuple[int, ...]) -> None:
        self.surface, self.terms = surface, terms
        self.statistics = surface.layout.statistics.of_terms(terms)
        self.gram = gram_of(self.statistics)
        self.work = step_work(self.gram.shape)
        self.best: Point | None = None
        self.values: list[float] = []  # where each finished descent ended
        self._local: tuple[Point | None, Local | None] = None, None
        self._generator = np.random.default_rng(0)

    @property
    def covariances(self) -> Covariances | None:
        """At the best point, for every term."""
        if self.best is None:
            return None
        found = dict(zip(self.terms, map(squared, self.best.roots), strict=True))
        widths = enumerate(term.width for term in self.surface.model.terms)
        return self.surface.original([found.get(a, fmpq_mat(k, k)) for a, k in widths])

    def from_default(self, deadline: Deadline) -> None:
        self._descend([0.7 * np.eye(term.width) for term in self.statistics.model.terms], deadline)

    def from_covariances(self, covariances: Covariances, deadline: Deadline) -> None:
        whitened = self.surface.whitened(covariances)
        with suppress(np.linalg.LinAlgError):
            pairs = (np.linalg.eigh(as_doubles(whitened[term])) for term in self.terms)
            self._descend(
                [vectors * np.sqrt(values.clip(0)) for values, vectors in pairs], deadline
            )

    def from_random(self, count: int, deadline: Deadline) -> Iterator[None]:
        """Each column of each root has a size of its own, so singular shapes are tried too."""
        for _ in range(count):
            roots, reach = [], self._generator.choice([1.5, 3.0, 5.0])
            for width in (term.width for term in self.statistics.model.terms):
                turn = np.linalg.qr(self._generator.normal(size=(width, width)))[0]
                roots.append(turn * np.sinh(reach * self._generator.uniform(size=width) ** 2))
            self._descend(roots, deadline)
            yield

    def local(self, deadline: Deadline) -> Local | None:
        """None unless the best point is a strict local minimum."""
        if self.best and self.best.is_stationary and self._local[0] is not self.best:
            deadline.check(8 * self.work)
            self._local = self.best, None
            with suppress(np.linalg.LinAlgError):
                near, covariances = neighbourhood_of(self.gram, self.best), self.covariances
                if near and covariances and (evaluation := self.surface.evaluate(covariances)):
                    found = Local(self.surface, self.terms, near, covariances, evaluation)
                    self._local = self.best, found
        return self._local[1] if self._local[0] is self.best else None

    def _descend(self, roots: list[NDArray], deadline: Deadline) -> None:
        """An interrupted descent's progress still counts."""
        last = None
        try:
            deadline.check(self.work)
            for last in descent(self.gram.rough, roots):
                if not last.is_stationary:
                    deadline.check(self.work)
            self.values += [last.value] if last and last.value < math.inf else []
        except np.linalg.LinAlgError:
            pass
        finally:
            if last and self._is_better(last):
                self.best = last

    def _is_better(self, point: Point) -> bool:
        if self.best is None:
            return point.value < math.inf
        finishes = point.is_stationary and not self.best.is_stationary
        return point.value < self.best.value + (_SAME_OPTIMUM if finishes else -_SAME_OPTIMUM / 10)


def local_optimum(surface: Surface, start: Covariances, deadline: Deadline) -> Local | None:
    """Where a descent from `start` ends, with its neighbourhood, if there is time to find them."""
    deadline = deadline.with_grace(QUICK_WORK)
    with suppress(OutOfTimeError), np.errstate(all="ignore"):
        if is_within_reach(surface):
            optima = Optima(surface, tuple(range(len(start))))
            optima.from_covariances(start, deadline)
            return optima.local(deadline)
    return None
