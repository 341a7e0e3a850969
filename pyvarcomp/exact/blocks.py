"""Z, factor by factor, and the parts of it that a column is held against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.exact.noise import Column
from pyvarcomp.exact.projection import Block
from pyvarcomp.exact.sums import ONES
from pyvarcomp.exact.table import ExactTable


def blocks_of(table: ExactTable) -> list[Block]:
    """One for each factor, the coarsest first."""
    terms, blocks = table.design.terms, []
    for a, term in enumerate(terms):
        alike = tuple(
            b for b, other in enumerate(terms) if a == b or np.array_equal(other.codes, term.codes)
        )
        if a == alike[0]:
            columns = dict.fromkeys(column for b in alike for column in table.terms[b])
            ordered = sorted(columns, key=lambda c: (c.exact is not ONES, not c.is_short))
            codes = term.codes.astype(np.intp, copy=False)
            blocks.append(Block(alike, codes, term.levels, tuple(ordered)))
    return sorted(blocks, key=lambda block: block.levels)


def restricted(blocks: Sequence[Block], columns: Sequence[Column]) -> list[Block]:
    narrow = (replace(b, columns=tuple(c for c in b.columns if c in columns)) for b in blocks)
    return [block for block in narrow if block.columns]


def without(blocks: Sequence[Block], terms: tuple[int, ...], column: Column) -> list[Block]:
    fewer = (
        replace(b, columns=tuple(c for c in b.columns if c is not column))
        if b.terms == terms
        else b
        for b in blocks
    )
    return [block for block in fewer if block.columns]


def widest(blocks: Sequence[Block]) -> list[Block]:
    """Without the blocks that a finer one spans."""
    return [
        block
        for index, block in enumerate(blocks)
        if not any(
            set(block.columns) <= set(fine.columns) and _is_nested(fine, block)
            for fine in blocks[index + 1 :]
        )
    ]


def with_coarser_columns(blocks: Sequence[Block]) -> list[Block]:
    """A column that is a multiple of a coarser term's in each of its own levels spans that one."""
    wider = []
    for index, block in enumerate(blocks):
        more = (c for coarse in blocks[:index] if _is_nested(block, coarse) for c in coarse.columns)
        wider.append(replace(block, columns=tuple(dict.fromkeys([*block.columns, *more]))))
    return wider


def plainly_spans(block: Block, column: Column) -> bool:
    """In each level the column is constant, or it is 0 or one of the block's, bit for bit."""
    for other in () if column.operands else block.columns:
        if other.exact is ONES:
            amounts: Floats = np.zeros(block.levels)
            amounts[block.codes] = column.values
        elif other.exact.reading == column.exact.reading and other.scale == column.scale:
            amounts = block.meets(column.values != 0).astype(float)
        else:
            continue
        if np.array_equal(amounts[block.codes] * other.values, column.values):
            return column.exact.reading != "combination"
    return False


def _is_nested(fine: Block, coarse: Block) -> bool:
    parents = np.zeros(fine.levels, np.intp)
    parents[fine.codes] = coarse.codes
    return np.array_equal(parents[fine.codes], coarse.codes)
