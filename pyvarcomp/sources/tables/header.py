"""Which row names the columns, and which column each used name means."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from statistics import median_low
from unicodedata import normalize

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.names import syntactic_name
from pyvarcomp.sources.tables.request import Request
from pyvarcomp.sources.tables.spellings import resembles_number

_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 1_000_000

Row = tuple[int, list[str]]  # its number in the file, and its cells

# In a formula these are usually R's constants, which must not capture columns called t or PI.
_CONSTANTS = ("T", "F", "pi")


def sample(rows: Iterable[Row]) -> Iterator[Row]:
    """The first rows; of a very wide table, fewer. It takes no row that it does not yield."""
    cells = 0
    for count, row in enumerate(rows, 1):
        yield row
        cells += len(row[1])
        if count == _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and count > 2):
            return


@lru_cache(maxsize=64)  # the used names come up again for each row
def _loosely(name: str) -> str:
    return syntactic_name(normalize("NFC", " ".join(name.split()))).casefold()


def count_matches(cells: Sequence[str], used: Collection[str] | None) -> int:
    return len({_loosely(name) for name in used} & set(map(_loosely, cells))) if used else 0


def find_header(rows: Sequence[Row], used: Collection[str] | None) -> int:
    """The row with most of the used names; failing that, the fullest one above the numbers."""
    matches = [count_matches(cells, used) for _, cells in rows]
    if used and max(matches) >= min(2, len(used)):
        return matches.index(max(matches))
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    usual = median_low(filled)
    first_data = next(
        (
            index
            for index, (_, cells) in enumerate(rows)
            if filled[index] >= usual and any(map(resembles_number, cells))
        ),
        len(rows),
    )
    above = filled[:first_data]
    # A title is no header, even where the real header has numbers among its names.
    if above and 2 * max(above) > usual:
        return above.index(max(above))
    return first_data


def select_columns(header: Sequence[str], request: Request, where: str) -> dict[str, int]:
    """The position of each used column, under the name that the caller used, in file order."""
    wanted = [name for name in header if name] if request.used is None else sorted(request.used)
    loose = [_loosely(name) if name and name not in wanted else None for name in header]
    selected: dict[str, int] = {}
    for name in wanted:
        positions = [index for index, other in enumerate(header) if other == name]
        if not positions and name not in _CONSTANTS:
            positions = [index for index, other in enumerate(loose) if other == _loosely(name)]
        if len(positions) > 1:
            listed = " and ".join(str(index + 1) for index in positions)
            raise DataError(f"{where} calls columns {listed} {name!r}; rename all but one")
        if positions and positions[0] not in selected.values():
            selected[name] = positions[0]
    if request.with_others:
        taken = set(selected.values())
        others = frozenset(name for i, name in enumerate(header) if name and i not in taken)
        selected |= select_columns(header, replace(request, used=others, with_others=False), where)
    renamed = [f"{header[i]!r} as {name!r}" for name, i in selected.items() if header[i] != name]
    if renamed:
        request.notes.append(f"Column names were matched loosely: {', '.join(renamed)}.")
    return dict(sorted(selected.items(), key=lambda item: item[1]))
