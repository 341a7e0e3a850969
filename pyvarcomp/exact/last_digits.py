"""Do two sets of statistics differ only as two programs' computed columns do?

This tells whether they are of one model. It never carries a proof from one to the other.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from pyvarcomp.design import Design
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import AnyStatistics, TwoWayStatistics
from pyvarcomp.exact.whitening import Basis

DIGITS = 10


def agree_but_for_last_digits(
    claimed: AnyStatistics, found: AnyStatistics, plain: Collection[str], is_file: bool = False
) -> bool:
    """Both have the same shape. The `plain` columns are the table's own, and not computed."""
    inexact = _inexact_columns(claimed.model, found.model, plain, is_file)
    if not inexact or type(found) is not type(claimed):
        return False
    return all(_agreements(claimed, found, inexact))


def _inexact_columns(
    claimed: Model, model: Model, plain: Collection[str], is_file: bool
) -> set[str]:
    """Programs can differ in the last bits of log(x), and of a long number read from a file.

    A column that was moved to follow from others has their last bits too.
    """
    stored = {*plain, "(weights)"}
    if model.formula.partition("~")[0].strip(" `") in stored:
        stored.add("(response)")
    renamed = dict(zip(column_names(claimed), column_names(model), strict=True))
    moved = {renamed.get(m.column, m.column) for m in (*claimed.rounding, *model.rounding)}
    theirs = {renamed.get(name, name) for name in claimed.binary_columns}
    doubles = {*model.binary_columns, *theirs, *moved}
    inexact = {name for name in doubles if name.strip("`") not in stored}
    if is_file:
        inexact |= theirs
    if "(offset)" in inexact:
        inexact.add("(response)")
    if "(weights)" in inexact:
        inexact.update(column_names(model), ["(response)"])
    return inexact and inexact | moved


def column_names(model: Model | Design) -> list[str]:
    return [*model.fixed_names, *(name for term in model.terms for name in term.columns)]


def _agreements(claimed: Any, found: Any, inexact: set[str]) -> Iterator[bool]:
    if isinstance(claimed, TwoWayStatistics):
        squares = [[s.ssa, s.ssb, s.ssab, s.sse] for s in (claimed, found)]
        allowed = sum(squares[1]) / 10**DIGITS
        yield claimed.roles == found.roles and "(response)" in inexact
        yield from (abs(a - b) <= allowed for a, b in zip(*squares, strict=True))
        yield claimed.mean is not None and (claimed.mean - found.mean) ** 2 <= allowed / 10**DIGITS
        return
    model = found.model
    allowed = model.rows / 10**DIGITS * ("(weights)" in inexact)
    yield np.allclose(claimed.log_weights, found.log_weights, rtol=0, atol=allowed)
    yield from (
        np.array_equal(o.levels, found.overlaps[k].levels) for k, o in claimed.overlaps.items()
    )
    names = [*(term.columns for term in model.terms), (*model.fixed_names, "(response)")]
    is_stored = [np.array([name not in inexact for name in columns]) for columns in names]
    for a, b, gaps in _gaps(claimed, found):
        yield not (gaps[..., np.outer(is_stored[a], is_stored[b])]).any()
    # Uncentred products can hide all that matters in their last digits; whitened ones are near 1.
    basis = Basis(found)
    claimed, found = basis.whitened(claimed), basis.whitened(found)
    for _, _, gaps in _gaps(claimed, found):
        yield bool((abs(gaps) * 10**DIGITS <= claimed.denominator * found.denominator).all())


def _gaps(first: Statistics, second: Statistics) -> Iterator[tuple[int, int, Integers]]:
    """Each block's difference over both denominators, with its two terms; −1 stands for [X y]."""
    blocks = [(-1, -1, first.data, second.data)]
    blocks += [(a, -1, sums, second.groups[a]) for a, sums in enumerate(first.groups)]
    blocks += [(*k, o.products, second.overlaps[k].products) for k, o in first.overlaps.items()]
    for a, b, mine, theirs in blocks:
        yield a, b, mine * second.denominator - theirs * first.denominator
