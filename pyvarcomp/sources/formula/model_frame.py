"""The columns that a model uses, and its variables evaluated on the complete rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError
from pyvarcomp.sources.formula.columns import column_value
from pyvarcomp.sources.formula.evaluate import BUILT_IN, evaluate
from pyvarcomp.sources.formula.expressions import Expression, Name, walk
from pyvarcomp.sources.formula.frames import Frame, as_series
from pyvarcomp.sources.formula.labels import look_alike_note, numeric_labels, settle_text
from pyvarcomp.sources.formula.model import Model
from pyvarcomp.sources.formula.operators import numbers
from pyvarcomp.sources.formula.roles import LABEL_ROLES, Role, column_roles
from pyvarcomp.sources.formula.values import (
    Factor,
    Mask,
    Numbers,
    Value,
    missing_rows,
    per_row,
    take_rows,
)


@dataclass(frozen=True)
class ModelFrame:
    columns: dict[str, Value]  # all rows
    variables: dict[Expression, Value]  # complete rows
    weights: Floats | None  # complete rows
    column_notes: tuple[str, ...]
    row_notes: tuple[str, ...]


def model_frame(model: Model, data: Any, weights: Any) -> ModelFrame:
    frame = Frame(data)
    notes = list(frame.attrs.get("notes", ()))
    roles = column_roles(model)
    if isinstance(weights, str):
        roles.setdefault(weights, set()).add(Role.NUMBER)
    columns = {
        name: _column(frame, name, uses, notes)
        for name, uses in roles.items()
        if name in frame.names
        or name not in BUILT_IN
        or Name(name) in model.variables
        or (isinstance(weights, str) and name == weights)
    }
    rows = _common_length(columns)

    # As in R, scale() and poly() see every row, also those that another variable lacks.
    variables = {variable: evaluate(variable, columns, rows) for variable in model.variables}
    for variable in (model.response, *model.fixed.offsets):
        _numeric(
            "the response " * (variable == model.response) + str(variable), variables[variable]
        )
    missing = {str(variable): missing_rows(value) for variable, value in variables.items()}
    prior = None if weights is None else _weights(weights, columns, rows)
    if prior is not None:
        missing["the weights"] = np.isnan(prior)
    incomplete = np.logical_or.reduce(list(missing.values()))
    if not incomplete.any():
        return ModelFrame(columns, variables, prior, tuple(notes), ())

    counts = ", ".join(f"{mask.sum():,} in {name}" for name, mask in missing.items() if mask.any())
    if incomplete.all():
        raise DataError(f"no complete row is left; the missing values are: {counts}")
    row_notes = (
        f"{incomplete.sum():,} of {rows:,} rows were dropped for missing values ({counts}).",
        *_undefined_notes(missing, model, columns),
    )
    variables = {variable: take_rows(value, ~incomplete) for variable, value in variables.items()}
    prior = None if prior is None else prior[~incomplete]
    return ModelFrame(columns, variables, prior, tuple(notes), row_notes)


def _column(frame: Frame, name: str, roles: set[Role], notes: list[str]) -> Value:
    value = column_value(name, frame.column(name), roles <= LABEL_ROLES, notes)
    if not isinstance(value, Factor):
        return value
    if name in frame.attrs.get("numeric_labels", ()) and not roles <= LABEL_ROLES:
        return numeric_labels(name, value)
    codes = frame.attrs.get("value_codes", {}).get(name, ())
    if len(codes) == len(value.levels) > 0:
        if roles & {Role.NUMBER, Role.CONVERTED}:
            return Numbers(per_row(value, codes))
        if Role.TERM in roles:
            notes.append(
                f"The column {name!r} has value labels, so it is a factor; "
                f"as.numeric({Name(name)}) would use its codes."
            )
    if value.is_text:
        value = settle_text(name, value, roles, notes)
    elif Role.CONVERTED in roles:
        notes.append(
            f"as.numeric() gives the level numbers of the factor {name!r}, not its labels."
        )
    if isinstance(value, Factor) and (note := look_alike_note(name, value)):
        notes.append(note)
    return value


def _common_length(columns: dict[str, Value]) -> int:
    lengths = {len(column): name for name, column in columns.items()}
    if len(lengths) > 1:
        listed = ", ".join(f"{name!r} has {length:,}" for length, name in lengths.items())
        raise DataError(f"the columns differ in length ({listed}); give each one value a row")
    if not any(lengths):
        raise DataError("the table has no rows")
    return next(iter(lengths))


def _numeric(what: str, value: Value) -> Floats:
    if isinstance(value, Factor):
        example = f" such as {value.levels[0]!r}" if value.levels else ""
        raise DataError(f"{what} must be numeric, but holds labels{example}; use a numeric column")
    return numbers(value)


def _weights(weights: Any, columns: dict[str, Value], rows: int) -> Floats:
    if isinstance(weights, str):
        return _numeric(f"the weights column {weights!r}", columns[weights])
    value = column_value("weights", as_series(weights, "the weights"), False, [])
    if len(value) != rows:
        raise DataError(
            f"there are {len(value):,} weights for {rows:,} rows; give one for each row"
        )
    return _numeric("each weight", value)


def _undefined_notes(
    missing: dict[str, Mask], model: Model, columns: dict[str, Value]
) -> list[str]:
    """Rows lost to log(-1) or the like, which the user will not find blank in the table."""
    notes = []
    for variable in model.variables:
        undefined = missing[str(variable)]
        for node in walk(variable):
            if isinstance(node, Name) and node.name in columns and undefined.any():
                undefined = undefined & ~missing_rows(columns[node.name])
        if undefined.any():
            notes.append(
                f"{variable} is undefined in {undefined.sum():,} row(s), "
                "which count as missing, as in R."
            )
    return notes
