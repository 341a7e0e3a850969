"""What the caller asked for, and the notes gathered on the way."""

import importlib
from dataclasses import dataclass, field
from types import ModuleType

from pyvarcomp.errors import MissingDependencyError


@dataclass(frozen=True)
class Request:
    used: frozenset[str] | None
    labels: frozenset[str]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    sheet: str | int | None
    with_others: bool = False  # the columns that `used` does not name are wanted too
    notes: list[str] = field(default_factory=list)


def import_reader(module: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"reading {kind} needs {module.partition('.')[0]}, which is in pyvarcomp's `tables` "
            "extra; run pip install '.[tables]' in its source folder, or save the table as CSV"
        ) from error
