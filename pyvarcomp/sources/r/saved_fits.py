"""The lme4 fits in an .rds or .RData file, read by an R process of its own. It needs no rpy2."""

import contextlib
import itertools
import os
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from pyvarcomp import errors
from pyvarcomp.errors import DataError, MissingDependencyError, PyvarcompError
from pyvarcomp.sources.r.installation import INSTALL_LME4
from pyvarcomp.sources.r.scripts import FIT_READERS, script

READ_TIME_LIMIT = 120.0

# Paths reach R through the environment, so that none is ever parsed as code or as an option.
_PROGRAM = (
    "for (path in strsplit(Sys.getenv('PYVARCOMP_CODE'), intToUtf8(10))[[1]]) source(path); "
    "export_saved_fits(Sys.getenv('PYVARCOMP_FILE'))"
)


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


def is_r_file(path: str) -> bool:
    return path.lower().endswith((".rds", ".rdata", ".rda"))


def find_rscript() -> str:
    home = os.environ.get("R_HOME")
    if found := shutil.which("Rscript", path=os.path.join(home, "bin") if home else None):
        return os.path.abspath(found)
    if home:
        raise MissingDependencyError(
            f"Rscript was not found under R_HOME ({home}); unset it, or set it to what "
            "`R RHOME` prints"
        )
    raise MissingDependencyError(
        "reading saved fits needs R, and Rscript was not found; install R and lme4 "
        "(`apt-get install r-cran-lme4` on Debian or Ubuntu), or set R_HOME"
    )


def read_saved_file(
    path: str, time_limit: float = READ_TIME_LIMIT, stop: threading.Event | None = None
) -> SavedFile:
    """Only a missing R or lme4 raises. Another thread can end the reading by setting `stop`."""
    try:
        if os.path.isdir(path):
            os.listdir(path)  # the error, if any, is the better reason
        if os.path.exists(path) and not os.path.isfile(path):
            return SavedFile([], "it is not an ordinary file")
        open(path, "rb").close()
    except OSError as error:
        return SavedFile([], f"it cannot be opened: {error.strerror}")
    with tempfile.TemporaryDirectory(prefix="pyvarcomp-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        has_ended = _run_r(path, folder, time_limit, stop or threading.Event())
        numbered = (folder / str(number) for number in itertools.count(1))
        fits = [_saved_fit(file) for file in itertools.takewhile(Path.exists, numbered)]
        if (folder / "end").exists():
            end = _read_message(folder / "end")
            if "error" not in end:
                return SavedFile(fits, holds=end["holds"])
            return SavedFile(fits, f"R cannot read it: {_one_line(end['text'])}")
        if has_ended:
            said = _one_line(_beginning(folder / "errors"))
            return SavedFile(fits, "R stopped while reading it" + f": {said}" * bool(said))
    return SavedFile(
        fits, f"R was still reading it after {time_limit:g} s; if it is large, allow more time"
    )


def _run_r(path: str, folder: Path, time_limit: float, stop: threading.Event) -> bool:
    """Did R end by itself?"""
    environment = os.environ | {
        "PYVARCOMP_CODE": "\n".join(str(script(name)) for name in (*FIT_READERS, "saved_fits.R")),
        "PYVARCOMP_FILE": os.path.realpath(path),
        "TMPDIR": str(folder),  # a killed R does not tidy up
        "R_TESTS": "",  # under R CMD check this names a start-up file in some other folder
    }
    # R starts in an empty folder, so the .Renviron and .Rprofile of an audited project never run.
    command = [find_rscript(), "--no-init-file", "--default-packages=methods", "-e", _PROGRAM]
    end = time.monotonic() + time_limit
    with open(folder / "errors", "wb") as said:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=said,
            start_new_session=True,
        )
    try:
        while process.poll() is None:
            if time.monotonic() >= end or stop.wait(0.02):
                return False
        return True
    finally:
        _kill_with_children(process)


def _kill_with_children(process: subprocess.Popen) -> None:
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _saved_fit(file: Path) -> SavedFit:
    found = _read_message(file)
    if "parts" in found:
        return SavedFit(found["name"], found["parts"], file.stat().st_size)
    if found["error"] == "MissingDependencyError":
        raise MissingDependencyError(f"reading saved fits needs lme4; {INSTALL_LME4}")
    if kind := getattr(errors, found["error"], None):
        return SavedFit(found["name"], kind(found["text"]), 0)
    cause = _one_line(found["text"])
    return SavedFit(found["name"], DataError(f"this fit cannot be read: {cause}"), 0)


def _read_message(path: Path) -> Any:
    with open(path, "rb") as file:
        return _read_value(file)


def _read_value(file: BinaryIO) -> Any:
    """The inverse of `write_value` in saved_fits.R."""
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


def _beginning(path: Path) -> str:
    with open(path, errors="backslashreplace") as file:
        return file.read(1000)


def _one_line(text: str) -> str:
    return " ".join(text.split())[:300]
