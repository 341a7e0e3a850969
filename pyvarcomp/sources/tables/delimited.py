"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables import limits
from pyvarcomp.sources.tables.cells import typed_frame
from pyvarcomp.sources.tables.decoding import looks_garbled, to_utf8
from pyvarcomp.sources.tables.fast_csv import fast_grid
from pyvarcomp.sources.tables.grid import (
    Grid,
    Heading,
    Repeated,
    collect_grid,
    filled_rows,
    read_heading,
)
from pyvarcomp.sources.tables.header import Row, count_matches, sample
from pyvarcomp.sources.tables.plain_lines import plain_blocks
from pyvarcomp.sources.tables.request import Request

_DELIMITERS = "\t;,|"  # in a tie the comma loses, since it is also a decimal mark
_SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_delimited(content: bytes, request: Request) -> pd.DataFrame:
    text, assumed_code_page = to_utf8(content, request.encoding)
    limits.check_lines(text)
    delimiter = _delimiter(text, request)
    rows = filled_rows(_checked_rows(text, delimiter))
    heading = read_heading(rows, request, "line", delimiter)
    _refuse_too_many_cells(text, heading)
    grid = fast_grid(text, heading, request) or collect_grid(heading, rows, request.notes)
    if assumed_code_page:
        _check_code_page(grid, request)
    return typed_frame(grid, request)


def _refuse_too_many_cells(text: bytes, heading: Heading) -> None:
    """Counting the rows is much quicker than keeping them until there are too many."""
    delimiter, columns = str(heading.delimiter), len(heading.selected)
    most = limits.most_rows(columns)
    if len(text) <= 2 * most or _most_lines(text) <= most:
        return
    count = 0
    for lines in plain_blocks(text, heading.line, delimiter, len(heading.names)):
        if lines is None or heading.body[0][0] != heading.line + 1:
            break
        count += len(lines)
        limits.check_cells(count, columns)
    else:
        return
    below = (row for row in filled_rows(_checked_rows(text, delimiter)) if row[0] > heading.line)
    limits.check_cells(sum(1 for _ in islice(below, most + 1)), columns)


def _most_lines(text: bytes) -> int:
    """A bound: \\r and \\n each count, and so does a tab."""
    codes, step = np.frombuffer(text, np.uint8), 2**20
    return sum(int(np.count_nonzero(codes[i : i + step] <= 13)) for i in range(0, len(codes), step))


def _rows(
    text: bytes, delimiter: str, strict: bool = False
) -> Iterator[tuple[int, int, list[str]]]:
    """Each record with its first and last line."""
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    first = 1
    try:
        for cells in reader:
            yield first, reader.line_num, cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"line {first} has a quotation mark that is not closed properly ({error}); correct it"
        ) from error


def _checked_rows(text: bytes, delimiter: str) -> Iterator[Row]:
    quotes_checked = False
    for first, last, cells in _rows(text, delimiter):
        if last > first and not quotes_checked:
            # A cell of several lines may be a stray quote that swallowed the rows after it.
            # Strict reading tells, but is not the default because it refuses padded cells.
            quotes_checked = all(_rows(text, delimiter, strict=True))
        # Excel's sep= line and Markdown's code fences are no part of the table.
        if not (0 < len(cells) <= 2 and cells[0].startswith(("sep=", "```"))):
            yield first, cells


def _delimiter(text: bytes, request: Request) -> str:
    if request.delimiter is not None:
        delimiter = _SPELLED_OUT.get(request.delimiter, request.delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise DataError(f"--delimiter must be one character, or tab, not {delimiter!r}")
        return delimiter
    if declared := re.match(rb'"?sep=([\t -!#-~])"?[\r\n]', text):
        return declared[1].decode()
    # Spaces also occur inside cells, so they need the used names, or no rival, to win.
    merits = {delimiter: _merit(text, delimiter, request) for delimiter in _DELIMITERS + " "}
    best = max(_DELIMITERS, key=merits.__getitem__)
    if merits[" "][0] > max(merits[best][0], 1) or merits[best][1] < 0.5 < merits[" "][1]:
        return " "
    return best


def _merit(text: bytes, delimiter: str, request: Request) -> tuple[int, float]:
    """How many used names one row holds, and the share of rows of the commonest width."""
    try:
        numbered = ((first, cells) for first, _, cells in _rows(text, delimiter))
        rows = [cells for _, cells in sample(numbered) if any(cells)]
    except DataError:
        return 0, 0.0
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    matches = max((count_matches(cells, request.used) for cells in rows), default=0)
    return matches, max(widths.values(), default=0) / max(len(rows), 1)


def _check_code_page(grid: Grid, request: Request) -> None:
    """A wrong code page only misspells labels, unless it is so wrong that it shows."""
    heading = grid.heading
    found = [(heading.line, name) for name in grid.cells]
    for column in grid.cells.values():
        if isinstance(column, Repeated):
            found += column.spellings.items()
        elif isinstance(column, pd.Series):
            found += column.drop_duplicates().items()
    if request.used is not None and any(
        not name.isascii() for name in request.used - set(grid.cells)
    ):
        found += [(heading.line, name) for name in heading.names]
    foreign = sorted((line, cell) for line, cell in found if not cell.isascii())
    for line, cell in foreign:
        if looks_garbled(cell):
            raise DataError(
                f"the file is not UTF-8, and as Windows-1252 line {line} has {cell!r}; name its "
                "code page with --encoding, such as cp1250, cp1251, cp1252 or shift_jis"
            )
    if foreign:
        line, cell = foreign[0]
        request.notes.append(
            f"The file is not UTF-8 and was read as Windows-1252; if {cell!r} in line {line} "
            "is misspelt, give --encoding."
        )
