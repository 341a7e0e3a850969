"""Symmetric matrices kept as their upper triangles, row by row, which halves every sum of them."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import TypeVar

from flint import fmpz, fmpz_mat

Entry = TypeVar("Entry")


@cache
def pairs(width: int) -> list[tuple[int, int]]:
    """The row and column of each entry of a triangle."""
    return list(combinations_with_replacement(range(width), 2))


@cache
def _places(width: int) -> list[int]:
    place = {pair: index for index, pair in enumerate(pairs(width))}
    return [place[min(i, j), max(i, j)] for i in range(width) for j in range(width)]


def unfolded(triangle: Sequence[Entry], width: int) -> list[Entry]:
    """The whole matrix, row by row.

    >>> unfolded([1, 2, 3], 2)
    [1, 2, 2, 3]
    """
    return [triangle[place] for place in _places(width)]


def gram_triangle(rows: list[list[int]]) -> list[fmpz]:
    """Σ ss′ over the rows s.

    >>> gram_triangle([[1, 2]]), gram_triangle([[1, 2], [0, 1]])
    ([1, 2, 4], [1, 2, 5])
    """
    if len(rows) == 1:  # as for every group, when there are weights
        return [a * b for a, b in combinations_with_replacement(map(fmpz, rows[0]), 2)]
    matrix = fmpz_mat(rows)
    gram = (matrix.transpose() * matrix).tolist()
    return [entry for i, row in enumerate(gram) for entry in row[i:]]
