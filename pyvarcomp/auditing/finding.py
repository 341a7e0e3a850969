"""Which files an audit reads, and in what order."""

import os
from collections.abc import Iterable
from typing import Any

from pyvarcomp.errors import DataError
from pyvarcomp.sources.r.saved_fits import is_r_file


def find_files(paths: Any) -> list[str]:
    """Paths in the order given, a folder's files sorted by name, and each file once.

    A script is run, so it counts only if it is given by name.
    """
    is_several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given = [_existing(path) for path in (paths if is_several else [paths])]
    found: dict[str, str] = {}
    for path in given:
        for file in _files_under(path) if os.path.isdir(path) else [path]:
            found.setdefault(os.path.realpath(file), file)
    if not found:
        where = f"in {', '.join(given)}" if given else "to audit"
        raise DataError(
            f"there is no .rds, .RData or .rda file {where}; to run an R script and judge its "
            "fits, name the script itself"
        )
    return list(found.values())


def _existing(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise DataError(f"audit takes paths of files or folders, not a {type(path).__name__}")
    name = os.fsdecode(path)
    name = name if os.path.lexists(name) else os.path.expanduser(name)
    if not os.path.lexists(name):
        raise DataError(f"there is no file or folder {name}")
    return name


def _files_under(top: str) -> list[str]:
    found: list[str] = []
    # A folder that cannot be listed may hide fits, so it is kept, and fails in a row of its own.
    walk = os.walk(top, onerror=lambda error: found.append(error.filename))
    for folder, _, names in walk:
        # macOS leaves a "._" file of metadata beside each file in an archive.
        found += [os.path.join(folder, n) for n in names if is_r_file(n) and n[:2] != "._"]
    return sorted(found, key=lambda path: path.split(os.sep))
