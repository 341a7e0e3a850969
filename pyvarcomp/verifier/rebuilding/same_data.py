"""Does a certificate belong to a table? Rebuild the statistics, and compare."""

import os
from collections.abc import Iterator
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from pyvarcomp.design import Design
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.encoding import (
    decode_model,
    decode_statistics,
    encode_model,
    encode_statistics,
)
from pyvarcomp.exact.last_digits import DIGITS, agree_but_for_last_digits, column_names
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import AnyStatistics, TwoWayStatistics, as_two_way
from pyvarcomp.sources.formula import used_columns
from pyvarcomp.storage.files import fingerprint, refusing_malformed
from pyvarcomp.verifier import Fields, RejectedError, criterion_at_optimum
from pyvarcomp.verifier.problem import INTERCEPT
from pyvarcomp.verifier.rebuilding.readings import CannotRebuildError, Reading, readings

_DIFFERENT = (
    "the table's statistics differ from the certificate's: a value, a weight or a group is not "
    "the same (a file that rounds the data counts as different)"
)
_BEYOND_THE_FORMULA = {
    "subset=": "the fit used only the rows that its subset= chose; give a table of just those",
    "offset=": "the fit had an offset= argument, which its formula does not show",
    "centring": "lme4's autoscale centred the fit's columns, which its formula does not show",
    "weights are counts": "the fit repeated each row as often as its weight says",
    "complete rows alone": "the fit's columns were computed after rows had been dropped",
}


class _Stage(IntEnum):
    """How far a reading of the table agreed with the certificate."""

    DESIGN = auto()
    ROWS = auto()
    GROUPS = auto()
    COLUMNS = auto()
    VALUES = auto()


class _Mismatch(NamedTuple):
    stage: _Stage
    error: RejectedError | CannotRebuildError


def check_data(
    document: dict[str, Any], data: Any, table_options: dict[str, Any], fields: Fields
) -> list[str]:
    """Some reading of the table must match. Otherwise the one that came closest says why not."""
    with refusing_malformed():
        model = decode_model(document["model"])
        claimed = decode_statistics(model, document["statistics"])
    mismatches, is_file = [], isinstance(data, str | os.PathLike)
    for reading in readings(document, model, data, table_options):
        if isinstance(reading, CannotRebuildError):
            mismatches.append(_Mismatch(_Stage.DESIGN, reading))
        elif checks := _match(document, claimed, reading, is_file, fields):
            return checks
        else:
            mismatches.append(_mismatch(claimed, reading))
    raise max(mismatches, key=lambda mismatch: mismatch.stage).error


def _match(
    document: dict[str, Any],
    claimed: AnyStatistics,
    reading: Reading,
    is_file: bool,
    fields: Fields,
) -> list[str] | None:
    if not reading.has_same_columns or _shape(claimed.model) != _shape(reading.design):
        return None
    for rebuilt, remarks in _versions(claimed.model, reading.design):
        found = (isinstance(claimed, TwoWayStatistics) and as_two_way(rebuilt)) or rebuilt
        encoded = encode_statistics(found)
        if encoded == document["statistics"]:
            sentence = "The table gives exactly these statistics."
        elif agree_but_for_last_digits(
            claimed, found, used_columns(rebuilt.model.formula), is_file
        ):
            if not _same_at_optimum(document, encoded):
                raise CannotRebuildError(
                    f"the table gives the statistics to {DIGITS} digits, but the proof may depend "
                    "on the last digits of a computed column; certify the model again"
                )
            sentence = (
                f"The table gives these statistics, though only to {DIGITS} digits where the "
                "formula computes a column or a value has over 15 digits. The proof is for the "
                "certificate's own."
            )
        else:
            continue
        fields.checked_like("statistics", encoded)
        return [sentence, *remarks, *_confirm_model(document, rebuilt.model, reading, fields)]
    return None


def _versions(model: Model, design: Design) -> Iterator[tuple[Statistics, list[str]]]:
    """Format 1 left all rounding in the columns, also where it can pass for data."""
    mended = statistics_of(design)
    if mended.model.rounding and not model.rounding:
        names = ", ".join(dict.fromkeys(mend.column for mend in mended.model.rounding))
        remark = (
            f"The proof takes the rounding error in {names} for data, which can decide a verdict; "
            "certify the model again."
        )
        yield statistics_of(design, as_stored=True), [remark]
    yield mended, []


def _confirm_model(
    document: dict[str, Any], rebuilt: Model, reading: Reading, fields: Fields
) -> list[str]:
    """What the table gives just as the file has it is checked."""
    claimed, found = document["model"], encode_model(rebuilt)
    fields.checked("rows", "fixed_names", "weights_name", "terms[].levels", under="model")
    for key in ("weighted", "binary_columns", "rounding", "notes"):
        if fingerprint(claimed.get(key)) == fingerprint(found[key]):
            fields.checked_like(f"model.{key}", found[key])
    if claimed["notes"] == found["notes"]:
        fields.checked("notes")
    if [term["name"] for term in claimed["terms"]] == [term.name for term in rebuilt.terms]:
        fields.checked("model.terms[].name")
    if reading.is_guess:
        return [f"In the table's own columns, the model is {rebuilt.formula}"]
    fields.checked("formula", "model.formula", "model.terms[].factor", "model.terms[].columns")
    return []


