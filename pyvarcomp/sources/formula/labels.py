"""Checks on text columns: numbers that pass for labels, and labels that pass for each other."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from pyvarcomp.errors import DataError
from pyvarcomp.sources.formula.expressions import Name
from pyvarcomp.sources.formula.numeric_functions import as_numeric
from pyvarcomp.sources.formula.roles import LABEL_ROLES, Role
from pyvarcomp.sources.formula.values import Factor, Numbers, Value, as_factor, per_row
from pyvarcomp.sources.tables.spellings import (
    is_missing_number,
    is_mostly_numeric,
    is_number,
    resembles_date,
    resembles_number,
    resembles_quantity,
)

MAX_LEVELS_WITH_UNITS = 12  # "10 mg" and "20 mg" are arms of a trial; dozens are measurements


def settle_text(name: str, column: Factor, roles: set[Role], notes: list[str]) -> Value:
    """A text column as numbers or as a factor, whichever the formula clearly means."""
    if Role.CONVERTED in roles:
        return _converted(name, column, roles, notes)
    if not roles <= LABEL_ROLES:
        _refuse_numbers(name, column, roles, notes)
    if blank := [level for level in column.levels if level.strip() in ("", "NA")]:
        notes.append(f"In the column {name!r}, {blank[0]!r} is a label, not a missing value.")
    if Role.TERM in roles and len(column.levels) > 2 and all(map(resembles_date, column.levels)):
        notes.append(
            f"The column {name!r} holds dates as text, so it is a factor, as in R; "
            "for a trend, add a column of days."
        )
    return as_factor(column)


def _converted(name: str, column: Factor, roles: set[Role], notes: list[str]) -> Value:
    strays = [level for level in column.levels if not is_number(level)]
    if strays and len(strays) == len(column.levels):
        raise DataError(
            f"the column {name!r} holds text such as {strays[0]!r}, not numbers; "
            f"as.numeric(factor({Name(name)})) would number its labels"
        )
    if Role.TERM in roles:
        raise DataError(f"the text column {name!r} is used as labels and as numbers; convert it")
    if roles & LABEL_ROLES:
        return numeric_labels(name, column)
    if strays:
        notes.append(
            f"Text in {name!r} that is no number, such as {strays[0]!r}, counts as missing."
        )
    return as_numeric(column)


def _refuse_numbers(name: str, column: Factor, roles: set[Role], notes: list[str]) -> None:
    numeric = np.array([resembles_number(level) for level in column.levels], dtype=bool)
    absent = np.array([is_missing_number(level) for level in column.levels], dtype=bool)
    filled = column.codes >= 0
    as_labels = f", or write factor({Name(name)}) if these are labels" * (Role.TERM in roles)
    if not is_mostly_numeric(numeric, ~numeric & ~absent, column.codes[filled]):
        if (
            all(map(resembles_quantity, column.levels))
            and len(column.levels) > MAX_LEVELS_WITH_UNITS
        ):
            raise DataError(
                f"the column {name!r} holds numbers with units, such as {column.levels[0]!r}; "
                f"remove the units{as_labels}"
            )
        return
    strays = np.flatnonzero(~numeric[column.codes] & filled)
    if len(strays):
        others = f" and {len(strays) - 1} more cell(s)" * (len(strays) > 1)
        raise DataError(
            f"the column {name!r} is numeric but for {column.levels[column.codes[strays[0]]]!r} "
            f"in row {strays[0] + 1}{others}; correct it or make it missing{as_labels}"
        )
    if Role.NUMBER in roles or not all(level.strip().isdigit() for level in column.levels):
        raise DataError(
            f"the column {name!r} holds numbers stored as text, such as {column.levels[0]!r}; "
            f"convert it to numbers{as_labels}"
        )
    notes.append(
        f"The column {name!r} holds numbers stored as text, so it is a factor, as in R; "
        f"as.numeric({Name(name)}) would give it one slope."
    )


def numeric_labels(name: str, column: Factor) -> Numbers:
    """Labels such as 01, 02 as numbers, provided that the groups stay the same."""
    spelled: dict[float, str] = {}
    for level in column.levels:
        if not is_number(level):
            raise DataError(f"the column {name!r} is numeric but for {level!r}; correct it")
        if (other := spelled.setdefault(float(level), level)) != level:
            raise DataError(
                f"the column {name!r} is used as labels and as numbers, but {other!r} and "
                f"{level!r} are two labels and one number; spell them alike, or copy the column"
            )
    return Numbers(per_row(column, list(spelled)))


# A terminal's colour codes, control characters, soft hyphens, and spaces and marks of no width.
_UNSEEN = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x1f\x7f\xad\u200b-\u200f\u2060\ufeff]")


def look_alike_note(name: str, column: Factor) -> str | None:
    spellings = defaultdict(list)
    for level in column.levels:
        shown = unicodedata.normalize("NFKC", _UNSEEN.sub("", level))
        spellings["".join(shown.casefold().split())].append(level)
    alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    if not alike:
        return None
    more = f"; {len(alike) - 3} more" * (len(alike) > 3)
    return (
        f"The column {name!r} has labels that differ only by case, spaces or unseen marks "
        f"({'; '.join(alike[:3])}{more}); they are kept apart."
    )
