"""Programs order a model's columns and terms in their own ways, and name them so too.

Floats only suggest which column is which. The exact statistics then decide if it is one model.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from pyvarcomp.design import Design, Fit, Floats, Places, RandomTerm
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.covariance import covariances_from_theta, theta_from_covariances
from pyvarcomp.exact.encoding import encode_statistics
from pyvarcomp.exact.statistics import Model, Statistics, Term
from pyvarcomp.exact.two_way import AnyStatistics, TwoWayStatistics, as_two_way

_ALIKE = 1e-9


class _Column(NamedTuple):
    name: str
    sums: Floats  # log x′Wx, then cosines with y: no order of rows, levels or columns moves them


def find_places(statistics: AnyStatistics, design: Design) -> Places | None:
    """Where `design` has each column and term of the model, if it seems to be that model."""
    model = statistics.model
    if _shape(model, model.rows) != _shape(design, len(design.response)):
        return None
    if isinstance(statistics, TwoWayStatistics):
        return _two_way_places(statistics, design)
    with np.errstate(all="ignore"):
        try:
            (fixed, terms), (own_fixed, own_terms) = _summed(statistics), _summed_rows(design)
        except OverflowError:
            return None
        if (fixed_places := _matched(fixed, own_fixed)) is None:
            return None
        found: dict[int, tuple[int, ...]] = {}
        for term, columns in zip(model.terms, terms, strict=True):
            for place in _likeliest_first(term, design.terms):
                if place not in found and (order := _matched(columns, own_terms[place])):
                    found[place] = order
                    break
            else:
                return None
    return Places(fixed_places, tuple(found), tuple(found.values()))


def aligned(design: Design, fit: Fit, places: Places | None) -> tuple[Design, Fit]:
    """The same design and fit, in the order of the model that `places` were found for."""
    if places is None or places.is_identity:
        return design, fit
    covariances = fit.covariances or tuple(covariances_from_theta(_bare(design.terms), fit.theta))
    moved = reordered(replace(fit, covariances=covariances), places)
    seen = fit.reported_at and reordered(fit.reported_at, places)
    return _reordered_design(design, places), replace(moved, reported_at=seen, places=places)


def reordered(fit: Fit, places: Places | None) -> Fit:
    """`fit` has exact covariances."""
    if places is None:
        return fit
    own = fit.covariances or ()
    covariances = tuple(
        fmpq_mat([[own[term][i, j] for j in order] for i in order])
        for term, order in zip(places.terms, places.columns, strict=True)
    )
    effects, errors = (
        values and tuple(values[j] for j in places.fixed)
        for values in (fit.fixed_effects, fit.standard_errors)
    )
    theta = tuple(theta_from_covariances(covariances))
    return replace(
        fit, theta=theta, covariances=covariances, fixed_effects=effects, standard_errors=errors
    )


def _reordered_design(design: Design, places: Places) -> Design:
    def term(own: RandomTerm, order: tuple[int, ...]) -> RandomTerm:
        columns = tuple(own.columns[j] for j in order)
        return replace(own, columns=columns, values=own.values[:, list(order)])

    return replace(
        design,
        fixed=np.asfortranarray(design.fixed[:, list(places.fixed)]),
        fixed_names=tuple(design.fixed_names[j] for j in places.fixed),
        terms=tuple(map(term, (design.terms[a] for a in places.terms), places.columns)),
    )


def _bare(terms: Sequence[RandomTerm]) -> list[Term]:
    return [Term(term.name, term.factor, term.columns, term.levels) for term in terms]


def _shape(model: Model | Design, rows: int) -> tuple[object, ...]:
    sizes = sorted((term.levels, len(term.columns)) for term in model.terms)
    return model.reml, rows, len(model.fixed_names), sizes


def _likeliest_first(term: Term, own: Sequence[RandomTerm]) -> list[int]:
    places = (place for place, other in enumerate(own) if other.levels == term.levels)
    return sorted(places, key=lambda place: own[place].name != term.name)


def _two_way_places(statistics: TwoWayStatistics, design: Design) -> Places | None:
    """Its sums of squares keep no columns, and it has at most three terms to try in each order."""
    levels, wanted = [term.levels for term in statistics.model.terms], encode_statistics(statistics)
    for order in permutations(range(len(levels))):
        if [design.terms[a].levels for a in order] == levels:
            places = Places((0,), order, ((0,),) * len(order))
            found = as_two_way(statistics_of(_reordered_design(design, places)))
            if found and encode_statistics(found) == wanted:
                return places
    return None


def _matched(wanted: list[_Column], own: list[_Column]) -> tuple[int, ...] | None:
    """For each wanted column, one that is alike: of the same name if there is one, else nearest."""
    if len(wanted) != len(own):
        return None
    sums, order = np.array([column.sums for column in own]), []
    for column in wanted:
        distances = abs(sums - column.sums).max(axis=1)
        alike = [j for j in np.flatnonzero(distances <= _ALIKE).tolist() if j not in order]
        if not alike:
            return None
        order.append(min(alike, key=lambda j: (own[j].name != column.name, distances[j])))
    return tuple(order)


def _column(name: str, square: float, by_level: np.ndarray, response: float) -> _Column:
    """`by_level` is x′Wy within each level, and `response` is y′Wy."""
    cosines = by_level / np.sqrt(square) / np.sqrt(response)
    return _Column(name, np.nan_to_num([np.log(square), cosines.sum(), np.linalg.norm(cosines)]))


def _summed(statistics: Statistics) -> tuple[list[_Column], list[list[_Column]]]:
    model, unit, data = statistics.model, statistics.denominator, statistics.data

    def column(name: str, square: int, by_level: Sequence[int]) -> _Column:
        sums = np.array([entry / unit for entry in by_level])
        return _column(name, square / unit, sums, data[-1, -1] / unit)

    return [column(name, data[j, j], [data[j, -1]]) for j, name in enumerate(model.fixed_names)], [
        [
            column(name, statistics.own(a)[:, j, j].sum(), statistics.groups[a][:, j, -1].tolist())
            for j, name in enumerate(term.columns)
        ]
        for a, term in enumerate(model.terms)
    ]


def _summed_rows(design: Design) -> tuple[list[_Column], list[list[_Column]]]:
    y = design.response if design.offset is None else design.response - design.offset
    weights = 1.0 if design.weights is None else design.weights
    weighted = weights * y
    square = float(weighted @ y)

    def columns(names: Sequence[str], values: Floats, codes: np.ndarray) -> list[_Column]:
        return [
            _column(name, (weights * x) @ x, np.bincount(codes, x * weighted), square)
            for name, x in zip(names, values.T, strict=True)
        ]

    fixed = columns(design.fixed_names, design.fixed, np.zeros(len(y), np.intp))
    return fixed, [columns(term.columns, term.values, term.codes) for term in design.terms]
