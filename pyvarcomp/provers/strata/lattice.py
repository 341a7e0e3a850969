"""The subspaces that the terms of a balanced design span, and all their intersections.

The levels of a scalar term are orthogonal. Those of one size n = z′Wz form a *part*, and ZZ′ is
the sum over the term's parts of n times the projector on the part. The design is balanced if all
these projectors commute.
"""

from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from flint import fmpq

from pyvarcomp.exact.modular import primitive
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.proof import Deadline

MAX_PARTS, MAX_SPACES = 128, 256

Part = tuple[int, int]  # a term, and the numerator of its levels' size
Vector = tuple[tuple[int, int], ...]  # levels of one part, each with its coefficient


class UnbalancedError(Exception):
    """The design has no strata, or too many."""


@dataclass(frozen=True)
class Space:
    """The span of some vectors of one part, no two of which share a level."""

    part: Part
    vectors: list[Vector]

    def norm(self, vector: Vector) -> int:
        return self.part[1] * sum(c * c for _, c in vector)


def may_commute(statistics: Statistics) -> bool:
    """A quick test in floats: the product of two commuting projectors has a whole trace."""
    terms = statistics.model.terms
    if any(term.width > 1 for term in terms):
        return False
    sizes = [statistics.own(a).ravel() for a in range(len(terms))]
    if sum(len(set(own.tolist())) for own in sizes) > MAX_PARTS:
        return False
    for a, b in combinations(range(len(terms)), 2):
        overlap = statistics.overlaps[a, b]
        products = overlap.products.ravel()
        if len(met := np.flatnonzero(products)):
            left, right = sizes[a][overlap.levels[met, 0]], sizes[b][overlap.levels[met, 1]]
            same = (left == left[0]) & (right == right[0])
            trace = (products[met[same]] ** 2).sum() / (left[0] * right[0])
            if abs(trace - round(trace)) > 1e-6:
                return False
    return True


def intersections(statistics: Statistics, deadline: Deadline) -> dict[frozenset[Part], Space]:
    """Every intersection of parts that is not 0, keyed by all the parts that contain it."""
    projections = _Projections(statistics)
    waiting = deque((frozenset([space.part]), space) for space in projections.parts())
    found: dict[frozenset[Part], Space] = {}
    while waiting:
        some_owners, space = waiting.popleft()
        dimension = len(space.vectors)
        if any(some_owners <= key and len(s.vectors) == dimension for key, s in found.items()):
            continue  # a subspace of it with the same dimension is known
        deadline.check(projections.work)
        meets = projections.meets(space)
        owners = frozenset(meet.part for meet in meets if len(meet.vectors) == dimension)
        found[owners] = space
        waiting += ((owners | {meet.part}, meet) for meet in meets if meet.part not in owners)
        if len(found) > MAX_SPACES:
            raise UnbalancedError
    return found


class _Projections:
    def __init__(self, statistics: Statistics) -> None:
        terms = statistics.model.terms
        self.sizes = [statistics.own(a).ravel().tolist() for a in range(len(terms))]
        pairs = sum(len(overlap.levels) for overlap in statistics.overlaps.values())
        self.work = 3e3 * pairs / len(terms)  # nanoseconds, roughly, for one space's meets
        # For each level of each term: its products with the levels of each other part.
        self.products: list[list[dict[Part, list[tuple[int, int]]]]] = [
            [defaultdict(list) for _ in range(term.levels)] for term in terms
        ]
        for a, b in combinations(range(len(terms)), 2):
            overlap = statistics.overlaps[a, b]
            entries = zip(overlap.levels.tolist(), overlap.products.ravel().tolist(), strict=True)
            for (i, j), product in entries:
                if product:
                    self.products[a][i][b, self.sizes[b][j]].append((j, product))
                    self.products[b][j][a, self.sizes[a][i]].append((i, product))

    def parts(self) -> list[Space]:
        """The smallest first, since they describe an intersection most briefly."""
        vectors: dict[Part, list[Vector]] = defaultdict(list)
        for term, sizes in enumerate(self.sizes):
            for level, size in enumerate(sizes):
                if size:
                    vectors[term, size].append(((level, 1),))
        return sorted((Space(*each) for each in vectors.items()), key=lambda s: len(s.vectors))

    def meets(self, space: Space) -> list[Space]:
        """The projection of a space on each part, if each lies in the space.

        Collect the vectors w whose projections are multiples of one p. If Σ |Πw|²/|w|² = 1 over
        them, Bessel's inequality is an equality, so p lies in the space. If that holds for every
        p, Π maps the space into itself: the two projectors commute, and the p span their meet.
        """
        shares: dict[Part, dict[Vector, fmpq]] = defaultdict(lambda: defaultdict(fmpq))
        for vector in space.vectors:
            norm = space.norm(vector)
            for part, image in self._images(space.part[0], vector).items():
                if image:
                    length = sum(c * c for _, c in image)
                    shares[part][primitive(image)] += fmpq(length, part[1] * norm)
        for directions in shares.values():
            levels = [level for direction in directions for level, _ in direction]
            if any(share != 1 for share in directions.values()) or len(set(levels)) < len(levels):
                raise UnbalancedError
        return [space, *(Space(part, list(directions)) for part, directions in shares.items())]

    def _images(self, term: int, vector: Vector) -> dict[Part, list[tuple[int, int]]]:
        """Z′Ww, part by part."""
        if len(vector) == 1:  # its coefficient is 1
            return self.products[term][vector[0][0]]
        sums: dict[Part, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for level, coefficient in vector:
            for part, entries in self.products[term][level].items():
                total = sums[part]
                for other, product in entries:
                    total[other] += coefficient * product
        return {part: [each for each in total.items() if each[1]] for part, total in sums.items()}
