"""The parts of a fit, as `parts_of_fit` in programs.R lists them.

A numeric part is any buffer: a view of R's own memory, or its raw bytes. It is used in place, and
never written to.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Parts = Mapping[str, Any]


def numbers(buffer: Any, dtype: type[np.generic] = np.float64) -> NDArray[Any]:
    """A flat read-only view, in R's column-major order."""
    view = np.asarray(memoryview(buffer)).ravel(order="F").view(dtype)
    view.flags.writeable = False
    return view


def floats(buffer: Any) -> tuple[float, ...]:
    return tuple(numbers(buffer).tolist())
