"""Whether a column of cells is numeric, and under which decimal mark."""

import re

import numpy as np
import pandas as pd

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.grid import Heading
from pyvarcomp.sources.tables.numbers import (
    MARKS,
    is_undecided,
    marks_shown,
    parse_number,
    parse_plain,
)
from pyvarcomp.sources.tables.request import Request
from pyvarcomp.sources.tables.spellings import is_missing_number, is_mostly_numeric

# In a statistical table, brackets may as well hold a standard error.
_LEDGER_NEGATIVE = re.compile(r"\([0-9][0-9., ]*\)|[0-9][0-9., ]*-")


def numeric_column(
    name: str, cells: pd.Series, heading: Heading, request: Request
) -> Floats | None:
    """The values of these trimmed, filled cells; None if they are labels."""
    texts = cells.tolist()
    for mark in request.decimal or MARKS:
        values = parse_plain(texts, mark)
        if values is not None and (request.decimal or not _all_undecided(texts, mark)):
            return values

    codes, uniques = pd.factorize(cells)
    distinct = uniques.tolist()
    readings = {mark: _reading(distinct, mark) for mark in MARKS}
    is_numeric = ~np.isnan(readings["."]) | ~np.isnan(readings[","])
    is_absent = np.array([is_missing_number(cell) for cell in distinct])
    is_stray = ~is_numeric & ~is_absent
    if not is_mostly_numeric(is_numeric, is_stray, codes):
        return None

    def first(where: np.ndarray) -> str:
        row = int(np.argmax(where[codes]))
        return f"{texts[row]!r} in {heading.unit} {cells.index[row]}"

    if is_stray.any():
        count = int(is_stray[codes].sum())
        if _LEDGER_NEGATIVE.fullmatch(texts[int(np.argmax(is_stray[codes]))]):
            raise DataError(
                f"the column {name!r} has {first(is_stray)}; if that is a negative number, "
                "save the table with minus signs in front"
            )
        hint = "; delete the row if it holds units" * bool(is_stray[codes[0]] and count == 1)
        raise DataError(
            f"the column {name!r} is numeric but for {first(is_stray)}"
            f"{f' and {count - 1} more cell(s)' * (count > 1)}; correct it, leave it empty, "
            f"or write factor() around the column if it holds labels{hint}"
        )
    unreadable = {mark: is_numeric & np.isnan(readings[mark]) for mark in MARKS}
    possible = [mark for mark in request.decimal or MARKS if not unreadable[mark].any()]
    if not possible and request.decimal:
        raise DataError(
            f"the column {name!r} has {first(unreadable[request.decimal])}, which is no number "
            f"with --decimal {request.decimal}; correct the cell or the option"
        )
    if not possible:
        raise DataError(
            f"the column {name!r} mixes decimal marks: {first(unreadable[','])} and "
            f"{first(unreadable['.'])}; use one mark throughout"
        )
    undecided = np.array([is_undecided(cell) for cell in distinct])
    mark = possible[0]
    if undecided.any() and not request.decimal:
        separators = {
            mark for mark in MARKS for cell in np.array(distinct)[undecided] if mark in cell
        }
        settled = _settle(possible, separators, heading)
        if settled is None:
            raise DataError(
                f"the column {name!r} has {first(undecided)}, whose separator could be a decimal "
                f"mark or group thousands; give --decimal . or --decimal ,"
            )
        mark = settled
        if separators != {mark}:
            request.notes.append(
                f"In the column {name!r}, {first(undecided)} was read as thousands, since the "
                f"table's decimal mark is {mark!r}."
            )
    if is_absent.any():
        request.notes.append(f"In the column {name!r}, {first(is_absent)} counts as missing.")
    return readings[mark][codes]


def _all_undecided(texts: list[str], mark: str) -> bool:
    marked = (text for text in texts if mark in text)
    example = next(marked, None)
    return example is not None and is_undecided(example) and all(map(is_undecided, marked))


def _reading(cells: list[str], mark: str) -> Floats:
    return np.array([parse_number(cell, mark) for cell in cells], dtype=np.float64)


def _settle(possible: list[str], separators: set[str], heading: Heading) -> str | None:
    """The decimal mark of a column with cells such as 1,234, or None if nothing shows it."""
    if len(separators) > 1:
        return None
    if len(possible) == 1:
        # 1,234 among 1.5 and 2.25 is as likely a slip as a thousand: a format that groups
        # thousands would show its decimals too.
        grouped = any(cell.count(min(separators)) > 1 for cell in heading.sample)
        return possible[0] if separators == {possible[0]} or grouped else None
    if separators == {"."} and heading.delimiter in (",", None):
        return "."
    shown = marks_shown(heading.sample)
    if len(shown) == 1:
        return shown.pop()
    # Semicolons are the sign of a locale in which the point groups thousands.
    return "." if separators == {"."} and not shown and heading.delimiter != ";" else None
