"""What messages.R writes for Python: the parts of fits, and how the work ended."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from pyvarcomp import errors
from pyvarcomp.errors import DataError, MissingDependencyError, PyvarcompError
from pyvarcomp.sources.r.installation import INSTALL_LME4


@dataclass(frozen=True)
class SavedFit:
    name: str  # how R code would reach it, as in "models$full"; empty if it is the whole file
    parts: dict[str, Any] | PyvarcompError  # for `design_from_parts`, or why there are none
    size: int  # in bytes


@dataclass(frozen=True)
class SavedFile:
    fits: list[SavedFit]
    failure: str | None = None  # why it was not read to its end; earlier fits are still here
    holds: str = ""  # in a few words


def read_fit(file: Path) -> SavedFit:
    found = read_message(file)
    if "parts" in found:
        return SavedFit(found["name"], found["parts"], file.stat().st_size)
    if found["error"] == "MissingDependencyError":
        raise MissingDependencyError(f"reading saved fits needs lme4; {INSTALL_LME4}")
    if kind := getattr(errors, found["error"], None):
        return SavedFit(found["name"], kind(found["text"]), 0)
    cause = one_line(found["text"])
    return SavedFit(found["name"], DataError(f"this fit cannot be read: {cause}"), 0)


def read_message(path: Path) -> Any:
    with open(path, "rb") as file:
        return _read_value(file)


def _read_value(file: BinaryIO) -> Any:
    """The inverse of `write_value` in messages.R."""
    letter, number = struct.unpack("=cd", file.read(9))
    count = int(number)
    match letter:
        case b"B":
            return bool(count)
        case b"R":
            return file.read(count)
        case b"S":
            return file.read(count).decode(errors="backslashreplace")
        case b"L":
            return [_read_value(file) for _ in range(count)]
        case b"D":
            keys = [_read_value(file) for _ in range(count)]
            return {key: _read_value(file) for key in keys}
    return None


def one_line(text: str) -> str:
    return " ".join(text.split())[:300]
