"""The designs that a table and a certificate's formula can give, the likeliest first."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyvarcomp.design import Design, RandomTerm
from pyvarcomp.errors import DataError, FormulaError, PyvarcompError, UnsupportedModelError
from pyvarcomp.exact.statistics import Model
from pyvarcomp.sources.formula import design_from_formula, used_columns
from pyvarcomp.sources.formula.dot import spell_out_dot
from pyvarcomp.sources.formula.expressions import Name
from pyvarcomp.sources.formula.frames import Frame
from pyvarcomp.sources.formula.model import parse_model
from pyvarcomp.sources.table_for_model import table_for_model
from pyvarcomp.sources.tables import read_table
from pyvarcomp.verifier.formula import UnreadableError
from pyvarcomp.verifier.names import random_part, words
from pyvarcomp.verifier.rebuilding.column_types import retypings, with_columns
from pyvarcomp.verifier.rebuilding.mixedlm import MAX_GUESSES, Translation, translations
from pyvarcomp.verifier.rebuilding.notation import column_from_patsy, doubt_of_patsy, places


class CannotRebuildError(Exception):
    """The table neither confirms the certificate nor contradicts it."""


@dataclass(frozen=True)
class Reading:
    design: Design  # its terms and columns are in the certificate's order, where they can be
    has_same_columns: bool
    is_guess: bool  # it has columns of the table that the certificate does not name
    doubt: str | None  # why the fit's columns may have had other values


def readings(
    document: dict[str, Any], model: Model, data: Any, table_options: dict[str, Any]
) -> Iterator[Reading | CannotRebuildError]:
    """At least one design, or what stood in its way. An unreadable table raises its own error."""
    is_mixedlm = _is_from_statsmodels(document, model)
    obstacle = _obstacle(model, is_mixedlm)
    table = data
    if isinstance(data, str | os.PathLike):
        if is_mixedlm or obstacle:
            table = _whole_table(data, model, table_options)
        else:
            table = table_for_model(data, model.formula, model.weights_name, **table_options)
    frame = Frame(table)
    if obstacle:
        yield CannotRebuildError(obstacle)
    elif is_mixedlm:
        try:
            for translation in translations(model, frame, _may_be_of_format_1(document)):
                yield from _readings(model, translation, table, is_mixedlm)
        except (PyvarcompError, UnreadableError) as error:
            yield CannotRebuildError(_cause(error))
    else:
        terms = [(term.factor, term.columns) for term in model.terms]
        try:
            formulas = _without_dot(model, frame)
        except FormulaError as error:
            yield CannotRebuildError(_cause(error))
            return
        for formula in formulas:
            yield from _readings(model, Translation(formula, terms, False), table, is_mixedlm)
        if _may_hide_an_offset(document, model):
            with suppress(PyvarcompError):  # these are only further guesses
                table = data if table is data else _whole_table(data, model, table_options)
                for name in _numeric_columns(Frame(table)):
                    formula = f"{formulas[0]} + offset({Name(name)})"
                    yield from _readings(model, Translation(formula, terms, True), table, False)


def _without_dot(model: Model, frame: Frame) -> list[str]:
    """A fit's `.` stood for the columns of its own data, and this table may have more."""
    written = parse_model(model.formula)
    columns = [*model.fixed_names, *(name for term in model.terms for name in term.columns)]
    shown, named = f":{':'.join(columns)}".replace("`", ""), used_columns(model.formula)
    dropped = " ".join(note for note in model.notes if "collinear" in note)
    seen = [name for name in frame.names if f":{name}" in shown or name in named or name in dropped]
    return list(dict.fromkeys(spell_out_dot(written, names) for names in (seen, frame.names)))


def _whole_table(path: str | os.PathLike, model: Model, table_options: dict[str, Any]) -> Any:
    """A fault in a column that the model does not name is no reason to refuse the table."""
    try:
        return read_table(os.fspath(path), **table_options)
    except DataError:
        if not os.path.isfile(path):
            raise
        named = {*re.findall(r"[\w.]+", model.formula), *re.findall(r"\w+", model.formula)}
        return read_table(os.fspath(path), used=named, **table_options)


