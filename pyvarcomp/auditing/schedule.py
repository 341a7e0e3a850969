"""Read files and prove their fits side by side, so that no failure costs more than its row."""

import functools
import queue
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from pyvarcomp.auditing.rows import Row, certified_row, refused_row
from pyvarcomp.auditing.worker import certify_parts
from pyvarcomp.auditing.workers import Workers
from pyvarcomp.certifying.pipeline import Options
from pyvarcomp.errors import MissingDependencyError, PyvarcompError
from pyvarcomp.present.counter import CounterLine
from pyvarcomp.sources.r.messages import SavedFile, SavedFit

Place = tuple[int, int]  # the file's number, and the fit's within it
Reader = Callable[[str, threading.Event], SavedFile]  # it ends early once the event is set

_MOST_WAITING_BYTES = 2**30  # of fits that are read and not yet proved; beyond it, reading pauses


class Schedule:
    """No proof runs in the calling thread, where it would take Ctrl-C for its own."""

    def __init__(
        self, jobs: int, executor: Executor | None, options: Options, read: Reader
    ) -> None:
        self._jobs, self._executor = jobs, executor
        self._options, self._reader = options, read
        # Each thread only waits for a process: an R that reads, or a worker that proves.
        self._threads = ThreadPoolExecutor(jobs)
        self._workers = Workers(share_cores=jobs > 1)
        self._stop = threading.Event()
        self._pending: dict[Future, Callable[[Future], None]] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._rows: dict[Place, Row] = {}
        self._reading = self._waiting_bytes = 0

    def run(self, files: list[str]) -> list[Row]:
        unread = deque(enumerate(files))
        try:
            with CounterLine() as show:
                while unread or self._pending:
                    while unread and self._has_room_to_read():
                        self._read(*unread.popleft())
                    read, proofs = len(files) - len(unread) - self._reading, len(self._pending)
                    show(f"{read} of {len(files)} files read, {proofs - self._reading} fits open")
                    self._handle_next()
        finally:
            self._end_everything()
        return [self._rows[place] for place in sorted(self._rows)]

    def _has_room_to_read(self) -> bool:
        return self._reading < self._jobs and self._waiting_bytes < _MOST_WAITING_BYTES

    def _handle_next(self) -> None:
        try:
            # Inside R, and on Windows, Ctrl-C is noticed only between waits.
            future = self._finished.get(timeout=0.1)
        except queue.Empty:
            return
        self._pending.pop(future)(future)

    def _when_done(self, future: Future, handle: Callable[..., None], *details: Any) -> None:
        self._pending[future] = functools.partial(handle, *details)
        future.add_done_callback(self._finished.put)

    def _read(self, number: int, file: str) -> None:
        self._reading += 1
        future = self._threads.submit(self._reader, file, self._stop)
        self._when_done(future, self._after_reading, number, file)

    def _after_reading(self, number: int, file: str, future: Future) -> None:
        self._reading -= 1
        if isinstance(error := future.exception(), MissingDependencyError):
            raise error
        if error:
            self._rows[number, 0] = refused_row(file, "", None, error)
            return
        saved = future.result()
        for position, fit in enumerate(saved.fits):
            if isinstance(fit.parts, PyvarcompError):
                self._rows[number, position] = refused_row(file, fit.name, None, fit.parts)
            else:
                self._prove((number, position), file, fit)
        if saved.failure:
            self._rows[number, len(saved.fits)] = Row(file, "", None, "failed", saved.failure)
        elif not saved.fits:
            self._rows[number, 0] = Row(file, "", None, "no fit", f"it holds {saved.holds}")

    def _prove(self, place: Place, file: str, fit: SavedFit) -> None:
        self._waiting_bytes += fit.size
        self._when_done(self._submit(fit), self._after_proving, place, file, fit)

    def _submit(self, fit: SavedFit) -> Future:
        if self._executor is not None:
            try:
                return self._executor.submit(certify_parts, fit.parts, self._options)
            except BrokenExecutor:
                self._executor = None
        return self._threads.submit(self._workers.certify, fit.parts, self._options)

    def _after_proving(self, place: Place, file: str, fit: Any, future: Future) -> None:
        self._waiting_bytes -= fit.size
        try:
            self._rows[place] = certified_row(file, fit.name, future.result())
        except BrokenExecutor:
            # One crash fails every task of a process pool. Our own workers find the guilty fit.
            self._executor = None
            self._prove(place, file, fit)
        except Exception as error:
            self._rows[place] = refused_row(file, fit.name, fit.parts["formula"], error)

    def _end_everything(self) -> None:
        self._stop.set()
        for future in self._pending:
            future.cancel()
        self._workers.kill()
        self._threads.shutdown(cancel_futures=True)
        self._workers.close()
