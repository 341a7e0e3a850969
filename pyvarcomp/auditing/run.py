"""`pyvarcomp.audit`"""

import numbers
import os
import threading
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from pyvarcomp.auditing.finding import find_files
from pyvarcomp.auditing.result import Audit
from pyvarcomp.auditing.schedule import Schedule
from pyvarcomp.certifying.pipeline import Options
from pyvarcomp.errors import DataError
from pyvarcomp.sources.r.analysis.run import SCRIPT_TIME_LIMIT, is_script, run_script
from pyvarcomp.sources.r.messages import SavedFile
from pyvarcomp.sources.r.process import find_rscript
from pyvarcomp.sources.r.saved_fits import READ_TIME_LIMIT, read_saved_file


def audit(
    paths: str | os.PathLike | Iterable[str | os.PathLike],
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    tolerance: float = 1e-4,
    time_limit: float = 120.0,
    read_time_limit: float = READ_TIME_LIMIT,
    script_time_limit: float = SCRIPT_TIME_LIMIT,
) -> Audit:
    """Certify every mixed model in .rds, .RData and .rda files, folders of them, or R scripts.

    A .R file among `paths` is RUN, with your rights, for at most `script_time_limit` seconds; one
    that only lies in a folder is not. R can also run code while it loads a file. Audit a
    stranger's files in a container.

    `jobs` processes work at once. With an `executor`, such as Dask's `client.get_executor()`,
    the proofs run there, and need neither R nor the files; `jobs` files are still read here at
    once. A file gets `read_time_limit` seconds and a proof `time_limit`. A file or fit that
    fails costs one row. `tolerance` is as in `certify`.
    """
    options = Options("auto", tolerance, time_limit)
    _check_arguments(jobs, executor)
    read_time_limit = check_read_time_limit(read_time_limit)
    script_time_limit = check_read_time_limit(script_time_limit, "script_time_limit")
    files = find_files(paths)
    find_rscript()

    def read(file: str, stop: threading.Event) -> SavedFile:
        if is_script(file):
            return run_script(file, script_time_limit, stop)
        return read_saved_file(file, read_time_limit, stop)

    return Audit(Schedule(int(jobs), executor, options, read).run(files))


def check_read_time_limit(seconds: Any, name: str = "read_time_limit") -> float:
    if not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise DataError(f"{name} must be a positive number of seconds, not {seconds!r}")
    return float(seconds)


def _check_arguments(jobs: Any, executor: Any) -> None:
    # R's whole numbers arrive as floats.
    if not (isinstance(jobs, numbers.Real) and float(jobs).is_integer() and float(jobs) >= 1):
        raise DataError(f"jobs must be a whole number, at least 1, not {jobs!r}")
    if executor is not None and not isinstance(executor, Executor):
        raise DataError(
            f"a {type(executor).__name__} is not a concurrent.futures executor; "
            "for Dask, pass client.get_executor()"
        )