def _may_hide_an_offset(document: dict[str, Any], model: Model) -> bool:
    """lmer's offset= is in no formula, and format 1 has no note of it."""
    program = document.get("fit", {}).get("program")
    is_old_lmer = document["format_version"] == 1 and program == "lme4"
    return is_old_lmer or any("offset=" in note for note in model.notes)


def _numeric_columns(frame: Frame) -> list[str]:
    return [name for name in frame.names if frame.column(name).dtype.kind in "if"][:MAX_GUESSES]


def _cause(error: Exception) -> str:
    """Without the advice on how to write a formula, which is not the reader's to change."""
    return str(error).partition("; ")[0] or "its formula's notation is not known"


def _is_from_statsmodels(document: dict[str, Any], model: Model) -> bool:
    """The fit may since have been replaced by another, but patsy's names remain."""
    return (
        document.get("fit", {}).get("program") == "statsmodels"
        or any(term.name == "Group" for term in model.terms)
        or any("[T." in name for name in model.fixed_names)
    ) and model.formula.endswith(random_part([(t.columns, t.factor) for t in model.terms]))


def _may_be_of_format_1(document: dict[str, Any]) -> bool:
    """A model keeps its old names when another fit is judged against its proof."""
    fit = document.get("fit", {})
    return "judged" not in fit or fit["program"] != "statsmodels"


def _obstacle(model: Model, is_mixedlm: bool) -> str | None:
    if model.weighted and model.weights_name is None:
        return "the certificate's weights were not a named column"
    if any("columns of a diagonal term" in note for note in model.notes):
        return "the formula names single columns of a factor, which are no columns of a table"
    if not is_mixedlm and re.search(r"\bre1\.\w", model.formula):
        return "afex's expand_re= made the columns of the fit's random terms"
    try:
        if not is_mixedlm:
            parse_model(model.formula)
    except PyvarcompError as error:
        return _cause(error)
    return None


def _readings(
    model: Model, translation: Translation, data: Any, is_mixedlm: bool
) -> Iterator[Reading | CannotRebuildError]:
    formula, weights = translation.formula, model.weights_name
    spelled = column_from_patsy if is_mixedlm else str
    fixed = list(map(spelled, model.fixed_names))
    terms = [(factor, list(map(spelled, columns))) for factor, columns in translation.terms]
    names = [*fixed, *(name for _, columns in terms for name in columns)]
    used = used_columns(formula) | {weights or ""}
    for columns, doubt in retypings(parse_model(formula), Frame(data), names):
        table = with_columns(data, used, columns)
        try:
            design = design_from_formula(formula, table, reml=model.reml, weights=weights)
        except (DataError, FormulaError, UnsupportedModelError) as error:
            if isinstance(error, FormulaError) and not is_mixedlm:
                raise  # a column is missing, so this is the wrong table
            yield CannotRebuildError(_cause(error))
            continue
        if is_mixedlm and not doubt:
            random = [name for term in model.terms for name in term.columns]
            lacks_rows = any("dropped for missing values" in note for note in design.notes)
            doubt = doubt_of_patsy(model.formula, random, lacks_rows)
        ordered = _in_order(design, fixed, terms)
        yield Reading(ordered or design, ordered is not None, translation.is_guess, doubt)


def _in_order(
    design: Design, fixed: list[str], terms: list[tuple[str, list[str]]]
) -> Design | None:
    """With the certificate's order of columns and terms; None if it has others."""
    unused = list(design.terms)
    ordered = [taken for term in terms if (taken := _take(unused, *term))]
    order = places(fixed, design.fixed_names)
    if order is None or unused or len(ordered) < len(terms):
        return None
    if order != sorted(order):
        names = tuple(design.fixed_names[j] for j in order)
        design = replace(design, fixed=np.asfortranarray(design.fixed[:, order]), fixed_names=names)
    return replace(design, terms=tuple(ordered))


def _take(unused: list[RandomTerm], factor: str, columns: list[str]) -> RandomTerm | None:
    for term in unused:
        if words(term.factor) == words(factor) and (order := places(columns, term.columns)):
            unused.remove(term)
            names = tuple(term.columns[j] for j in order)
            return replace(term, columns=names, values=term.values[:, order])
    return None
