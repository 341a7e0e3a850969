"""A grid of text as columns of numbers, logicals and labels."""

import re

import numpy as np
import pandas as pd

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.grid import Grid, Heading, Repeated
from pyvarcomp.sources.tables.numbers import MARKS, parse_number, parse_plain
from pyvarcomp.sources.tables.numeric_column import numeric_column
from pyvarcomp.sources.tables.request import Request
from pyvarcomp.sources.tables.spellings import (
    LOGICALS,
    MISSING,
    is_missing_number,
    resembles_number,
)

_PADDED_WITH_ZEROS = re.compile(r"[-+]?0[0-9]")


def typed_frame(grid: Grid, request: Request) -> pd.DataFrame:
    columns = {
        name: _typed(name, cells, grid.heading, request) for name, cells in grid.cells.items()
    }
    frame = pd.DataFrame(columns, index=pd.RangeIndex(grid.rows), copy=False)
    frame.attrs["header"] = tuple(filter(None, grid.heading.names))
    # Labels that a formula may also use as numbers.
    frame.attrs["numeric_labels"] = tuple(frame.select_dtypes("category").columns)
    return frame


def _typed(
    name: str, cells: pd.Series | Repeated | Floats, heading: Heading, request: Request
) -> pd.Series:
    if isinstance(cells, np.ndarray):
        return pd.Series(cells, copy=False)
    if not isinstance(cells, Repeated):
        column = _column(name, cells, heading, request)
    elif name not in request.labels and _mixes_numbers_and_words(cells.spellings):
        column = _column(name, cells.in_full(), heading, request)
    else:
        return pd.Series(_column(name, cells.spellings, heading, request).array.take(cells.codes))
    return column.reset_index(drop=True)


def _mixes_numbers_and_words(spellings: pd.Series) -> bool:
    """Only then does the reading of a column depend on how often each cell occurs."""
    cells = [cell for cell in spellings.str.strip().tolist() if not is_missing_number(cell)]
    if any(parse_plain(cells, mark) is not None for mark in MARKS):
        return False
    return any(parse_number(cell, mark) is not None for cell in cells for mark in MARKS)


def _column(name: str, saved: pd.Series, heading: Heading, request: Request) -> pd.Series:
    trimmed = saved.str.strip()
    is_missing = trimmed.isin(MISSING)
    cells = trimmed[~is_missing]
    unusual = trimmed[is_missing].loc[lambda absent: ~absent.isin(["", "NA"])]
    if len(unusual):
        request.notes.append(
            f"In the column {name!r}, {unusual.iloc[0]!r} in {heading.unit} {unusual.index[0]} "
            "counts as missing."
        )
    if name in request.labels:
        numbered = _numeric_labels(name, cells, heading, request)
        if numbered is not None:
            return numbered.reindex(saved.index)
    elif (values := numeric_column(name, cells, heading, request)) is not None:
        return pd.Series(values, index=cells.index).reindex(saved.index)
    elif cells.isin(LOGICALS).all():
        logicals = cells.map(LOGICALS).astype("boolean" if is_missing.any() else bool)
        return logicals.reindex(saved.index)
    _note_doubtful_labels(name, saved[~is_missing], cells, request.notes)
    return cells.reindex(saved.index)


def _numeric_labels(
    name: str, cells: pd.Series, heading: Heading, request: Request
) -> pd.Series | None:
    """Numbers where they say all that the text says; else the text, in numeric order."""
    distinct = cells.drop_duplicates()
    labels = distinct.tolist()
    if not all(map(resembles_number, labels)):
        return None
    try:
        values = numeric_column(name, distinct, heading, request)
    except DataError:
        return None  # labels need not be numbers of one convention
    if values is None:
        return None
    codes = pd.Index(distinct).get_indexer(cells)
    order = sorted(range(len(labels)), key=lambda i: (values[i], labels[i]))
    tied = np.flatnonzero(values[order][1:] == values[order][:-1])
    if not (len(tied) or any(map(_PADDED_WITH_ZEROS.match, labels)) or _are_long(values)):
        return pd.Series(values[codes], index=cells.index)
    if len(tied) and not _are_long(values):
        first, second = labels[order[tied[0]]], labels[order[tied[0] + 1]]
        request.notes.append(
            f"In the column {name!r}, {first!r} and {second!r} are different labels; "
            "R's read.csv would merge them."
        )
    factor = pd.Categorical.from_codes(np.argsort(order)[codes], [labels[i] for i in order])
    return pd.Series(factor, index=cells.index)


def _are_long(values: np.ndarray) -> bool:
    """R tells numeric labels apart by their first 15 digits only."""
    return bool((np.abs(values) >= 1e15).any())


def _note_doubtful_labels(name: str, saved: pd.Series, cells: pd.Series, notes: list[str]) -> None:
    spellings: dict[str, str] = {}
    for spelling in saved.unique():
        if (other := spellings.setdefault(spelling.strip(), spelling)) != spelling:
            notes.append(
                f"In the column {name!r}, labels that differ only by surrounding spaces, such as "
                f"{other!r} and {spelling!r}, were taken as one."
            )
            break
    doubtful = [label for label in cells.unique() if is_missing_number(label)]
    if doubtful:
        notes.append(
            f"In the column {name!r}, {doubtful[0]!r} is a label; if it means missing, write NA."
        )
