"""One way to reach the columns of pandas, Polars and Arrow frames and of dictionaries."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyvarcomp.errors import DataError, FormulaError
from pyvarcomp.sources.formula.collation import collation_key


class Frame:
    """Converts a column only when it is asked for, so the others can hold anything."""

    def __init__(self, data: Any) -> None:
        library = _library(data)
        if library == "polars" and hasattr(data, "collect"):
            data = data.collect()
        self.attrs: Mapping[str, Any] = {}
        if isinstance(data, pd.DataFrame):
            self.attrs = data.attrs
            # Named index levels count as columns, as they do in pandas' own groupby.
            levels = [name for name in data.index.names if name and name not in data.columns]
            keys = [*data.columns, *levels]
        elif isinstance(data, Mapping):
            keys = list(data)
        elif library == "polars" and hasattr(data, "columns"):
            keys = data.columns
        elif library == "pyarrow" and hasattr(data, "schema"):
            keys = data.schema.names
        else:
            raise DataError(
                "the data must be a pandas, Polars or Arrow frame or a dict of columns, "
                f"not a {type(data).__name__}"
            )
        self._data, self._keys = data, keys
        self.names = [str(key) for key in keys]

    def column(self, name: str) -> pd.Series:
        if name not in self.names:
            raise FormulaError(self._unknown(name))
        if self.names.count(name) > 1:
            raise DataError(f"the table has several columns called {name!r}; rename all but one")
        key = self._keys[self.names.index(name)]
        if isinstance(self._data, pd.DataFrame) and key not in self._data.columns:
            return pd.Series(self._data.index.get_level_values(key))
        return as_series(self._data[key], f"the column {name!r}")

    def index_notes(self, names: Iterable[str], weights: Any) -> list[str]:
        """Rows are matched by position, where pandas itself would match them by index."""
        given = {f"the column {name!r}": self._given(name) for name in names}
        given["the weights"] = weights
        indexes = [
            (what, each.index) for what, each in given.items() if isinstance(each, pd.Series)
        ]
        return [
            f"The rows of {what} are taken by position, though their index is in another order "
            f"than that of {indexes[0][0]}. To match them by index, put both in one data frame."
            for what, index in indexes[1:]
            if not index.equals(indexes[0][1]) and index.isin(indexes[0][1]).all()
        ]

    def _given(self, name: str) -> Any:
        is_indexed = isinstance(self._data, pd.DataFrame | Mapping)
        return self._data.get(self._keys[self.names.index(name)]) if is_indexed else None

    def _unknown(self, name: str) -> str:
        names = list(self.attrs.get("header", self.names))
        folded = {other.casefold(): other for other in names}
        if near := difflib.get_close_matches(name.casefold(), folded, n=1):
            return f"the table has no column {name!r}; did you mean {folded[near[0]]!r}?"
        shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
        return f"the table has no column {name!r}; its columns are {shown or 'none'}"


def as_series(column: Any, what: str) -> pd.Series:
    if _library(column) == "polars" and hasattr(column, "dtype"):
        return _from_polars(column)
    if isinstance(column, pd.Series) and isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__()
    if _library(column) == "pyarrow":
        # Without this, integers beside a null would be rounded to doubles.
        return column.to_pandas(integer_object_nulls=True)
    if isinstance(column, pd.Series):
        return column
    if hasattr(column, "__len__") and not isinstance(column, str | bytes | Mapping):
        try:
            return pd.Series(column)
        except (TypeError, ValueError):
            pass
    raise DataError(f"{what} must be a sequence with one value for each row")


def _library(value: object) -> str:
    modules = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return next((name for name in ("polars", "pyarrow") if name in modules), "")


def _from_polars(column: Any) -> pd.Series:
    """Through NumPy and lists, since Polars' own to_pandas needs pyarrow."""
    import polars as pl

    dtype = column.dtype
    if dtype == pl.Enum:
        # An Enum fixes the order of the levels, as an R factor does; it asks for no trend.
        codes = column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, dtype.categories.to_list()))
    if dtype == pl.Categorical:
        labels = pd.Categorical(column.cast(pl.String).to_numpy())
        return pd.Series(labels.reorder_categories(sorted(labels.categories, key=collation_key)))
    if dtype.is_float() or dtype == pl.String or dtype in (pl.Date, pl.Duration):
        return pd.Series(column.to_numpy())
    if dtype.is_integer() and not column.null_count() and dtype != getattr(pl, "Int128", None):
        return pd.Series(column.to_numpy())
    return pd.Series(np.fromiter(column.to_list(), dtype=object, count=len(column)))
