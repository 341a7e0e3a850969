"""A clean CSV through pandas' C reader. It gives what `collect_grid` would lead to, or nothing.

pandas' numbers are kept only where the cells are so plain that the rules of `cells.py` have nothing
to decide or to note. Every other column goes through those rules, as text.
"""

import csv
import io
from collections.abc import Collection
from enum import Enum, auto

import numpy as np
import pandas as pd

from pyvarcomp.design import Floats
from pyvarcomp.sources.tables.grid import Grid, Heading, Repeated, total_word
from pyvarcomp.sources.tables.numbers import is_undecided, parse_plain
from pyvarcomp.sources.tables.plain_lines import PlainLines, plain_blocks
from pyvarcomp.sources.tables.request import Request

_ABSENT = ("", "NA")  # the spellings of a missing value that need no note
_BEGINS_NUMBER = np.isin(np.arange(256), list(b"0123456789+-.,"))
# Before 3.1, pandas rounds correctly only on request; since then the request is deprecated.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_CORRECT_ROUNDING = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}


class _Kind(Enum):
    DECIMALS = auto()  # numbers, under a decimal mark that is beyond doubt
    INTEGERS = auto()  # numbers, provided that no cell has a mark
    COUNTERS = auto()  # labels 0, 1, 2, ..., which their numbers spell in only one way
    PADDED = auto()  # labels 001, 002, ..., of one length
    TEXT = auto()


def fast_grid(text: bytes, heading: Heading, request: Request) -> Grid | None:
    first_line = heading.body[0][0]
    if first_line != heading.line + 1 or not heading.selected:
        return None
    mark, kinds = _expectations(heading, request)
    columns = _read(text, heading, mark, kinds)
    if columns is not None and (unexpected := sorted(kinds.keys() - columns.keys())):
        kinds |= (again := dict.fromkeys(unexpected, _Kind.TEXT))
        as_text = _read(text, heading, mark, again)
        columns = as_text and columns | as_text
    if not columns:
        return None
    cells: dict[str, Repeated | Floats] = {}
    for name, place in heading.selected.items():
        values = columns.pop(place)
        digits = _digits(heading, place) if kinds[place] is _Kind.PADDED else 0
        is_text = values.dtype != np.float64
        cells[name] = _repeated(values, digits, first_line) if is_text else values
    return Grid(heading, cells, len(values))


def _expectations(heading: Heading, request: Request) -> tuple[str, dict[int, _Kind]]:
    """The decimal mark, and each column's kind, as the first rows show them."""
    samples = {
        place: [row[place] for _, row in heading.body if row[place:] and row[place] not in _ABSENT]
        for place in heading.selected.values()
    }
    has_commas = any(_shows(cells, ",") for cells in samples.values())
    mark = request.decimal or ("," if has_commas and heading.delimiter != "," else ".")
    is_settled = request.decimal is not None or heading.delimiter == ","
    kinds = {}
    for name, place in heading.selected.items():
        cells = samples[place]
        if not cells or mark == heading.delimiter or parse_plain(cells, mark) is None:
            kinds[place] = _Kind.TEXT
        elif name in request.labels:
            kinds[place] = _kind_of_labels(cells)
        else:
            kinds[place] = _Kind.DECIMALS if is_settled or _shows(cells, mark) else _Kind.INTEGERS
    return ("." if mark == heading.delimiter else mark), kinds


def _kind_of_labels(cells: list[str]) -> _Kind:
    if not "".join(cells).isdigit():
        return _Kind.TEXT
    return _Kind.PADDED if any(cell[0] == "0" != cell for cell in cells) else _Kind.COUNTERS


def _shows(cells: Collection[str], mark: str) -> bool:
    """Is there a number whose mark cannot group thousands?"""
    decided = [cell for cell in cells if mark in cell and not is_undecided(cell)]
    return bool(decided) and parse_plain(decided, mark) is not None


def _read(
    text: bytes, heading: Heading, mark: str, kinds: dict[int, _Kind]
) -> dict[int, np.ndarray] | None:
    """The columns that are of their kind throughout; None unless all the lines are plain."""
    delimiter, width = str(heading.delimiter), len(heading.names)
    pieces: dict[int, list[np.ndarray]] = {place: [] for place in kinds}
    for lines in plain_blocks(text, heading.line, delimiter, width):
        if lines is None:
            return None
        frame = pd.read_csv(
            io.BytesIO(lines.text),
            sep=delimiter,
            decimal=mark,
            header=None,
            usecols=list(pieces),
            dtype={place: object for place in pieces if kinds[place] is _Kind.TEXT},
            na_values={place: _ABSENT for place in pieces if kinds[place] is not _Kind.TEXT},
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            engine="c",
            **_CORRECT_ROUNDING,
        )
        for place, column in frame.items():
            values, kind = column.to_numpy(), kinds[place]
            if kind is _Kind.PADDED:
                kept = _padded(values, lines, place, _digits(heading, place))
            else:
                kept = values if kind is _Kind.TEXT else _numbers(values, kind, lines, place)
            if kept is None:
                del pieces[place]
            else:
                pieces[place].append(kept)
        if not pieces:
            return {}
        last_line = lines.text[lines.starts[-1, 0] :].decode()
    if total_word(next(csv.reader([last_line], delimiter=delimiter))):
        return None
    return {place: np.concatenate(arrays) for place, arrays in pieces.items()}


def _numbers(values: np.ndarray, kind: _Kind, lines: PlainLines, place: int) -> Floats | None:
    """pandas also takes words such as inf and nan for numbers, and reads -0 as an integer."""
    if values.dtype != np.int64 and (values.dtype != np.float64 or kind is not _Kind.DECIMALS):
        return None
    first, lengths = lines.first_bytes(place), lines.lengths(place)
    if kind is _Kind.COUNTERS:
        is_bare = (first > ord("0")) & (first <= ord("9")) & (lengths <= 15) | (lengths == 1)
        return values.astype(np.float64) if is_bare.all() else None
    is_absent = (lengths == 0) | ((lengths == 2) & (first == ord("N")))
    if not np.where(is_absent, np.isnan(values), np.isfinite(values) & _BEGINS_NUMBER[first]).all():
        return None
    return np.copysign(values, np.where((first == ord("-")) & ~is_absent, -1.0, 1.0))


def _digits(heading: Heading, place: int) -> int:
    return len(heading.body[0][1][place])


def _padded(values: np.ndarray, lines: PlainLines, place: int, digits: int) -> np.ndarray | None:
    """pandas allows a sign, spaces and quotes around an integer, but nothing within it."""
    ends = np.concatenate([lines.first_bytes(place), lines.last_bytes(place)])
    is_bare = ((ends >= ord("0")) & (ends <= ord("9"))).all()
    is_whole = values.dtype == np.int64 and (lines.lengths(place) == digits).all()
    return values if is_bare and is_whole else None


def _repeated(cells: np.ndarray, digits: int, first_line: int) -> Repeated:
    """The cells are text, or else numbers that were written with so many digits."""
    codes, distinct = pd.factorize(cells)
    if digits:
        distinct = [f"{number:0{digits}}" for number in distinct.tolist()]
    # Codes are given out in order, so each first occurrence is a new maximum.
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    spellings = pd.Series(distinct, index=first_rows + first_line, dtype="string")
    return Repeated(spellings, codes, first_line)
