"""Results remembered by point: neighbouring cells share vertices, and unbounded ones tangents."""

import math
from collections.abc import Callable

import numpy as np

from pyvarcomp.design import Floats

_MOST_NUMBERS = 20_000_000  # then it starts afresh, so that memory stays bounded
_NUMBERS_PER_KEY = 20


class Memo:
    def __init__(self, compute: Callable[[Floats], Floats], width: int) -> None:
        self._compute = compute
        self._row_of: dict[bytes, int] = {}
        self._known = np.empty((256, width))

    def __call__(self, points: Floats) -> Floats:
        """A row of results for each point. The last axis of `points` holds the coordinates."""
        width, shape = self._known.shape[1], points.shape[:-1]
        if len(self._row_of) * (width + _NUMBERS_PER_KEY) > _MOST_NUMBERS:
            self._row_of = {}
        flat = points.reshape(math.prod(shape), points.shape[-1])
        keys = flat.view(f"V{flat[0].nbytes}").ravel().tolist() if flat.size else [b""] * len(flat)
        new = {key: i for i, key in enumerate(keys) if key not in self._row_of}
        if new:
            start, stop = len(self._row_of), len(self._row_of) + len(new)
            if stop > len(self._known):
                self._known = np.resize(self._known, (2 * stop, width))
            self._known[start:stop] = self._compute(flat[list(new.values())])
            self._row_of.update(zip(new, range(start, stop), strict=True))
        rows = np.fromiter(map(self._row_of.__getitem__, keys), np.intp, len(keys))
        return self._known[rows.reshape(shape)]
