"""Estimates as lme4 prints them. A fit stands beside the optimum unless they agree."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.estimates import correlations
from pyvarcomp.certifying.impact import impact
from pyvarcomp.exact.covariance import covariances_from_theta
from pyvarcomp.exact.statistics import Term
from pyvarcomp.present.answers.consequences import noticeable_sign_changes
from pyvarcomp.present.answers.verdict import stands_apart
from pyvarcomp.present.blocks import Table
from pyvarcomp.present.wording import criterion_name
from pyvarcomp.results import Estimates, Result

_MOST_EFFECTS = 12


class Side(NamedTuple):
    title: str
    criterion: float | None
    estimates: Estimates
    correlations: list[float]


def sides_of(certified: Certified) -> list[Side]:
    result, fit, sides = certified.result, certified.result.fit, []
    if result.optimum is None:
        return []
    if fit and fit.estimates and _is_elsewhere(result):
        own = fit.estimates
        sides.append(Side("fit", fit.criterion, own, correlations_of(certified, own)))
    title = "optimum" if result.is_closed else "best found"
    best = result.optimum
    return [*sides, Side(title, result.criterion.upper, best, correlations_of(certified, best))]


def correlations_of(certified: Certified, estimates: Estimates) -> list[float]:
    if estimates.correlations is not None:
        return list(estimates.correlations.values())
    terms = certified.statistics.model.terms  # an older certificate has only theta
    return correlations(covariances_from_theta(terms, estimates.theta))


def _is_elsewhere(result: Result) -> bool:
    fit, best = result.fit, result.optimum
    if not (fit and fit.estimates and best) or fit.verdict == "global":
        return stands_apart(result)
    if fit.verdict == "suboptimal" or impact(fit.gap, fit.estimates, best) == "material":
        return True
    own, found = np.array(fit.estimates.theta), np.array(best.theta)
    return not np.allclose(own, found, rtol=0.01, atol=0)


def estimate_tables(certified: Certified, every: bool, width: int) -> list[Table]:
    result, terms = certified.result, certified.statistics.model.terms
    if not (sides := sides_of(certified)):
        return []
    criteria = [["", *(side.title for side in sides)]]
    criteria.append([criterion_name(result), *(f"{side.criterion:.4f}" for side in sides)])

    def fitted(table: Callable[[Sequence[Side]], Table]) -> list[Table]:
        """Side by side where there is room, else one above the other."""
        together = table(sides)
        if max(map(len, together.lines())) <= width:
            return [together]
        return [table([side]) for side in sides]

    tables = [Table(criteria)]
    if sides[-1].estimates.fixed_effects:
        tables += fitted(lambda some: _fixed(result, some, every, len(sides) > 1))
    return tables + fitted(lambda some: _random(terms, some, len(sides) > 1))


def _fixed(result: Result, sides: Sequence[Side], every: bool, is_titled: bool) -> Table:
    changed = noticeable_sign_changes(result)
    names = list(sides[0].estimates.fixed_effects)
    shown = [n for i, n in enumerate(names) if every or i < _MOST_EFFECTS or n in changed]
    rows = [["", *(cell for side in sides for cell in (side.title, "")), ""]] * is_titled
    rows.append(["Fixed effects", *["Estimate", "Std.Error"] * len(sides), ""])
    for name in shown:
        pairs = (
            (s.estimates.fixed_effects[name], s.estimates.standard_errors[name]) for s in sides
        )
        cells = (cell for effect, error in pairs for cell in (f"{effect:.6g}", f"{error:.4g}"))
        rows.append([name, *cells, "sign changes" * (name in changed)])
    if len(shown) < len(names):
        rows.append([f"({len(names) - len(shown)} more)", *[""] * (2 * len(sides) + 1)])
    return Table(rows, headers=1 + is_titled, has_remarks=True)


def _random(terms: Sequence[Term], sides: Sequence[Side], is_titled: bool) -> Table:
    """VarCorr's layout: each block's correlations make a triangle."""
    labels = [["", ""], ["Groups", "Name"]]
    labels += [[t.factor * (i == 0), name] for t in terms for i, name in enumerate(t.columns)]
    labels.append(["Residual", ""])
    parts = zip(labels, *(_spreads(terms, side) for side in sides), strict=True)
    rows = [[cell for part in row for cell in part] for row in parts]
    return Table(rows[not is_titled :], headers=1 + is_titled, labels=2)


def _spreads(terms: Sequence[Term], side: Side) -> list[list[str]]:
    """One side's columns, with their two rows of headings."""
    variances, below = iter(side.estimates.variances.values()), iter(side.correlations)
    rows = [[side.title], ["Variance", "Std.Dev.", "Corr"]]
    for term in terms:
        block = [_spread(next(variances)) for _ in term.columns]
        for _, i in combinations(range(term.width), 2):
            block[i].append(correlation(next(below)))
        rows += block
    rows.append(_spread(side.estimates.residual_variance))
    count = 1 + max(term.width for term in terms)
    return [(row + [""] * count)[:count] for row in rows]


def _spread(variance: float) -> list[str]:
    return [f"{variance:.6g}", f"{math.sqrt(variance):.5g}"]


def correlation(value: float) -> str:
    """Only a correlation that is ±1 is shown as ±1.

    >>> [correlation(r) for r in (0.0655, -1.0, -0.99997, 1 - 1e-12, math.nan)]
    ['0.066', '-1.000', '-0.99997', '0.9999999', 'NaN']
    """
    if math.isnan(value):
        return "NaN"
    for digits in range(3, 8):
        if abs(value) == 1 or abs(round(value, digits)) < 1:
            return f"{value:.{digits}f}"
    return f"{math.copysign(0.9999999, value)}"
