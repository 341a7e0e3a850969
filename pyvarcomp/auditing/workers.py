"""Python processes that prove fits, each replaced if it dies.

`multiprocessing` will not do. Its pools break as a whole when one worker dies, forking is unsafe
inside R, and spawning runs the caller's script again.
"""

import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from pyvarcomp.certificate import Certificate
from pyvarcomp.certifying.pipeline import Options
from pyvarcomp.errors import MissingDependencyError, PyvarcompError


class Workers:
    """One process for each thread that calls `certify`."""

    def __init__(self, share_cores: bool) -> None:
        self._environment = _environment(share_cores)
        self._by_thread: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._is_killed = False

    def certify(self, parts: Any, options: Options) -> Certificate:
        thread = threading.get_ident()
        with self._lock:
            if self._is_killed:
                raise CancelledError
            if thread not in self._by_thread:
                self._by_thread[thread] = _Worker(self._environment)
            worker = self._by_thread[thread]
        try:
            answer = worker.ask((parts, options))
        except Exception:
            with self._lock:
                del self._by_thread[thread]
            raise PyvarcompError(f"the process that was proving it died{worker.close()}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def kill(self) -> None:
        """Make every call of `certify` end at once."""
        with self._lock:
            self._is_killed = True
            for worker in self._by_thread.values():
                worker.process.kill()

    def close(self) -> None:
        for worker in self._by_thread.values():
            worker.close()


class _Worker:
    def __init__(self, environment: dict[str, str]) -> None:
        self._said = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        self.process: Any = subprocess.Popen(
            [_python(), "-P", "-m", "pyvarcomp.auditing.worker"],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._said,
            start_new_session=True,  # out of the reach of Ctrl-C
        )

    def ask(self, request: Any) -> Any:
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def close(self) -> str:
        """End the process, and return its last words."""
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self.process.stdout.close()
        with self._said as said:
            said.seek(0)
            lines = said.read().decode(errors="replace").strip().splitlines()
        return f": {lines[-1][:300]}" if lines else ", perhaps for lack of memory"


def _environment(share_cores: bool) -> dict[str, str]:
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} if share_cores else {}
    # The R package may load its core from a folder that a new Python would not search.
    folders = [*filter(None, sys.path), str(Path(__file__).parents[2])]
    environment = {**one_thread, **os.environ, "PYTHONPATH": os.pathsep.join(folders)}
    # R puts the system's libraries on this path, where Python may find another build's libpython.
    if (libraries := os.environ.get("LD_LIBRARY_PATH")) and (
        own := sysconfig.get_config_var("LIBDIR")
    ):
        environment["LD_LIBRARY_PATH"] = os.pathsep.join([own, libraries])
    return environment


def _python() -> str:
    """Where Python is embedded, `sys.executable` may be empty, or the host program."""
    if os.path.basename(sys.executable or "").lower().startswith("python"):
        return sys.executable
    folders = os.pathsep.join(os.path.join(sys.exec_prefix, f) for f in ("bin", "Scripts", ""))
    for name in (f"python3.{sys.version_info.minor}", "python3", "python"):
        if found := shutil.which(name, path=folders):
            return found
    raise MissingDependencyError(
        f"there is no Python program under {sys.exec_prefix} to run proofs; pass an executor"
    )
