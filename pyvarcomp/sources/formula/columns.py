"""A column of any pandas type as the numbers, logicals or labels that R would hold."""

import datetime
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pyvarcomp.errors import DataError
from pyvarcomp.sources.formula.expressions import number_text
from pyvarcomp.sources.formula.values import Factor, Logical, Numbers, Value, labelled, text

_EXACT_INTEGERS = 2**53


def column_value(name: str, series: pd.Series, as_labels: bool, notes: list[str]) -> Value:
    """`as_labels`: the formula only tells the values apart, and computes nothing from them."""
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    kind = infer_dtype(series, skipna=True)
    if kind == "categorical":
        labels = _labels(series.cat.categories)
        factor = labelled(series.cat.codes.to_numpy(np.intp), labels, labels)
        return replace(factor, ordered=bool(series.cat.ordered))
    if kind == "boolean":
        return Logical(_floats(name, series))
    if kind in ("integer", "integer-na"):
        values = _floats(name, series)
        if not (np.abs(values) >= _EXACT_INTEGERS).any():
            return Numbers(values)
        if as_labels:
            return _sorted_labels(series)
        notes.append(f"The column {name!r} has integers beyond 2^53; they were rounded to doubles.")
        return Numbers(values)
    if kind in ("floating", "mixed-integer-float", "decimal", "empty"):
        return Numbers(_floats(name, series))
    if kind in ("date", "datetime", "datetime64", "timedelta", "timedelta64", "period"):
        return _sorted_labels(series) if as_labels else _times(name, series, kind, notes)
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:  # lists and dictionaries cannot be hashed
        kind = "nested"
    if kind in ("nested", "complex"):
        raise DataError(f"the column {name!r} holds {kind} values; use numbers or labels")
    return text(codes, distinct.tolist() if kind == "string" else _labels(distinct))


def _floats(name: str, series: pd.Series) -> np.ndarray:
    """Widening float32 is exact, so 0.1 stored that way stays 0.10000000149..., as in R."""
    if series.dtype == np.float64:
        return series.to_numpy()
    try:
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    except OverflowError:
        raise DataError(f"the column {name!r} has values beyond a double; rescale it") from None


def _sorted_labels(series: pd.Series) -> Factor:
    codes, distinct = pd.factorize(series, sort=True)
    labels = _labels(distinct)
    return labelled(codes, labels, labels)


def _labels(distinct: pd.Index) -> list[str]:
    return [_label(value) for value in distinct.tolist()]


def _label(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, Real):
        return number_text(float(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _times(name: str, series: pd.Series, kind: str, notes: list[str]) -> Numbers:
    """R counts dates in days and times in seconds. pandas has one type for both."""
    if kind.startswith("timedelta"):
        elapsed, origin, zoned = pd.to_timedelta(series), "", False
    else:
        if kind == "period":
            series = pd.Series(pd.PeriodIndex(series).to_timestamp())
        zoned = any(getattr(first, "tzinfo", None) for first in series.dropna().head(1))
        instants = pd.to_datetime(series, utc=True).dt.tz_localize(None)
        elapsed, origin = instants - np.datetime64(0, "s"), " since 1970-01-01"
    seconds = elapsed.dt.total_seconds().to_numpy(dtype=np.float64)
    in_days = not zoned and not (seconds % 86_400 > 0).any()
    notes.append(f"The column {name!r} is counted in {'days' if in_days else 'seconds'}{origin}.")
    return Numbers(seconds / 86_400 if in_days else seconds)
