"""The common eigenspaces of the matrices Z_aZ_a′, from exact cross-products.

A *part* is the span of one term's levels of one size. Every intersection of parts is held as
vectors over one part's levels, with no level in two of them.
"""

from collections import defaultdict
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from pyvarcomp.verifier.claims import require, whole
from pyvarcomp.verifier.problem import Problem

MAX_SPACES = 1024
_UNBALANCED = "the design is not balanced"

Part = tuple[int, fmpq]  # a term and a size
Vector = dict[int, fmpq]


class Space(NamedTuple):
    part: Part
    vectors: list[Vector]


class Stratum(NamedTuple):
    sizes: tuple[fmpq, ...]  # the eigenvalue of each Z_aZ_a′
    dimension: int
    products: fmpq_mat  # of [X y], projected on it


def decompose(problem: Problem) -> list[Stratum]:
    """From the smallest spaces up: a stratum is what the smaller ones leave of its space."""
    require(set(problem.widths) == {1}, "strata need every term to be scalar")
    design = _Design(problem)
    spaces = sorted(design.intersections().items(), key=lambda item: len(item[1].vectors))
    totals = [(owners, len(space.vectors), design.products(space)) for owners, space in spaces]
    strata: dict[frozenset[Part], Stratum] = {}
    for owners, dimension, products in [*totals, (frozenset(), problem.rows, problem.data)]:
        inside = [stratum for inner, stratum in strata.items() if inner > owners]
        sizes = dict(owners)
        strata[owners] = Stratum(
            tuple(sizes.get(term, fmpq(0)) for term in range(len(problem.widths))),
            dimension - sum(stratum.dimension for stratum in inside),
            sum((-stratum.products for stratum in inside), products),
        )
    return list(strata.values())


class _Design:
    def __init__(self, problem: Problem) -> None:
        self.sums = [groups.tolist() for groups in problem.groups]
        self.sizes = [problem.overlaps[a, a][1].entries() for a in range(len(problem.widths))]
        require(all(min(sizes) >= 0 for sizes in self.sizes), "a level has a negative size")
        self.neighbours: dict[tuple[int, int], dict[int, Vector]] = defaultdict(dict)
        for (a, b), (levels, products) in problem.overlaps.items():
            for (i, j), product in zip(levels, products.entries(), strict=True):
                self.neighbours[a, b].setdefault(i, {})[j] = product
                self.neighbours[b, a].setdefault(j, {})[i] = product

    def intersections(self) -> dict[frozenset[Part], Space]:
        """Each under all the parts that contain it. Every one is met with every part."""
        parts: dict[Part, list[Vector]] = defaultdict(list)
        for term, sizes in enumerate(self.sizes):
            for level, size in enumerate(sizes):
                if size:
                    parts[term, size].append({level: fmpq(1)})
        queue = [(frozenset([part]), Space(part, vectors)) for part, vectors in parts.items()]
        queue.sort(key=lambda item: len(item[1].vectors))
        found: dict[frozenset[Part], Space] = {}
        for inside, space in queue:
            equals = (
                key for key, other in found.items() if len(other.vectors) == len(space.vectors)
            )
            if not any(key >= inside for key in equals):
                meets = [m for term in range(len(self.sizes)) for m in self._meets(space, term)]
                owners = frozenset(m.part for m in meets if len(m.vectors) == len(space.vectors))
                found[owners] = space
                queue += [(owners | {m.part}, m) for m in meets if m.part not in owners]
                whole(len(found), 1, MAX_SPACES, "the strata")
        return found

    def _meets(self, space: Space, term: int) -> list[Space]:
        """With each part of a term.

        Two projectors commute if the matrix of cosines between their bases has no singular value
        but 0 and 1. Here it must fall into blocks of rank 1, each with squares that sum to 1.
        """
        sizes, neighbours = self.sizes[term], self.neighbours[space.part[0], term]
        blocks: dict[int, Vector] = {}  # under its first level, and with a 1 there
        cosines: dict[int, fmpq] = defaultdict(fmpq)
        for vector in space.vectors:
            image: Vector = defaultdict(fmpq)
            for level, weight in vector.items():
                for other, product in neighbours.get(level, {}).items():
                    image[other] += weight * product
            by_size: dict[fmpq, Vector] = defaultdict(dict)
            for level, product in image.items():
                if product:
                    by_size[sizes[level]][level] = product
            norm = _square(vector) * space.part[1]
            for size, row in by_size.items():
                first = min(row)
                direction = {level: product / row[first] for level, product in row.items()}
                require(size and blocks.setdefault(first, direction) == direction, _UNBALANCED)
                cosines[first] += _square(row) / (size * norm)
        levels = [level for direction in blocks.values() for level in direction]
        require(len(levels) == len(set(levels)), _UNBALANCED)
        require(all(total == 1 for total in cosines.values()), _UNBALANCED)
        meets: dict[fmpq, list[Vector]] = defaultdict(list)
        for first, direction in blocks.items():
            meets[sizes[first]].append(direction)
        return [Space((term, size), vectors) for size, vectors in meets.items()]

    def products(self, space: Space) -> fmpq_mat:
        """T′F(F′F)⁻¹F′T, for the space's orthogonal basis F."""
        (term, size), plain, weighted = space.part, [], []
        for vector in space.vectors:
            parts = (
                [weight * x for x in self.sums[term][level]] for level, weight in vector.items()
            )
            plain.append(list(map(sum, zip(*parts, strict=True))))
            norm = size * _square(vector)
            weighted.append([x / norm for x in plain[-1]])
        return fmpq_mat(plain).transpose() * fmpq_mat(weighted)


def _square(vector: Vector) -> fmpq:
    return sum((x * x for x in vector.values()), fmpq(0))
