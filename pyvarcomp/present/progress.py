"""One line on the terminal while a long proof runs."""

import math
import sys
import time

_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.25


class ProgressLine:
    """Silent unless standard error is a terminal, and for the first seconds."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due = self._start + _QUIET_SECONDS
        self._width = 0

    def __call__(self, cells: int, gap: float) -> None:
        if (now := time.monotonic()) < self._due or not (sys.stderr and sys.stderr.isatty()):
            return
        self._due = now + _REFRESH_SECONDS
        state = f"{cells:,} cells, bounds {gap:.2g} apart" if math.isfinite(gap) else "searching"
        self._write(f"{now - self._start:.0f} s: {state} (Ctrl-C stops with what is known)")

    def __enter__(self) -> "ProgressLine":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            self._write("")

    def _write(self, line: str) -> None:
        print(f"\r{line:{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(line)
