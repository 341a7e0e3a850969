"""A model's variables, evaluated and reduced to the complete rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError
from pyvarcomp.sources.formula.columns import column_value
from pyvarcomp.sources.formula.evaluate import evaluate
from pyvarcomp.sources.formula.expressions import Expression, Name, walk
from pyvarcomp.sources.formula.frames import Frame, as_series
from pyvarcomp.sources.formula.model import Model
from pyvarcomp.sources.formula.model_columns import model_columns
from pyvarcomp.sources.formula.operators import numbers
from pyvarcomp.sources.formula.values import Factor, Value, missing_rows, take_rows


@dataclass(frozen=True)
class ModelFrame:
    columns: dict[str, Value]  # all rows
    variables: dict[Expression, Value]  # complete rows
    weights: Floats | None  # complete rows
    weights_name: str | None
    column_notes: tuple[str, ...]
    row_notes: tuple[str, ...]


def model_frame(model: Model, frame: Frame, weights: Any) -> ModelFrame:
    notes = list(frame.attrs.get("notes", ()))
    weights_name = weights if isinstance(weights, str) else None
    columns = model_columns(model, frame, weights_name, notes)
    notes += frame.index_notes(columns, weights)
    rows = len(next(iter(columns.values())))

    # As in R, scale() and poly() see every row, also those that another variable lacks.
    variables = {variable: evaluate(variable, columns, rows) for variable in model.variables}
    _numeric(f"the response {model.response}", variables[model.response])
    for offset in model.fixed.offsets:
        _numeric(str(offset), variables[offset])
    missing = {str(variable): missing_rows(value) for variable, value in variables.items()}
    prior = None if weights is None else _weights(weights, columns, rows)
    if prior is not None:
        missing["the weights"] = np.isnan(prior)

    row_notes: list[str] = []
    incomplete = np.logical_or.reduce(list(missing.values()))
    if incomplete.any():
        counts = ", ".join(f"{m.sum():,} in {name}" for name, m in missing.items() if m.any())
        if incomplete.all():
            raise DataError(
                f"no complete row is left, since values are missing ({counts}); "
                "fill them in or remove those terms"
            )
        dropped = (
            f"{incomplete.sum():,} of {rows:,} rows {'was' if incomplete.sum() == 1 else 'were'}"
        )
        row_notes.append(f"{dropped} dropped for missing values ({counts}).")
        row_notes += _undefined_notes(variables, columns)
        variables = {key: take_rows(value, ~incomplete) for key, value in variables.items()}
        prior = None if prior is None else prior[~incomplete]
    return ModelFrame(columns, variables, prior, weights_name, tuple(notes), tuple(row_notes))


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
        raise DataError(f"there are {len(value):,} weights for {rows:,} rows; give one a row")
    return _numeric("each weight", value)


def _undefined_notes(
    variables: dict[Expression, Value], columns: dict[str, Value]
) -> Iterator[str]:
    """Rows lost to log(-1) or the like, which the user will not find blank in the table."""
    for variable, value in variables.items():
        undefined = missing_rows(value)
        for node in walk(variable):
            if isinstance(node, Name) and node.name in columns:
                undefined &= ~missing_rows(columns[node.name])
        if undefined.any():
            yield (
                f"{variable} is undefined in {undefined.sum():,} row(s), "
                "which count as missing, as in R."
            )
