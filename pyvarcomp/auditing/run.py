"""`pyvarcomp.audit`"""

import numbers
import os
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from pyvarcomp.auditing.finding import find_files
from pyvarcomp.auditing.result import Audit
from pyvarcomp.auditing.schedule import Schedule
from pyvarcomp.certifying.pipeline import Options
from pyvarcomp.errors import DataError
from pyvarcomp.sources.r.saved_fits import READ_TIME_LIMIT, find_rscript


def audit(
    paths: str | os.PathLike | Iterable[str | os.PathLike],
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    tolerance: float = 1e-4,
    time_limit: float = 120.0,
    read_time_limit: float = READ_TIME_LIMIT,
) -> Audit:
    """Certify every lmer fit in some .rds, .RData and .rda files, or in folders of them.

    R can run code while it loads a file: audit a stranger's files in a container.

    `jobs` processes work at once. With an `executor`, such as Dask's `client.get_executor()`,
    the proofs run there, and need neither R nor the files; `jobs` files are still read here at
    once. A file gets `read_time_limit` seconds and a proof `time_limit`. A file or fit that
    fails costs one row. `tolerance` is as in `certify`.
    """
    options = Options("auto", tolerance, time_limit)
    _check_arguments(jobs, executor)
    read_time_limit = check_read_time_limit(read_time_limit)
    files = find_files(paths)
    find_rscript()
    return Audit(Schedule(int(jobs), executor, options, read_time_limit).run(files))


def check_read_time_limit(seconds: Any) -> float:
    if not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise DataError(f"read_time_limit must be a positive number of seconds, not {seconds!r}")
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
