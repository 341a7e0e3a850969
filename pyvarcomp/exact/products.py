"""Interactions. A product that is exact inherits every dependence of its factors at once."""

from collections.abc import Sequence

import numpy as np

from pyvarcomp.exact.combination import Multiple, as_floats, combination, product
from pyvarcomp.exact.noise import MAX_CHANGE, Column
from pyvarcomp.exact.projection import Block
from pyvarcomp.exact.table import ExactTable, Summand


def settle_as_copy(
    table: ExactTable, column: Column, sources: Sequence[Column], blocks: Sequence[Block]
) -> bool:
    """f:x is x in some rows and 0 in the rest, so it must be read, and moved, as x is.

    True if that settles it. If the rows cut across the levels, other dependences may remain.
    """
    is_used = np.abs(column.values) > 2.0**-1000
    rows = np.flatnonzero(is_used)
    if column.operands or not 0 < len(rows) < len(is_used):
        return False
    for source in sources:
        if source.is_short or source.scale != column.scale:
            continue
        if (np.abs(source.values[rows] - column.values[rows]) > 4 * source.noise[rows]).any():
            continue
        whole = [b for b in blocks if np.array_equal(b.meets(is_used)[b.codes], is_used)]
        is_same = np.array_equal(source.values * is_used, column.values)
        if not (is_same and source.exact.reading == column.exact.reading):
            relation: list[Summand] = []
            if block := next((b for b in whole if source in b.columns), None):
                amounts = block.meets(is_used).astype(float)
                relation = [(column, None, -np.ones(1)), (source, block, amounts)]
            mask = Multiple(source.exact, np.array([0.0, 1.0]), is_used.astype(np.int8))
            table.move(column, "copy", [mask], relation)
        return any(source in b.columns or table.was_moved(source) for b in whole)
    return False


def move_to_product(
    table: ExactTable, column: Column, sources: Sequence[Column], earlier: Sequence[Column]
) -> None:
    """With a constant in each g and b in each h, a·b is in the span of both (b|g) and (a|h)."""
    row = int(np.abs(column.values).argmax())
    others = [*sources, *earlier]
    in_row = np.array([other.values[row] for other in others])
    one = np.ones(1)
    for source in sources:
        is_close = np.abs(source.values[row] * in_row / column.values[row] - 1) < 1e-9
        for other in (others[k] for k in np.flatnonzero(is_close)):
            if column.is_short and source.is_short and other.is_short:
                continue
            allowed = np.abs(source.values) * other.noise + np.abs(other.values) * source.noise
            gaps = np.abs(source.values * other.values - column.values)
            if (gaps <= column.noise + np.minimum(allowed, MAX_CHANGE * column.spread)).all():
                exact = Multiple(product(source.exact, other.exact), one)
                if as_floats(combination([exact, Multiple(column.exact, -one)]), table.rows).any():
                    table.move(column, "combination", [exact])
                return
