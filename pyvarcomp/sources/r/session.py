"""The R that runs inside this process: started on first use, silent, and interruptible.

Only rpy2's low-level interface is used. It starts faster, copies nothing, and does not depend on
the conversion rules that the user may have switched on.
"""

import functools
import importlib.util
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyvarcomp import errors
from pyvarcomp.errors import DataError, MissingDependencyError
from pyvarcomp.sources.r import installation
from pyvarcomp.sources.r.scripts import FIT_READERS, script

_R_FILES = (*FIT_READERS, "mended.R", "satterthwaite.R", "lmer.R", "messages.R", "session.R")
_INTERRUPT_FLAG = "UserBreak" if os.name == "nt" else "R_interrupts_pending"

# R is not thread-safe. Hold this from making a call's arguments to reading its result.
lock = threading.RLock()


class Outcome(NamedTuple):
    value: Any  # an rpy2 object
    warnings: tuple[str, ...]  # R's warnings and messages, in order


def start() -> Any:
    """Start R with lme4 unless that is done, and return `rpy2.rinterface`."""
    with lock:
        _functions()
    return sys.modules["rpy2.rinterface"]


def call(function: str, *arguments: Any, failure: str) -> Outcome:
    """Call a function of our R files. An untyped R error is reported after `failure`."""
    with lock:
        return _call(_functions(), function, arguments, failure)


def is_r_object(value: object) -> bool:
    """Whether `value` belongs to rpy2. It never starts R."""
    rinterface = sys.modules.get("rpy2.rinterface")
    return rinterface is not None and isinstance(value, rinterface.Sexp)


def doubles(values: NDArray[Any]) -> Any:
    """A copy in R, bit for bit."""
    flat = np.ascontiguousarray(values, dtype=np.float64)
    return start().FloatSexpVector.from_memoryview(flat.data)


def to_python(value: Any) -> Any:
    """R's lists as dicts or lists, a string or a logical as such, and numbers as NumPy views."""
    kind = value.typeof.name
    if kind == "NILSXP":
        return None
    if kind == "VECSXP":
        items = [to_python(item) for item in value]
        try:
            return dict(zip(_names(value), items, strict=True))
        except LookupError:
            return items
    if kind in ("STRSXP", "LGLSXP"):
        return value[0]
    return np.asarray(_Owner(value))


class _Owner:
    """The base of a view of R's memory. rpy2's own views let R free it while they are in use."""

    def __init__(self, vector: Any) -> None:
        self.vector, self.view = vector, np.asarray(vector)
        self.__array_interface__ = self.view.__array_interface__


def _names(value: Any) -> Any:
    # `value.names` goes through R's evaluator, at ten times the cost.
    return value.do_slot("names")


def _call(functions: Any, function: str, arguments: tuple[Any, ...], failure: str) -> Outcome:
    # In a list, an argument that happens to be R code is not evaluated.
    values = sys.modules["rpy2.rinterface"].ListSexpVector(arguments)
    with _console_to_stderr(), _interruptible():
        result = functions["call_quietly"](functions[function], values)
    outcome = dict(zip(_names(result), result, strict=True))
    if "value" in outcome:
        return Outcome(outcome["value"], tuple(to_python(outcome["said"])))
    kind, text = outcome["error"][0], " ".join(outcome["text"][0].split())
    if kind == "interrupt":
        raise KeyboardInterrupt
    if typed := getattr(errors, kind, None):
        raise typed(text)
    raise DataError(f"{failure}: {text}")


@functools.cache
def _functions() -> Any:
    """An R environment that holds our functions, out of reach of the user's workspace."""
    rinterface = _start_r()
    base = rinterface.baseenv
    functions = base["new.env"](parent=base)
    for name in _R_FILES:
        source = script(name).read_text(encoding="utf-8")
        base["eval"](base["parse"](text=source, **{"keep.source": False}), functions)
    _call(functions, "use_utf8", (), "R could not change its locale")
    try:
        _call(functions, "load_lme4", (), "R cannot load its package lme4")
    except DataError as error:
        raise MissingDependencyError(f"{error}; {installation.INSTALL_LME4}") from None
    return functions


def _start_r() -> Any:
    embedded = sys.modules.get("rpy2.rinterface_lib.embedded")
    if embedded is not None and embedded.isinitialized():
        return importlib.import_module("rpy2.rinterface")
    installation.require_r()
    if importlib.util.find_spec("rpy2") is None:
        raise installation.rpy2_missing()
    try:
        with _stdout_to_stderr(), _keeping_process_state(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Environment variable .* redefined by R")
            rinterface = importlib.import_module("rpy2.rinterface")
            _initialise(rinterface)
    except Exception as error:  # a mismatch surfaces as one of several types, cffi's among them
        raise installation.rpy2_unusable(error) from error
    return rinterface


def _initialise(rinterface: Any) -> None:
    try:
        rinterface.initr()
    except (OSError, ValueError):
        # rpy2 first parses what a separate R prints, and trips over an .Rprofile's greeting.
        profile = os.environ.get("R_PROFILE_USER")
        os.environ["R_PROFILE_USER"] = os.devnull
        try:
            rinterface.initr()
        finally:
            del os.environ["R_PROFILE_USER"]
            if profile is not None:
                os.environ["R_PROFILE_USER"] = profile


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """While it starts, R writes to the file descriptor itself, and rpy2 prints."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def _console_to_stderr() -> Iterator[None]:
    callbacks: Any = sys.modules["rpy2.rinterface_lib.callbacks"]
    original = callbacks.consolewrite_print
    callbacks.consolewrite_print = sys.stderr.write
    try:
        yield
    finally:
        callbacks.consolewrite_print = original


@contextmanager
def _keeping_process_state() -> Iterator[None]:
    """Starting R replaces the handler of Ctrl-C, which may be the application's own.

    It also sets the library path, under which a child Python can load another Python's library.
    """
    original, libraries = signal.getsignal(signal.SIGINT), os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        os.environ["LD_LIBRARY_PATH"] = libraries or ""
        if libraries is None:
            del os.environ["LD_LIBRARY_PATH"]
        if original is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, original)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C stop R, then raise it here.

    Python's own handler would raise inside one of R's callbacks, where it is printed and lost.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (in_main_thread and callable(signal.getsignal(signal.SIGINT))):
        yield
        return
    r_library = sys.modules["rpy2.rinterface_lib.openrlib"].rlib
    interrupted = False

    def stop_r(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        setattr(r_library, _INTERRUPT_FLAG, 1)

    original = signal.signal(signal.SIGINT, stop_r)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, original)
        if interrupted:
            setattr(r_library, _INTERRUPT_FLAG, 0)
            raise KeyboardInterrupt
