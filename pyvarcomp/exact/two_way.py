"""The sums of squares of a balanced two-way layout, and how to recognise one."""

from dataclasses import dataclass
from itertools import permutations

from flint import fmpq

from pyvarcomp.exact.statistics import Model, Statistics

MAX_SPREAD = 10**60  # between sums of squares; beyond it the quartic's roots are slow to part


@dataclass(frozen=True)
class TwoWayStatistics:
    """r × q cells of n rows each, with a common mean and random factors A and B."""

    model: Model
    roles: tuple[int, ...]  # the terms that are A, B and, if there is one, their interaction
    mean: fmpq | None  # a published table of sums of squares may not give it
    ssa: fmpq
    ssb: fmpq
    ssab: fmpq
    sse: fmpq

    @property
    def shape(self) -> tuple[int, int, int]:
        r, q = (self.model.terms[term].levels for term in self.roles[:2])
        return r, q, self.model.rows // (r * q)

    @property
    def interaction(self) -> bool:
        return len(self.roles) == 3

    @property
    def is_within_range(self) -> bool:
        sizes = [square for square in (self.ssa, self.ssb, self.ssab, self.sse) if square] or [1]
        return bool(max(sizes) <= MAX_SPREAD * min(sizes))


AnyStatistics = Statistics | TwoWayStatistics


def as_two_way(statistics: Statistics) -> TwoWayStatistics | None:
    """The sums of squares, if these are the cross-products of a balanced two-way layout.

    The likelihood depends on the data through the cross-products alone, so it is enough that
    those of Z and X are the layout's. Without an interaction term only SSAB + SSE is known, and
    only that matters: it is recorded as `sse`.
    """
    model = statistics.model
    if model.weighted or len(model.fixed_names) != 1 or len(model.terms) not in (2, 3):
        return None
    if not _has_equal_groups(statistics):
        return None
    levels = [term.levels for term in model.terms]
    for roles in permutations(range(len(levels))):
        a, b = roles[:2]
        cells = levels[a] * levels[b]
        nested = all(
            levels[c] == cells and _meets_evenly(statistics, c, parent, cells)
            for c in roles[2:]
            for parent in (a, b)
        )
        if a < b and nested and _meets_evenly(statistics, a, b, cells):
            found = _sums_of_squares(statistics, roles)
            return found if found.is_within_range else None
    return None


def _has_equal_groups(statistics: Statistics) -> bool:
    total = statistics.model.rows * statistics.denominator
    return statistics.data[0, 0] == total and all(
        term.width == 1
        and (statistics.own(a) * term.levels == total).all()
        and (statistics.groups[a][:, 0, 0] * term.levels == total).all()
        for a, term in enumerate(statistics.model.terms)
    )


def _meets_evenly(statistics: Statistics, a: int, b: int, cells: int) -> bool:
    products = statistics.overlaps[min(a, b), max(a, b)].products
    total = statistics.model.rows * statistics.denominator
    return (
        statistics.model.rows % cells == 0
        and len(products) == cells
        and bool((products * cells == total).all())
    )


def _sums_of_squares(statistics: Statistics, roles: tuple[int, ...]) -> TwoWayStatistics:
    rows, unit = statistics.model.rows, fmpq(1, statistics.denominator)
    mean = statistics.data[0, 1] * unit / rows

    def between(term: int) -> fmpq:
        totals = statistics.groups[term][:, 0, 1]
        return (totals @ totals) * unit**2 * len(totals) / rows - rows * mean**2

    ssa, ssb = between(roles[0]), between(roles[1])
    ssab = between(roles[2]) - ssa - ssb if len(roles) == 3 else fmpq(0)
    sse = statistics.data[1, 1] * unit - rows * mean**2 - ssa - ssb - ssab
    return TwoWayStatistics(statistics.model, roles, mean, ssa, ssb, ssab, sse)