def _mismatch(claimed: AnyStatistics, reading: Reading) -> _Mismatch:
    """A difference refutes the certificate, unless the fit could have had it from this table."""
    model, design = claimed.model, reading.design
    beyond = (why for mark, why in _BEYOND_THE_FORMULA.items() if mark in " ".join(model.notes))
    doubt, reason = next(beyond, None), _DIFFERENT
    if "(offset)" in model.binary_columns and design.offset is None:
        doubt = _BEYOND_THE_FORMULA["offset="]
    if model.rows != len(design.response):
        stage = _Stage.ROWS
        reason = f"the table gives {len(design.response):,} rows, the certificate {model.rows:,}"
    elif not _has_same_response(claimed, design):
        stage = _Stage.ROWS
    elif not _has_same_groups(claimed, design):
        stage = _Stage.GROUPS
        if reading.is_guess:
            doubt = "the certificate does not name its groups' columns, and none was found to fit"
    elif not reading.has_same_columns:
        stage = _Stage.COLUMNS
        doubt = (
            f"the formula gives the columns {_names(design)}, and the fit had {_names(model)}; "
            "it may have used other contrasts or labels"
        )
    else:
        stage, doubt = _Stage.VALUES, doubt or reading.doubt or _other_coding(claimed, design)
        if reading.is_guess and any(t.columns != (INTERCEPT,) for t in design.terms):
            doubt = doubt or "the certificate may not name the columns of its random terms"
    return _Mismatch(stage, CannotRebuildError(doubt) if doubt else RejectedError(reason))


def _weighted_response(design: Design) -> tuple[Any, Any]:
    """y and Wy."""
    y = design.response if design.offset is None else design.response - design.offset
    return y, y if design.weights is None else y * design.weights


def _has_same_response(claimed: AnyStatistics, design: Design) -> bool:
    """y′Wy depends on no coding. Floats will do, since this only chooses the answer's kind."""
    if isinstance(claimed, TwoWayStatistics):
        return True
    square = claimed.data[-1, -1] / claimed.denominator
    return bool(np.isclose(np.dot(*_weighted_response(design)), square, rtol=1e-9, atol=0))


def _has_same_groups(claimed: AnyStatistics, design: Design) -> bool:
    """Nor do the numbers of groups, or each group's sum of Wy."""
    if sorted(t.levels for t in claimed.model.terms) != sorted(t.levels for t in design.terms):
        return False
    if isinstance(claimed, TwoWayStatistics):
        return True
    weighted = _weighted_response(design)[1]
    found = [np.sort(np.bincount(term.codes, weighted)) for term in design.terms]
    allowed = 1e-11 * np.abs(weighted).sum()
    for term, sums in zip(claimed.model.terms, claimed.groups, strict=True):
        if INTERCEPT in term.columns:
            totals = np.sort(sums[:, term.columns.index(INTERCEPT), -1]) / claimed.denominator
            if not any(len(f) == len(totals) and max(abs(f - totals)) <= allowed for f in found):
                return False
    return True


def _other_coding(claimed: AnyStatistics, design: Design) -> str | None:
    """Contrasts can have a level's name, and in format 1 lme4's autoscale left no note."""
    if isinstance(claimed, TwoWayStatistics):
        return None
    stored = used_columns(design.formula)
    blocks = [(design.fixed_names, design.fixed, claimed.data)]
    blocks += [(t.columns, t.values, claimed.own(a).sum(0)) for a, t in enumerate(design.terms)]
    for names, values, products in (block for block in blocks if INTERCEPT in block[0]):
        for j, (name, column) in enumerate(zip(names, values.T, strict=True)):
            total, square = products[names.index(INTERCEPT), j], products[j, j]
            if name.strip("`") not in stored and np.isin(column, (0, 1)).all() and total != square:
                return f"the fit's column {name!r} is not 0 or 1, so it used other contrasts"
            sums = total / claimed.denominator, square / claimed.denominator
            standard, own = (0, len(column) - 1), (column.sum(), column @ column)
            if np.allclose(sums, standard) and not np.allclose(own, standard):
                return f"the fit's column {name!r} was standardised, and the table's is not"
    return None


def _names(model: Model | Design) -> str:
    names = list(dict.fromkeys(column_names(model)))
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12)


def _shape(model: Model | Design) -> tuple[int, list[int]]:
    rows = model.rows if isinstance(model, Model) else len(model.response)
    return rows, [term.levels for term in model.terms]


def _same_at_optimum(document: dict[str, Any], statistics: dict[str, Any]) -> bool:
    if document["evidence"]["optimum"] is None:
        return False
    ours, theirs = (
        criterion_at_optimum(d) for d in (document, document | {"statistics": statistics})
    )
    return bool(abs(ours - theirs) < 1e-6)
