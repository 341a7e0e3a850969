"""One line on the terminal that says how far a long job is."""

import sys


class CounterLine:
    """Silent unless standard error is a terminal."""

    def __init__(self) -> None:
        self._shown = ""

    def __call__(self, line: str) -> None:
        if line != self._shown and sys.stderr and sys.stderr.isatty():
            print(f"\r{line.ljust(len(self._shown))}\r", end="", file=sys.stderr, flush=True)
            self._shown = line

    def __enter__(self) -> "CounterLine":
        return self

    def __exit__(self, *_: object) -> None:
        self("")
