"""What each level of a factor sees of a covariance matrix.

If P·Z_j = P·Z_j[:, columns]·T, the likelihood feels Γ at level j only through T·Γ·T′. P projects X
out under REML, and is the identity under ML. T is the reduced row echelon form of Z_j′PZ_j.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations_with_replacement

import numpy as np
from flint import fmpq_mat

from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Statistics, as_array, as_matrix, product
from pyvarcomp.provers.proof import Deadline

_LEVEL_WORK = 5e4  # nanoseconds, roughly


@dataclass(frozen=True, eq=False)
class Sight:
    mixing: fmpq_mat  # T
    levels: list[int]

    @property
    def columns(self) -> list[int]:
        return [next(i for i, entry in enumerate(row) if entry) for row in self.mixing.tolist()]

    def includes(self, other: "Sight") -> bool:
        return bool(fmpq_mat(self.mixing.tolist() + other.mixing.tolist()).rank() == len(self))

    def __len__(self) -> int:
        return int(self.mixing.nrows())


class Bundle:
    """Some terms on one factor, with their columns side by side."""

    def __init__(self, statistics: Statistics, terms: tuple[int, ...], deadline: Deadline) -> None:
        self.statistics, self.terms, self.deadline = statistics, terms, deadline
        self.members = [statistics.model.terms[a] for a in terms]
        self.names = [name for term in self.members for name in term.columns]
        self.levels, self.width = self.members[0].levels, len(self.names)
        starts = [0, *accumulate(term.width for term in self.members)]
        self.spans = {a: slice(starts[i], starts[i + 1]) for i, a in enumerate(terms)}

    @cached_property
    def sums(self) -> Integers:
        """Z_j′WT for each level."""
        return np.concatenate([self.statistics.groups[a] for a in self.terms], axis=1)

    @cached_property
    def own(self) -> Integers:
        """Z_j′WZ_j for each level."""
        own = np.zeros((self.levels, self.width, self.width), object)
        for a, b in combinations_with_replacement(self.terms, 2):
            products = self.statistics.overlaps[a, b].products
            own[:, self.spans[a], self.spans[b]] = products
            own[:, self.spans[b], self.spans[a]] = products.transpose(0, 2, 1)
        return own

    @cached_property
    def felt(self) -> Integers:
        """A positive multiple of Z_j′PZ_j for each level."""
        data, sums = self.statistics.data[:-1, :-1], self.sums[:, :, :-1]
        if not (self.statistics.model.reml and len(data)):
            return self.own
        self.deadline.check(200 * len(data) ** 2 * (len(data) + self.levels * self.width))
        inverse, scale = as_matrix(data).inv().numer_denom()
        solved = product(sums.reshape(-1, len(data)), as_array(inverse)).reshape(sums.shape)
        return self.own * int(scale) - solved @ sums.transpose(0, 2, 1)

    @cached_property
    def sights(self) -> list[Sight]:
        """Each distinct T with its levels, the widest first. Levels that see nothing have none."""
        found: dict[str, Sight] = {}
        for level, matrix in enumerate(self.felt):
            self.deadline.check(_LEVEL_WORK)
            echelon, rank = fmpq_mat(as_matrix(matrix)).rref()
            if rows := echelon.tolist()[:rank]:
                found.setdefault(str(rows), Sight(fmpq_mat(rows), [])).levels.append(level)
        return sorted(found.values(), key=len, reverse=True)

    def has_ridge(self) -> bool:
        """Is there a change of the terms' covariances that no level sees?"""
        entries = [
            pair
            for span in self.spans.values()
            for pair in combinations_with_replacement(range(span.start, span.stop), 2)
        ]
        equations = [
            [u[i] * v[j] + u[j] * v[i] for i, j in entries]
            for sight in self.sights
            for u, v in combinations_with_replacement(sight.mixing.tolist(), 2)
        ]
        return not equations or fmpq_mat(equations).rank() < len(entries)

    def classes(self, most: int) -> list[Sight] | None:
        """The widest sights, each with the levels of narrower ones. None if there are too many."""
        classes: list[Sight] = []
        for sight in self.sights:
            if wider := next((each for each in classes if each.includes(sight)), None):
                wider.levels.extend(sight.levels)
            elif len(classes) < most:
                classes.append(Sight(sight.mixing, list(sight.levels)))
            else:
                return None
        return classes


def bundles_with_ridges(
    statistics: Statistics, terms: tuple[int, ...], deadline: Deadline
) -> list[Bundle]:
    """Single blocks if any has a ridge; else the fewest terms on one factor that share one."""
    alone = (Bundle(statistics, (a,), deadline) for a in terms)
    if found := [bundle for bundle in alone if bundle.width > 1 and bundle.has_ridge()]:
        return found
    for together in dict.fromkeys(
        tuple(b for b in terms if _share_factor(statistics, a, b)) for a in terms
    ):
        if len(together) > 1 and (bundle := Bundle(statistics, together, deadline)).has_ridge():
            for spared in together:
                fewer = Bundle(statistics, tuple(a for a in bundle.terms if a != spared), deadline)
                bundle = fewer if fewer.has_ridge() else bundle
            found.append(bundle)
    return found


def _share_factor(statistics: Statistics, a: int, b: int) -> bool:
    pairs = statistics.overlaps[min(a, b), max(a, b)].levels
    return all(np.array_equal(pairs, statistics.overlaps[c, c].levels) for c in (a, b))
