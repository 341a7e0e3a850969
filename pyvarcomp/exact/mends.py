"""The record of the columns that were moved, within their rounding, to make a dependence exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_NAMES_SHOWN = 6


@dataclass(frozen=True)
class Part:
    """One column of [Z X y] in a relation, with exact coefficients as text."""

    term: int | None  # None for a column of [X y]
    column: int
    coefficients: tuple[str, ...]  # one for each level of the term, or one for all


@dataclass(frozen=True)
class Mend:
    """One column's move. The parts of `relation`, if it has any, add up to 0 in every row."""

    column: str
    kind: str  # "decimals", "copy", "levels" or "combination"
    change: float  # the length of the move, over that of the column
    relation: tuple[Part, ...] = ()


def mends_from(records: Sequence[dict[str, Any]]) -> tuple[Mend, ...]:
    """The inverse of `dataclasses.asdict`."""

    def parts(record: dict[str, Any]) -> tuple[Part, ...]:
        return tuple(
            Part(part["term"], part["column"], tuple(part["coefficients"]))
            for part in record["relation"]
        )

    return tuple(Mend(r["column"], r["kind"], r["change"], parts(r)) for r in records)


def notes_on(mends: Sequence[Mend]) -> tuple[str, ...]:
    decimals = [mend for mend in mends if mend.kind == "decimals"]
    dependent = [mend for mend in mends if mend.kind != "decimals"]
    notes = []
    if decimals:
        notes.append(
            f"The values of {_listed(decimals)} are short decimals but for rounding in the last "
            "bits, and were read as those decimals."
        )
    if dependent:
        notes.append(
            f"Up to rounding, the values of {_listed(dependent)} follow from the model's other "
            "columns and groups. That was taken to hold exactly, so that rounding error cannot "
            f"act as data; no column moved by more than {max(m.change for m in dependent):.0e} "
            "of its size."
        )
    return tuple(notes)


def _listed(mends: Sequence[Mend]) -> str:
    names = list(dict.fromkeys(mend.column for mend in mends))
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {more} more" * (more > 0)
