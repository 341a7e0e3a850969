"""Time several jobs in turn, so that a busy moment slows them all alike."""

import statistics
import time
import tracemalloc
from collections.abc import Callable

from pyvarcomp.present.text import aligned

Job = Callable[[], object]


def side_by_side(*jobs: Job, seconds: float = 4.0) -> list[float]:
    """Each job's median time, after one warm-up: three rounds at least, more while time lasts."""
    for job in jobs:
        job()
    times: list[list[float]] = [[] for _ in jobs]
    end = time.perf_counter() + seconds
    while len(times[0]) < 3 or (time.perf_counter() < end and len(times[0]) < 31):
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


def peak_bytes(job: Job) -> int:
    """What Python and NumPy allocate. FLINT's own memory is not seen."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def ratio_row(name: str, ours: float, theirs: float, target: float, unit: str = "s") -> list[str]:
    verdict = "" if ours <= target * theirs else "MISSED"
    sizes = (f"{value:.3g} {unit}" for value in (ours, theirs))
    return [name, *sizes, f"{ours / theirs:.2f}", f"{target:g}", verdict]


def print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"\n{title}\n" + "\n".join(aligned([[*header, ""], *rows], "  ")), flush=True)
