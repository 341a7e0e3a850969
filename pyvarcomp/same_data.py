"""Does a certificate belong to a table? Rebuild the statistics, and compare."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyvarcomp.errors import DataError
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import TwoWayStatistics, as_two_way
from pyvarcomp.sources.formula import design_from_formula, used_columns
from pyvarcomp.sources.table_for_model import table_for_model
from pyvarcomp.storage.encoding import decode_model, decode_statistics, encode_statistics
from pyvarcomp.verifier.claims import require

_DIGITS = 12


def check_data(document: dict[str, Any], data: Any, table_options: dict[str, Any]) -> str:
    model = decode_model(document["model"])
    if model.weighted and model.weights_name is None:
        raise DataError(
            "the certificate's weights were not a named column, so its statistics cannot be "
            "rebuilt from a table; verify it without the data"
        )
    if isinstance(data, str | os.PathLike):
        data = table_for_model(data, model.formula, model.weights_name, **table_options)
    design = design_from_formula(model.formula, data, reml=model.reml, weights=model.weights_name)
    rebuilt = statistics_of(design)
    for what, mine, theirs in zip(
        ("rows", "fixed effects", "random terms"), _shape(model), _shape(rebuilt.model), strict=True
    ):
        require(mine == theirs, f"the table gives the {what} {theirs}, and the certificate {mine}")
    claimed = decode_statistics(model, document["statistics"])
    found = (isinstance(claimed, TwoWayStatistics) and as_two_way(rebuilt)) or rebuilt
    if encode_statistics(found) == document["statistics"]:
        return "The table gives exactly these statistics."
    # Programs can differ in the last bit of log(x) or poly(x), though never in a stored value.
    computed = {*model.binary_columns, *rebuilt.model.binary_columns} - used_columns(model.formula)
    if model.formula.partition("~")[0].strip(" `") in used_columns(model.formula):
        computed.discard("(response)")
    if "(offset)" in computed:
        computed.add("(response)")
    require(
        type(found) is type(claimed) and all(_agreements(claimed, found, computed)),
        "the table's statistics differ from the certificate's: a value, a weight or a group is "
        "not the same (a file that rounds the data counts as different)",
    )
    return (
        f"The table gives these statistics: to {_DIGITS} digits where the formula computes a "
        "column, and exactly elsewhere."
    )


def _shape(model: Model) -> tuple[Any, ...]:
    terms = [(term.name, term.columns, term.levels) for term in model.terms]
    return model.rows, list(model.fixed_names), terms


def _agreements(claimed: Any, found: Any, computed: set[str]) -> Iterator[bool]:
    if isinstance(claimed, TwoWayStatistics):
        squares = [
            [s.ssa, s.ssb, s.ssab, s.sse, (s.mean or 0) * abs(s.mean or 0)]
            for s in (claimed, found)
        ]
        allowed = sum(map(abs, squares[0])) / 10**_DIGITS * ("(response)" in computed)
        yield claimed.roles == found.roles
        yield from (abs(a - b) <= allowed for a, b in zip(*squares, strict=True))
        return

    def room(names: tuple[str, ...], squares: Any) -> tuple[Any, Any]:
        return np.array([name in computed for name in names]), squares

    def agree(mine: Any, theirs: Any, left: tuple[Any, Any], right: tuple[Any, Any]) -> bool:
        """Each product a′Wb may move by a part in 10¹² of |a|·|b|."""
        gap = (mine * found.denominator - theirs * claimed.denominator) * 10**_DIGITS
        allowed = np.outer(left[1], right[1]) * found.denominator**2
        return bool((gap * gap <= np.where(left[0][:, None] | right[0], allowed, 0)).all())

    statistics: Statistics = claimed
    data = room((*statistics.model.fixed_names, "(response)"), statistics.data.diagonal())
    terms = [
        room(term.columns, statistics.own(a).sum(axis=0).diagonal())
        for a, term in enumerate(statistics.model.terms)
    ]
    yield statistics.log_weights == found.log_weights
    yield agree(statistics.data, found.data, data, data)
    for mine, theirs, term in zip(statistics.groups, found.groups, terms, strict=True):
        yield agree(mine, theirs, term, data)
    for (a, b), overlap in statistics.overlaps.items():
        other = found.overlaps[a, b]
        yield np.array_equal(overlap.levels, other.levels)
        yield agree(overlap.products, other.products, terms[a], terms[b])
