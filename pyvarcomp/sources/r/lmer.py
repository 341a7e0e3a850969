"""Handing a formula and a table to lmer.R. The table and its names cross as values only."""

from typing import Any

import numpy as np
import pandas as pd

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError
from pyvarcomp.sources.formula import design_from_formula, prepare_frame, spelled_out
from pyvarcomp.sources.formula.frames import as_series
from pyvarcomp.sources.formula.functions import FUNCTIONS
from pyvarcomp.sources.r import session

_OPERATORS = ("~", "(", "|", "||", "&", "!", "+", "-", "*", "/", "^", ":", "%in%", "%%", "%/%")
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


def run_lmer(
    formula: str, data: Any, reml: bool, weights: Any, start: Any
) -> tuple[session.Outcome, tuple[str, ...]]:
    """The lmerMod with lme4's warnings, and the notes on how the table was read."""
    frame, notes = prepare_frame(formula, data, weights)
    theta = None if start is None else _start(start)
    r = session.start()
    if weights is None:
        prior = r.NULL
    elif isinstance(weights, str):
        prior = r.StrSexpVector([weights])
    else:
        series = pd.to_numeric(as_series(weights, "the weights"))
        prior = session.doubles(series.to_numpy(np.float64, na_value=np.nan))
    try:
        fitted = session.call(
            "fit_lmer",
            r.StrSexpVector([spelled_out(formula, data)]),
            r.StrSexpVector([*FUNCTIONS, *_OPERATORS, *_COMPARISONS]),
            r.StrSexpVector(list(frame.columns)),
            r.ListSexpVector([_column(r, column) for _, column in frame.items()]),
            reml,
            prior,
            r.NULL if theta is None else session.doubles(theta),
            failure="lme4 could not fit this model",
        )
    except DataError as refusal:
        # Where the data are at fault, our own checks name the cause better than lme4 does.
        try:
            design_from_formula(formula, data, reml=reml, weights=weights)
        except DataError as cause:
            raise cause from None
        raise refusal
    return fitted, notes


def _start(start: Any) -> Floats:
    try:
        theta = np.atleast_1d(np.asarray(start, dtype=np.float64))
    except (TypeError, ValueError):
        theta = np.empty(0)
    if theta.ndim != 1 or not len(theta) or not np.isfinite(theta).all():
        raise DataError(f"start must be lme4's theta, a sequence of finite numbers, not {start!r}")
    return theta


def _column(r: Any, column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(np.int32)
        return r.ListSexpVector(
            [
                r.IntSexpVector.from_memoryview(np.ascontiguousarray(codes).data),
                r.StrSexpVector([str(level) for level in column.cat.categories]),
                r.BoolSexpVector([bool(column.cat.ordered)]),
            ]
        )
    values = session.doubles(column.to_numpy(np.float64, na_value=np.nan))
    return r.baseenv["as.logical"](values) if pd.api.types.is_bool_dtype(column) else values
