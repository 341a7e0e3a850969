"""The fits in an .rds or .RData file, read by an R process of its own. It needs no rpy2."""

import itertools
import os
import tempfile
import threading
from pathlib import Path

from pyvarcomp.sources.r.messages import SavedFile, one_line, read_fit, read_message
from pyvarcomp.sources.r.process import code_paths, run_rscript

READ_TIME_LIMIT = 120.0

# Paths reach R through the environment, so that none is ever parsed as code or as an option.
_PROGRAM = (
    "for (path in strsplit(Sys.getenv('PYVARCOMP_CODE'), intToUtf8(10))[[1]]) source(path); "
    "export_saved_fits(Sys.getenv('PYVARCOMP_FILE'))"
)


def is_r_file(path: str) -> bool:
    return path.lower().endswith((".rds", ".rdata", ".rda"))


def why_unreadable(path: str) -> str | None:
    try:
        if os.path.isdir(path):
            os.listdir(path)  # the error, if any, is the better reason
        if os.path.exists(path) and not os.path.isfile(path):
            return "it is not an ordinary file"
        open(path, "rb").close()
    except OSError as error:
        return f"it cannot be opened: {error.strerror}"
    return None


def read_saved_file(
    path: str, time_limit: float = READ_TIME_LIMIT, stop: threading.Event | None = None
) -> SavedFile:
    """Only a missing R or lme4 raises. Another thread can end the reading by setting `stop`."""
    if reason := why_unreadable(path):
        return SavedFile([], reason)
    arguments = ["--no-init-file", "--default-packages=methods", "-e", _PROGRAM]
    variables = {
        "PYVARCOMP_CODE": code_paths(["saved_fits.R"]),
        "PYVARCOMP_FILE": os.path.realpath(path),
    }
    with tempfile.TemporaryDirectory(prefix="pyvarcomp-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        status = run_rscript(arguments, variables, folder, time_limit, stop)
        numbered = (folder / str(number) for number in itertools.count(1))
        fits = [read_fit(file) for file in itertools.takewhile(Path.exists, numbered)]
        if (folder / "end").exists():
            end = read_message(folder / "end")
            if "error" not in end:
                return SavedFile(fits, holds=end["holds"])
            return SavedFile(fits, f"R cannot read it: {one_line(end['text'])}")
        if status is not None:
            said = one_line(_beginning(folder / "errors"))
            return SavedFile(fits, "R stopped while reading it" + f": {said}" * bool(said))
    return SavedFile(
        fits, f"R was still reading it after {time_limit:g} s; if it is large, allow more time"
    )


def _beginning(path: Path) -> str:
    with open(path, errors="backslashreplace") as file:
        return file.read(1000)
