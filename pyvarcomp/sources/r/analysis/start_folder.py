"""The folder in which a script's relative paths work."""

import os
import re
from pathlib import Path

# A string counts where it may be read from. One that is written to says nothing of the folder.
_COMMENT_OR_STRING = re.compile(
    r"""\#[^\n]*
      | (?P<lead>(?:<-|^[\w.]+[ ]*=
                   |\b(?:f?read[\w.]*|load|source|import|vroom|scan|setwd|list\.files|file\.path
                        |paste0?|here)\(\s*(?:\w+\s*=)?)\s*)?
        (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""",
    re.DOTALL | re.MULTILINE | re.VERBOSE,
)
_PROJECT_MARKS = ("*.Rproj", ".here", "renv.lock", ".git")


def start_folder(script: Path, code: str) -> Path:
    """The first candidate that has a file, or failing that a folder, which the script reads.

    Authors work in the script's own folder, or at the top of its project.
    """
    projects = [folder for folder in script.parents if _is_project(folder)]
    candidates = [script.parent, *projects[:1], script.parent.parent, Path.cwd()]
    quoted = {found["string"][1:-1] for found in _COMMENT_OR_STRING.finditer(code) if found["lead"]}
    paths = {
        path
        for path in quoted - {script.name}
        if path.strip("./ ") and "\0" not in path and not os.path.isabs(path)
    }
    for is_there in (os.path.isfile, os.path.isdir):
        for folder in candidates:
            if any(is_there(os.path.join(folder, path)) for path in paths):
                return folder
    return script.parent


def _is_project(folder: Path) -> bool:
    try:
        return any(any(folder.glob(mark)) for mark in _PROJECT_MARKS)
    except OSError:
        return False
