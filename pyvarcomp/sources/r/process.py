"""An Rscript of its own, which ends with all its children when its time is up."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from pyvarcomp.errors import MissingDependencyError
from pyvarcomp.sources.r.scripts import FIT_READERS, script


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
        "reading saved fits or running a script needs R, and Rscript was not found; install R and "
        "lme4 (`apt-get install r-cran-lme4` on Debian or Ubuntu), or set R_HOME"
    )


def code_paths(names: Iterable[str]) -> str:
    """The files that R is to read, one to a line: those that export a fit, and then `names`."""
    return "\n".join(str(script(name)) for name in (*FIT_READERS, "messages.R", *names))


def run_rscript(
    arguments: Iterable[str],
    variables: Mapping[str, str],
    folder: Path,
    time_limit: float,
    stop: threading.Event | None,
) -> int | None:
    """R's exit status, or None if it was ended. Its standard error is `errors` in `folder`.

    R starts in that folder, so the .Renviron and .Rprofile of an audited project never run.
    """
    environment = {
        **os.environ,
        **variables,
        "TMPDIR": str(folder),  # a killed R does not tidy up
        "R_TESTS": "",  # under R CMD check this names a start-up file in some other folder
    }
    end, stop = time.monotonic() + time_limit, stop or threading.Event()
    with open(folder / "errors", "wb") as said:
        process = subprocess.Popen(
            [find_rscript(), *arguments],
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
                return None
        return process.returncode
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
