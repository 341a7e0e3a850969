"""The rows of a text file or a sheet, reduced to the used columns below the header."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.header import Row, find_header, sample, select_columns
from pyvarcomp.sources.tables.limits import check_cells
from pyvarcomp.sources.tables.request import Request

_CHUNK_ROWS = 16_384
_BATCH_ROWS, _BATCH_CELLS = 128, 1_000_000
_TOTAL = re.compile(
    r"(grand |overall )?(totals?|totale|totaal|sum|summe|somme|gesamt|mean|average):?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Heading:
    """What the first rows tell."""

    names: list[str]  # of every column
    line: int
    selected: dict[str, int]  # the place of each used column
    body: list[Row]  # the first rows below the header
    unit: str  # what messages call a row: "line", or "row" in a sheet
    delimiter: str | None

    @property
    def sample(self) -> list[str]:
        """Cells of every column in the first rows."""
        return [cell.strip() for _, cells in self.body for cell in cells]


@dataclass(frozen=True)
class Repeated:
    """A column of text on consecutive lines, with each spelling held once."""

    spellings: pd.Series  # indexed by the line where each first occurs
    codes: NDArray[np.intp]
    first_line: int

    def in_full(self) -> pd.Series:
        lines = pd.RangeIndex(self.first_line, self.first_line + len(self.codes))
        return self.spellings.take(self.codes).set_axis(lines)


@dataclass(frozen=True)
class Grid:
    heading: Heading
    # Text as it was saved, indexed by line number; or numbers that leave nothing to decide.
    cells: Mapping[str, pd.Series | Repeated | Floats]
    rows: int


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(str.strip, row[1])))


def read_heading(
    rows: Iterator[Row], request: Request, unit: str, delimiter: str | None
) -> Heading:
    """From the first of the filled `rows`; the others are left for `collect_grid`."""
    first_rows = list(sample(rows))
    if not first_rows:
        raise DataError("the table is empty; save it again")
    start = find_header(first_rows, request.used)
    (header_line, names), body = first_rows[start], first_rows[start + 1 :]
    if not body:
        raise DataError(f"the table has no rows below its header in {unit} {header_line}")
    if start:
        request.notes.append(f"The header is in {unit} {header_line}; the text above was skipped.")
    header = [name.strip() for name in names]
    # Between commas, one cell too many is as likely to be a decimal comma.
    if delimiter not in (None, ",") and _has_row_names(header, body):
        header.insert(0, "")
        request.notes.append("The header is one name short, so the first column holds row names.")
    selected = select_columns(header, request, f"the header in {unit} {header_line}")
    return Heading(header, header_line, selected, body, unit, delimiter)


def collect_grid(heading: Heading, remaining: Iterator[Row], notes: list[str]) -> Grid:
    header, delimiter = heading.names, heading.delimiter
    short_lines: list[int] = []
    last_rows: deque[Row] = deque(maxlen=2)

    def full_rows() -> Iterator[Row]:
        for row in chain(heading.body, remaining):
            line, cells = row
            if len(cells) != len(header):
                if delimiter and len(cells) < len(header) and header[len(cells)]:
                    short_lines.append(line)
                _fit_to_header(line, cells, len(header), delimiter)
            last_rows.append(row)
            yield row

    table = pd.concat(_chunks(full_rows(), heading.selected, len(header)))
    if short_lines:
        notes.append(
            f"{len(short_lines):,} line(s), first line {short_lines[0]}, have fewer cells than "
            "the header; the last cells count as missing."
        )
    table = _without_total(table, last_rows, heading.unit, notes)
    return Grid(heading, dict(table.items()), len(table))


def _chunks(rows: Iterator[Row], selected: dict[str, int], width: int) -> Iterator[pd.DataFrame]:
    """Rows are let go in small batches: holding many keeps the garbage collector busy."""
    batch_rows, count = max(1, min(_BATCH_ROWS, _BATCH_CELLS // width)), 0
    while True:
        lines: list[int] = []
        columns: dict[str, list[str]] = {name: [] for name in selected}
        while len(lines) < _CHUNK_ROWS and (batch := list(islice(rows, batch_rows))):
            count += len(batch)
            check_cells(count, len(selected))
            lines += [line for line, _ in batch]
            for name, position in selected.items():
                columns[name] += [cells[position] for _, cells in batch]
        if not lines:
            return
        yield pd.DataFrame(columns, index=lines, dtype="string")


def _has_row_names(header: list[str], body: list[Row]) -> bool:
    """R's write.table gives its row names no name in the header."""
    return (
        len(body) > 1
        and all(len(cells) == len(header) + 1 for _, cells in body)
        and any(cells[-1].strip() for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
    )


def _fit_to_header(line: int, cells: list[str], width: int, delimiter: str | None) -> None:
    if delimiter and any(map(str.strip, cells[width:])):
        raise DataError(
            f"line {line} has {len(cells)} cells and the header has {width} "
            f"({delimiter.join(cells)[:80]!r}); put quotes around cells that hold {delimiter!r}, "
            "or name the right --delimiter"
        )
    cells[width:] = [""] * (width - len(cells))


def total_word(cells: list[str]) -> str | None:
    """The first filled cell of a row, if it is a word such as Total or Mean."""
    word = next(filter(None, map(str.strip, cells)), "")
    return word if _TOTAL.fullmatch(word) else None


def _without_total(
    table: pd.DataFrame, last_rows: deque[Row], unit: str, notes: list[str]
) -> pd.DataFrame:
    """A closing row of totals would otherwise pass for one more group."""
    line, cells = last_rows[-1]
    word = total_word(cells)
    if not word or word in map(str.strip, last_rows[0][1]):
        return table
    for _, column in table.items():
        parsed = pd.to_numeric(column.str.replace(",", "."), errors="coerce")
        values = parsed.to_numpy(dtype=np.float64, na_value=np.nan)
        above = values[:-1][np.isfinite(values[:-1])]
        summarise = np.mean if word.lower().startswith(("mean", "average")) else np.sum
        if len(above) and np.isclose(values[-1], summarise(above), rtol=1e-3, atol=0):
            notes.append(f"The last {unit}, {line}, is the {word!r} of the others and was skipped.")
            return table.iloc[:-1]
    notes.append(f"The last {unit}, {line}, begins {word!r} but does not add up; it was kept.")
    return table
