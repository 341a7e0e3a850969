"""From a formula and a table to a Design, or to the clean columns that R is given."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pyvarcomp.design import Design
from pyvarcomp.sources.formula.dot import dot_notes, spell_out_dot
from pyvarcomp.sources.formula.frames import Frame
from pyvarcomp.sources.formula.model import Model, parse_model
from pyvarcomp.sources.formula.model_frame import ModelFrame, model_frame
from pyvarcomp.sources.formula.model_matrix import model_matrix
from pyvarcomp.sources.formula.operators import numbers
from pyvarcomp.sources.formula.random_terms import random_terms
from pyvarcomp.sources.formula.rank import independent_columns
from pyvarcomp.sources.formula.values import Factor, Logical, Value


def design_from_formula(formula: str, data: Any, *, reml: bool, weights: Any = None) -> Design:
    """The model that lme4 would build from `formula`, without R.

    `data` is a pandas, Polars or Arrow frame, or a dict of columns. `weights` is the name of a
    column, or one number for each row.

    >>> data = {"y": [1.0, 2.5, 2.0, 4.0], "arm": list("abab"), "site": [1, 1, 2, 2]}
    >>> design_from_formula("y ~ arm + (1|site)", data, reml=True).fixed_names
    ('(Intercept)', 'armb')
    """
    return _design(*_evaluated(formula, data, weights), reml)


def spelled_out(formula: str, data: Any) -> str:
    """The formula with the table's columns in place of a `.`."""
    return spell_out_dot(parse_model(formula), Frame(data).names)


def _evaluated(formula: str, data: Any, weights: Any) -> tuple[Model, ModelFrame]:
    written, table = parse_model(formula), Frame(data)
    model = parse_model(spell_out_dot(written, table.names))
    frame = model_frame(model, table, weights)
    notes = frame.column_notes + dot_notes(written, model, weights)
    return model, replace(frame, column_notes=notes)


def _design(model: Model, frame: ModelFrame, reml: bool) -> Design:
    response = numbers(frame.variables[model.response])
    fixed, names = model_matrix(model.fixed, frame.variables, len(response))
    notes = frame.column_notes + frame.row_notes
    kept = independent_columns(fixed)
    if len(kept) < len(names):
        notes += (_collinear_note([name for i, name in enumerate(names) if i not in kept]),)
        fixed, names = np.asfortranarray(fixed[:, kept]), tuple(names[i] for i in kept)
    offsets = [numbers(frame.variables[offset]) for offset in model.fixed.offsets]
    # Copies, so that a later change to the user's table cannot reach the design.
    return Design(
        response=response.copy(),
        fixed=fixed,
        fixed_names=names,
        terms=random_terms(model, frame.variables, len(response)),
        reml=reml,
        formula=model.formula,
        weights=None if frame.weights is None else frame.weights.copy(),
        offset=reduce(np.add, offsets).copy() if offsets else None,
        weights_name=frame.weights_name,
        notes=notes,
    )


def _collinear_note(dropped: list[str]) -> str:
    listed = ", ".join(dropped[:10]) + f" and {len(dropped) - 10} more" * (len(dropped) > 10)
    subject = "column was" if len(dropped) == 1 else "columns were"
    return (
        f"{len(dropped)} fixed-effect {subject} dropped as collinear with earlier ones, "
        f"as in lme4: {listed}."
    )


def prepare_frame(
    formula: str, data: Any, weights: Any = None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The columns that the model uses, all rows, and the notes on how they were read.

    Each column is float64, Categorical or bool (pandas' nullable `boolean` if a value is missing).
    R builds from this frame the design that `design_from_formula` builds from `data`.
    """
    model, frame = _evaluated(formula, data, weights)
    _design(model, frame, reml=False)  # so that bad input gets our errors, and not R's
    columns = {name: _pandas_column(value) for name, value in frame.columns.items()}
    return pd.DataFrame(columns), frame.column_notes


def _pandas_column(value: Value) -> Any:
    if isinstance(value, Factor):
        return pd.Categorical.from_codes(value.codes, value.levels, ordered=value.ordered)
    if isinstance(value, Logical):
        missing = np.isnan(value.values)
        truth = value.values == 1
        return pd.arrays.BooleanArray(truth, missing) if missing.any() else truth
    return value.values
