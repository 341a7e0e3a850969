"""The degrees of the one-way layout with a common mean (Gross, Drton and Petrović, 2012)."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable
from typing import Any

from pyvarcomp.errors import DataError


def ml_degree(sizes: Iterable[int]) -> int:
    """3M + M₂ − 3, for M distinct group sizes of which M₂ occur twice or more.

    >>> ml_degree([3, 4, 5, 5, 5, 5])
    7
    """
    distinct, repeated = _multiplicities(sizes)
    return 3 * distinct + repeated - 3


def reml_degree(sizes: Iterable[int]) -> int:
    """2M + 2M₂ − 3, for M distinct group sizes of which M₂ occur twice or more.

    >>> reml_degree([3, 4, 5, 5, 5, 5])
    5
    """
    distinct, repeated = _multiplicities(sizes)
    return 2 * distinct + 2 * repeated - 3


def _multiplicities(sizes: Iterable[int]) -> tuple[int, int]:
    counts = Counter(checked_sizes(sizes)).values()
    return len(counts), sum(count > 1 for count in counts)


def checked_sizes(sizes: Iterable[int]) -> list[int]:
    if isinstance(sizes, str) or not isinstance(sizes, Iterable):
        raise DataError("sizes must be a list, with the size of each group")
    checked = [whole_number(size, "a group size") for size in sizes]
    if len(checked) < 2:
        raise DataError(f"a variance needs at least two groups, not {len(checked)}")
    if max(checked) == 1:
        raise DataError(
            "all groups have size 1, so the group variance cannot be told from the residual "
            "variance; at least one group needs two observations"
        )
    return checked


def whole_number(value: Any, what: str) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 1 <= value < math.inf and value == math.floor(value)):
        raise DataError(f"{what} must be a whole number of at least 1, not {value!r}")
    return math.floor(value)
