"""Keep BLAS on one thread while we compute.

Our matrices are small, so its threads mostly wait for each other: on a busy machine, for ten times
the work itself.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np  # noqa: F401  (its BLAS must be loaded before we look for it)
from threadpoolctl import ThreadpoolController

_OWNER = threading.Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the process, so only one thread at a time sets and restores it."""
    with ExitStack() as stack:
        if _OWNER.acquire(blocking=False):
            stack.callback(_OWNER.release)
            stack.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
