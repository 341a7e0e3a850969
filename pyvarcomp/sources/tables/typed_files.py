"""Parquet, Stata, SPSS and SAS files, whose columns come with their types."""

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables import limits
from pyvarcomp.sources.tables.header import select_columns
from pyvarcomp.sources.tables.request import Request, import_reader

_BATCH_ROWS = 16_384
_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xport": "SAS transport"}


def read_parquet(content: bytes, request: Request) -> pd.DataFrame:
    arrow = import_reader("pyarrow", "Parquet files")
    parquet = import_reader("pyarrow.parquet", "Parquet files")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        header = file.schema_arrow.names
        selected = select_columns([name.strip() for name in header], request, "the file")
        names = [header[index] for index in selected.values()]
        limits.check_cells(file.metadata.num_rows, len(names))
        limits.check_bytes(_stored_bytes(file.metadata, names))
        table = _read_in_batches(arrow, file, names)
        columns = {
            name: table[header[index]].to_pandas(integer_object_nulls=True)
            for name, index in selected.items()
        }
    except (arrow.ArrowException, OSError) as error:
        raise DataError(f"the Parquet file is damaged ({error}); save it again") from error
    frame = pd.DataFrame(columns)
    frame.attrs["header"] = tuple(header)
    return frame


def _stored_bytes(metadata: Any, names: list[str]) -> int:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    return sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in names)


def _read_in_batches(arrow: ModuleType, file: Any, names: list[str]) -> Any:
    """A label is stored once however often it occurs, so only reading shows the size."""
    batches, size = [], 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=names):
        size += batch.nbytes
        limits.check_bytes(size)
        batches.append(batch)
    return arrow.Table.from_batches(batches) if batches else file.read(names)


def read_statistical(content: bytes, kind: str, request: Request) -> pd.DataFrame:
    readstat = import_reader("pyreadstat", f"{_PROGRAMS[kind]} files")
    read = getattr(readstat, f"read_{kind}")
    # Older releases of pyreadstat take only paths, and the bytes may be standard input.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        try:
            described = read(str(path), metadataonly=True, encoding=request.encoding)[1]
            header = described.column_names
            selected = select_columns(header, request, "the file")
            names = [header[index] for index in selected.values()]
            # Not every format records its rows, so read one more than may be there.
            most = limits.MAX_CELLS // len(names or header) + 1
            limits.check_cells(described.number_rows or 0, len(names))
            table, metadata = read(
                str(path),
                usecols=names or None,
                encoding=request.encoding,
                row_limit=0 if described.number_rows else most,
            )
            limits.check_cells(*table.shape)
        except (DataError, MemoryError):
            raise
        except Exception as error:  # pyreadstat's exceptions have no common base
            raise DataError(
                f"the {_PROGRAMS[kind]} file cannot be read ({error}); save it again, "
                "or name its --encoding"
            ) from error
    frame = pd.DataFrame(index=table.index)
    coded = {}
    for name, saved_name in zip(selected, names, strict=True):
        column = table[saved_name]
        labels = metadata.variable_value_labels.get(saved_name)
        if infer_dtype(column, skipna=True) == "string":
            # These programs pad text to a fixed width, and have no missing text but the empty one.
            column = column.str.strip().replace("", None)
        elif labels and (codes := _labelled_codes(name, column, labels, request)):
            column = pd.Categorical(column.map(labels), [labels[code] for code in codes])
            coded[name] = {labels[code]: code for code in codes}
        frame[name] = column
    frame.attrs.update(header=tuple(header), value_codes=coded)
    return frame


def _labelled_codes(
    name: str, column: pd.Series, labels: Mapping[Any, str], request: Request
) -> tuple[float, ...]:
    """The codes that occur, if each has a label of its own; otherwise the column is a number."""
    codes = tuple(sorted(column.dropna().unique().tolist()))
    named = [code for code in codes if code in labels]
    if len({labels[code] for code in named}) == len(codes):
        return codes
    if named and name not in request.labels:
        request.notes.append(
            f"The column {name!r} is read as numbers, although {named[0]:g} has the label "
            f"{labels[named[0]]!r}; declare it missing if it is no measurement."
        )
    return ()
