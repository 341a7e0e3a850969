"""Time several jobs in turn, so that a busy moment slows them all alike."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

Job = Callable[[], object]

_LONG_ROUND = 10.0  # seconds


class Kept:
    """A job whose latest result the next job needs."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.result: Any = None

    def __call__(self) -> None:
        self.result = self._job()


def side_by_side(*jobs: Job, seconds: float = 3.0) -> list[float]:
    """Each job's median time, after one warm-up: three rounds at least, more while time lasts.

    A first round that is long enough needs no warm-up, and is the only one.
    """
    if sum(first := list(map(_timed, jobs))) > _LONG_ROUND:
        return first
    rounds: list[list[float]] = []
    while len(rounds) < 3 or (sum(map(sum, rounds)) < seconds and len(rounds) < 31):
        rounds.append(list(map(_timed, jobs)))
    return list(map(statistics.median, zip(*rounds, strict=True)))


def _timed(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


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
    table = [[*header, ""], *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ("  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in table)
    print(f"\n{title}", *lines, sep="\n", flush=True)
