"""Does a certificate belong to a table? Rebuild the statistics, and compare."""

import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyvarcomp.errors import DataError
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.limbs import Integers
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import TwoWayStatistics, as_two_way
from pyvarcomp.exact.whitening import Basis
from pyvarcomp.sources.formula import design_from_formula, used_columns
from pyvarcomp.sources.table_for_model import table_for_model
from pyvarcomp.storage.encoding import decode_model, decode_statistics, encode_statistics
from pyvarcomp.storage.files import refusing_malformed
from pyvarcomp.verifier import criterion_at_optimum
from pyvarcomp.verifier.claims import require

_DIGITS = 10


def check_data(document: dict[str, Any], data: Any, table_options: dict[str, Any]) -> str:
    with refusing_malformed():
        model = decode_model(document["model"])
        claimed = decode_statistics(model, document["statistics"])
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
    found = (isinstance(claimed, TwoWayStatistics) and as_two_way(rebuilt)) or rebuilt
    if encode_statistics(found) == document["statistics"]:
        return "The table gives exactly these statistics."
    require(
        type(found) is type(claimed)
        and all(_agreements(claimed, found, _computed_columns(rebuilt.model)))
        and _same_at_optimum(document, encode_statistics(found)),
        "the table's statistics differ from the certificate's: a value, a weight or a group is "
        "not the same (a file that rounds the data counts as different)",
    )
    return (
        f"The table gives these statistics, though only to {_DIGITS} digits where the formula "
        "computes a column. The proof is for the certificate's own."
    )


def _computed_columns(model: Model) -> set[str]:
    """Programs can differ in the last bit of log(x) or poly(x), though never in a stored value."""
    stored = used_columns(model.formula)
    is_response_stored = model.formula.partition("~")[0].strip(" `") in stored
    computed = (
        set(model.binary_columns) - stored - ({"(response)"} if is_response_stored else set())
    )
    return computed | {"(response)"} if "(offset)" in computed else computed


def _same_at_optimum(document: dict[str, Any], statistics: dict[str, Any]) -> bool:
    if document["evidence"]["optimum"] is None:
        return False
    ours, theirs = (
        criterion_at_optimum(d) for d in (document, document | {"statistics": statistics})
    )
    return bool(abs(ours - theirs) < 1e-6)


def _shape(model: Model) -> tuple[Any, ...]:
    terms = [(_plain_name(term.name), term.columns, term.levels) for term in model.terms]
    return model.rows, list(model.fixed_names), terms


def _plain_name(name: str) -> str:
    """Releases of lme4 spell one factor in different ways.

    >>> {_plain_name(name) for name in ("c:b:a", "c:(b:a)", "b:c:a", "c..b.a.")}
    {'a:b:c'}
    """
    return ":".join(sorted(re.findall(r"[^:().]+", name)))


def _agreements(claimed: Any, found: Any, computed: set[str]) -> Iterator[bool]:
    if isinstance(claimed, TwoWayStatistics):
        squares = [[s.ssa, s.ssb, s.ssab, s.sse] for s in (claimed, found)]
        allowed = sum(squares[1]) / 10**_DIGITS
        yield claimed.roles == found.roles and "(response)" in computed
        yield from (abs(a - b) <= allowed for a, b in zip(*squares, strict=True))
        yield claimed.mean is not None and (claimed.mean - found.mean) ** 2 <= allowed / 10**_DIGITS
        return
    model = found.model
    yield claimed.log_weights == found.log_weights
    yield from (
        np.array_equal(o.levels, found.overlaps[k].levels) for k, o in claimed.overlaps.items()
    )
    names = [*(term.columns for term in model.terms), (*model.fixed_names, "(response)")]
    is_stored = [np.array([name not in computed for name in columns]) for columns in names]
    for a, b, gaps in _gaps(claimed, found):
        yield not (gaps[..., np.outer(is_stored[a], is_stored[b])]).any()
    # Uncentred products can hide all that matters in their last digits; whitened ones are near 1.
    basis = Basis(found)
    claimed, found = basis.whitened(claimed), basis.whitened(found)
    for _, _, gaps in _gaps(claimed, found):
        yield bool((abs(gaps) * 10**_DIGITS <= claimed.denominator * found.denominator).all())


def _gaps(first: Statistics, second: Statistics) -> Iterator[tuple[int, int, Integers]]:
    """Each block's difference over both denominators, with its two terms; −1 stands for [X y]."""
    blocks = [(-1, -1, first.data, second.data)]
    blocks += [(a, -1, sums, second.groups[a]) for a, sums in enumerate(first.groups)]
    blocks += [(*k, o.products, second.overlaps[k].products) for k, o in first.overlaps.items()]
    for a, b, mine, theirs in blocks:
        yield a, b, mine * second.denominator - theirs * first.denominator
