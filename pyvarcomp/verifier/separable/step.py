"""The choices behind one bound, as the file states them. Any that pass here are sound."""

from typing import Any

import numpy as np

from pyvarcomp.verifier.claims import double, require, well_formed, whole

FIELDS = "points", "scales", "rising", "falling", "precisions", "directions", "poles", "tangents"
_MAX_POINTS, _MAX_ENTRY, _MAX_TABLE = 257, 2**20, 10_000_000


class Step:
    def __init__(self, listed: dict[str, Any], levels: list[int]) -> None:
        count = len(levels)
        length = whole(len(listed["points"][0]), 3, _MAX_POINTS, "the points")
        rows = [_doubles(row[:-1], length - 1) for row in listed["points"]]
        last = [np.inf if row[-1] is None else double(row[-1]) for row in listed["points"]]
        well_formed(len(rows) == count, "the points")
        self.points, self.middle = np.column_stack([rows, last]), length // 2
        self.anchor = self.points[:, self.middle]
        self.scales = _doubles(listed["scales"], whole(len(listed["scales"]), 2, _MAX_POINTS, "τ"))
        is_sorted = (np.diff(self.points) >= 0).all() and (np.diff(self.scales) >= 0).all()
        require(is_sorted and self.points.min() >= 0 < self.scales[0], "its points are disordered")
        self.rising, self.falling = (
            [whole(term, 0, count - 1, "a term") for term in listed[key]]
            for key in ("rising", "falling")
        )
        falls = np.flatnonzero(self.points[:, 0] < self.anchor).tolist()
        rises = np.flatnonzero(self.points[:, -1] > self.anchor).tolist()
        require([sorted(self.falling), sorted(self.rising)] == [falls, rises], "a chain is wrong")
        self.precisions = _doubles(listed["precisions"], count)
        is_beyond = (self.precisions > 0) & (self.precisions * self.points[:, -1] < 1)
        require((is_beyond | (self.precisions == 0)).all(), "its corner is inside the box")
        self.directions = listed["directions"]
        well_formed(len(self.directions) == count, "the directions")
        for vectors, size in zip(self.directions, levels, strict=True):
            well_formed(len(vectors) <= size, "the directions")
            for vector in vectors:
                well_formed(len(vector) == size, "a direction")
                for entry in vector:
                    whole(entry, -_MAX_ENTRY, _MAX_ENTRY, "a direction's entry")
        self.owners = np.repeat(np.arange(count), list(map(len, self.directions)))
        self.poles = _doubles(listed["poles"], len(self.owners))
        entries = len(listed["tangents"]) * (
            len(self.scales) * self.points.size + count * len(self.poles)
        )
        whole(entries, 1, _MAX_TABLE, "the entries of a table")
        self.tangents = np.array([_doubles(row, len(self.owners)) for row in listed["tangents"]])
        require((self.poles > 0).all(), "a pole is not positive")


def _doubles(values: list[Any], length: int) -> Any:
    well_formed(len(values) == length, "a list of a box has the wrong length")
    return np.array(list(map(double, values)))
