"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pyvarcomp.errors import DataError, PyvarcompError
from pyvarcomp.sources.tables.cells import typed_frame
from pyvarcomp.sources.tables.grid import collect_grid, filled_rows, read_heading
from pyvarcomp.sources.tables.header import Row, count_matches, sample
from pyvarcomp.sources.tables.limits import check_bytes, check_shared_bytes
from pyvarcomp.sources.tables.request import Request, import_reader

_DATE = r"\d{4}-\d\d-\d\d(?: \d\d:\d\d:\d\d(?:\.\d+)?)?"
_NOT_HELD = re.compile(r"xl/(worksheets/[^/]*$|media/|embeddings/|pivotCache/|calcChain)")


def read_workbook(content: bytes, request: Request) -> pd.DataFrame:
    openpyxl = import_reader("openpyxl", "xlsx files")
    try:
        _check_size(content)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips; no value depends on them.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            rows = filled_rows(_rows(_choose_sheet(book, request), request))
            grid = collect_grid(read_heading(rows, request, "row", None), rows, request.notes)
    except (PyvarcompError, MemoryError):
        raise
    except Exception as error:  # a damaged archive can fail in zipfile, zlib, XML or openpyxl
        raise DataError(
            f"this archive is not a readable xlsx workbook or zip file ({error}); "
            "save the table as xlsx or CSV"
        ) from error
    frame = typed_frame(grid, request)
    for name in frame.select_dtypes("string").columns:
        if frame[name].str.fullmatch(_DATE).all():
            dates = pd.to_datetime(frame[name], format="ISO8601", errors="coerce")
            if dates.count() == frame[name].count():
                frame[name] = dates
    return frame


def _check_size(content: bytes) -> None:
    """No part unpacks to more than the size that it declares. Sheets are read a row at a time."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sizes = [(part.filename, part.file_size) for part in archive.infolist()]
    check_bytes(sum(size for _, size in sizes))
    check_shared_bytes(sum(size for name, size in sizes if not _NOT_HELD.match(name)))


def _choose_sheet(book: Any, request: Request) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if request.sheet is not None:
        by_number = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)}
        if (chosen := (by_number | sheets).get(str(request.sheet))) is None:
            listed = ", ".join(map(repr, sheets))
            raise DataError(f"there is no sheet {request.sheet!r}; give --sheet one of {listed}")
        return chosen
    merits = {title: _merit(sheet, request) for title, sheet in sheets.items()}
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and merits[best[0]] >= 0:
        listed = ", ".join(map(repr, best))
        raise DataError(f"the sheets {listed} could each be the table; choose one with --sheet")
    if sum(merit >= 0 for merit in merits.values()) > 1:
        request.notes.append(f"The sheet {best[0]!r} was read, since it has the columns used.")
    return sheets[best[0]]


def _merit(sheet: Any, request: Request) -> int:
    """How many used names one row holds; -1 for an empty sheet."""
    rows = sample(filled_rows(_rows(sheet, request)))
    return max((count_matches(cells, request.used) for _, cells in rows), default=-1)


def _rows(sheet: Any, request: Request) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, [_cell_text(value, request.decimal or ".") for value in values]


def _cell_text(value: object, mark: str) -> str:
    """Text that reads back as the same value, so that sheets and CSV share one set of rules."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)
