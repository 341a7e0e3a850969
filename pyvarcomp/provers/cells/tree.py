"""The record of the cells that were bounded and cut."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats

SPARED = math.inf  # stands for the bound of a cell that lies in the neighbourhood


@dataclass(frozen=True)
class Round:
    """Cells bounded together. A cell's two parts are numbered `first_part` and the next."""

    numbers: NDArray
    bounds: Floats
    tangents: Floats
    axes: NDArray
    cuts: Floats
    first_part: NDArray  # −1 for a cell that was not cut


def pruned(rounds: list[Round], roots: int, enough: float) -> tuple[float, list[Any]]:
    """The bound that the tree proves, at most `enough`, and the smallest tree that proves it.

    A cell's bound is its own or the lesser of its parts', whichever is better, so the tree can
    be read at any moment. It is listed in preorder: {"axis", "cut"}, or a leaf's tangent point.
    A spared cell is listed as None, and the bound says nothing of it.
    """
    nodes: dict[int, tuple] = {}
    for record in rounds:
        tangents = record.tangents.astype(object)
        tangents[np.isinf(record.tangents)] = None
        columns = record.bounds, tangents, record.axes, record.cuts, record.first_part
        values = zip(*(column.tolist() for column in columns), strict=True)
        nodes.update(zip(record.numbers.tolist(), values, strict=True))
    proved: dict[int, float] = {}
    for number, (bound, *_, first) in reversed(nodes.items()):
        parts = min(proved.get(first, -math.inf), proved.get(first + 1, -math.inf))
        proved[number] = max(bound, parts) if first >= 0 else bound
    lower = min(enough, *(proved.get(root, -math.inf) for root in range(roots)))
    listing: list[Any] = []
    waiting = list(reversed(range(roots))) if lower > -math.inf else []
    while waiting:
        bound, tangent, axis, cut, first = nodes[waiting.pop()]
        if bound >= lower:
            listing.append(None if bound == SPARED else tangent)
        else:
            listing.append({"axis": axis, "cut": cut})
            waiting += first + 1, first
    return lower, listing
