"""A data frame saved by R. rdata parses the bytes, so no R is needed and no code in them runs."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables import limits
from pyvarcomp.sources.tables.header import count_matches, select_columns
from pyvarcomp.sources.tables.request import Request, import_reader

SAVED_BY_R = rb"(RD[XAB][23]\r?\n)?(X\n\x00\x00\x00|B\n[\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}\r?\n)"

# How each string begins in the usual binary format: as ASCII, UTF-8, Latin-1 or NA.
_STRING_MARKS = (b"\0\x04\0\t", b"\0\0\x80\t", b"\0\0\x40\t", b"\0\0\0\t\xff\xff\xff\xff")
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3
_NOT_A_TABLE = "a saved fit carries its own formula, so give it none"

Node = Any  # rdata's RObject


def read_r_frame(content: bytes, request: Request) -> pd.DataFrame:
    parser = import_reader("rdata.parser", "a data frame saved by R")
    strings = sum(map(content.count, _STRING_MARKS))
    limits.check_r_strings(content.count(b"\n") // 3 if b"A" in content[:3:2] else strings)
    expanders = {name: _sized(name, how) for name, how in parser.DEFAULT_ALTREP_MAP.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the file's name, and of parts that hold no data
            saved = parser.parse_data(content, altrep_constructor_dict=expanders)
        native = request.encoding or saved.extra.encoding or "utf-8"
        return _frame(_choose(saved.object, native, request), native, request)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in the parser
        raise DataError(
            f"this file of R's cannot be read as a data frame ({str(error)[:200]}); "
            f"save the table again, or with write.csv(); {_NOT_A_TABLE}"
        ) from error


def _sized(name: bytes, expand: Callable[[Node], Any]) -> Callable[[Node], Any]:
    """R saves 1:n, and as.character() of it, in a few bytes whatever n is."""

    def checked(state: Node) -> Any:
        if name.startswith(b"compact"):
            limits.check_cells(int(state.value[0]), 1)
        if name != b"deferred_string":
            return expand(state)
        numbers = state.value[0].value
        limits.check_r_strings(len(numbers))
        is_missing = np.ma.getmaskarray(numbers) | np.isnan(np.ma.getdata(numbers))
        state.value[0].value = np.where(is_missing, 0, np.ma.getdata(numbers))
        info, strings = expand(state)
        for row in np.flatnonzero(is_missing):
            strings[row].value = None
        return info, strings

    return checked


def _pairs(node: Node | None) -> Iterator[tuple[str, Node]]:
    """A pairlist holds an object's attributes, or a workspace's objects."""
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _strings(node: Node | None, native: str) -> list[str | None]:
    def text(string: Node) -> str | None:
        flags = string.info.gp
        encoding = "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else native
        try:
            return string.value if string.value is None else string.value.decode(encoding)
        except (UnicodeError, LookupError):
            return string.value.decode(errors="backslashreplace")

    return [] if node is None else [text(string) for string in node.value]


def _attribute(node: Node, name: str, native: str) -> list[str]:
    """One that is text, such as the names or the class."""
    found = _strings(dict(_pairs(node.attributes)).get(name), native)
    return ["NA" if text is None else text for text in found]


def _choose(saved: Node, native: str, request: Request) -> Node:
    """The file's one data frame, or the one in its workspace or list that has the columns."""
    classes = _attribute(saved, "class", native)
    objects = dict(_pairs(saved))
    if "data.frame" in classes:
        objects = {"": saved}
    elif saved.info.type.name == "VEC" and not classes:
        names = _attribute(saved, "names", native) or map(str, range(1, len(saved.value) + 1))
        objects = dict(zip(names, saved.value, strict=True))
    frames = {k: v for k, v in objects.items() if "data.frame" in _attribute(v, "class", native)}
    if not frames:
        held = f", but an object of class {classes[0]!r}" if classes else ""
        raise DataError(f"this file of R's holds no data frame{held}; {_NOT_A_TABLE}")
    if request.sheet is not None:
        if (chosen := frames.get(str(request.sheet))) is None:
            mend = "leave it out" if "" in frames else f"give one of {', '.join(map(repr, frames))}"
            raise DataError(f"there is no data frame {request.sheet!r} for --sheet; {mend}")
        return chosen
    merits = {
        name: count_matches(_attribute(frame, "names", native), request.used)
        for name, frame in frames.items()
    }
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        listed = ", ".join(map(repr, best))
        raise DataError(f"the data frames {listed} could each be the table; choose with --sheet")
    if len(frames) > 1:
        request.notes.append(f"The data frame {best[0]!r} was read, since it has the columns used.")
    return frames[best[0]]


def _frame(saved: Node, native: str, request: Request) -> pd.DataFrame:
    header = _attribute(saved, "names", native)
    selected = select_columns(header, request, "the data frame")
    columns = {
        name: _column(name, saved.value[place], native, request.notes)
        for name, place in selected.items()
    }
    limits.check_cells(max(map(len, columns.values()), default=0), len(columns))
    frame = pd.DataFrame(columns)
    frame.attrs["header"] = tuple(header)
    return frame


def _column(name: str, node: Node, native: str, notes: list[str]) -> Any:
    kind, attributes = node.info.type.name, dict(_pairs(node.attributes))
    classes = _attribute(node, "class", native)
    is_wide = "dim" in attributes and np.prod(attributes["dim"].value[1:]) != 1
    if is_wide or kind not in ("STR", "LGL", "INT", "REAL"):
        raise DataError(f"the column {name!r} is a matrix or a list; make plain columns of it")
    if "contrasts" in attributes:
        notes.append(
            f"The factor {name!r} was saved with contrasts of its own; R's default ones are used."
        )
    if kind == "STR":
        return pd.array(_strings(node, native), dtype="string")
    values, is_missing = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
    if kind == "LGL":
        return pd.arrays.BooleanArray(values.astype(bool), is_missing)
    if "factor" in classes:
        codes = np.where(is_missing, -1, values.astype(np.int64) - 1)
        levels = _attribute(node, "levels", native)
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes)
    if "integer64" in classes:
        whole = values.astype(np.float64).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    # Dates, times and labelled codes stay the numbers that R's model matrices make of them.
    return np.where(is_missing | np.isnan(values), np.nan, values)
