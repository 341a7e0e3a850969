"""Find the dependences among [Z X y] that hold up to rounding, and make them hold exactly.

Left in, the rounding error would be a covariate of its own, which a variance near 1e32 brings
to full size. Columns are settled one at a time, each by the simplest explanation that holds: it
then inherits the dependences of the columns that explain it. Floats choose; any choice gives a
real table within rounding of the given one.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.exact.combination import Multiple
from pyvarcomp.exact.explanation import Explanation, explain, refined, tidied, with_fewest_terms
from pyvarcomp.exact.noise import Column
from pyvarcomp.exact.projection import Block, Check, RandomSpan, Regression
from pyvarcomp.exact.screen import Screen
from pyvarcomp.exact.sums import ONES
from pyvarcomp.exact.table import ExactTable, Summand


def make_dependences_exact(table: ExactTable, check: Check) -> None:
    if all(column.is_short for column in (*table.random, *table.fixed, table.response)):
        return
    with np.errstate(all="ignore"):  # an explanation that overflows does not hold
        search = _Search(table, check)
        search.settle_random_columns()
        search.settle_fixed_columns_and_response()


class _Search:
    def __init__(self, table: ExactTable, check: Check) -> None:
        self.table, self.check = table, check
        self.no_span = RandomSpan([], check)
        self.blocks = _blocks(table)
        # Any column may be centred, whether or not the model has an intercept.
        constant = [c for c in (*table.random, *table.fixed) if c.exact is ONES]
        ones = constant[0] if constant else Column("1", np.ones(table.rows), ONES)
        others = (column for column in table.random if column is not ones)
        self.random = [ones, *sorted(others, key=lambda column: not column.is_short)]

    def settle_random_columns(self) -> None:
        """Each against the earlier ones: in all rows, then in each level, then across factors."""
        for index, column in enumerate(self.random):
            if column.is_short:
                continue
            if self._settle(column, Screen(self.random[: index + 1], self.no_span)):
                continue
            blocks = _restricted(self.blocks, self.random[:index])
            is_spanned = [self._settle_in_levels(column, block) for block in blocks]
            if not any(is_spanned) and len(crossed := _widest(blocks)) > 1:
                self._settle(column, Screen([column], RandomSpan(crossed, self.check)))

    def settle_fixed_columns_and_response(self) -> None:
        """Each against Z and the earlier ones. Those that are also in Z are settled already."""
        table, widest = self.table, _widest(self.blocks)
        columns = sorted(table.fixed, key=lambda c: (c not in self.random, not c.is_short))
        columns.append(table.response)
        own = [column for column in columns if column not in self.random]
        everything = Screen(columns, RandomSpan(widest, self.check))

        @cache
        def screen(block: Block | None) -> Screen:
            if block is None:
                return Screen([*self.random, *own], self.no_span)
            is_all = widest == [block]
            return everything if is_all else Screen(columns, RandomSpan([block], self.check))

        def settle(column: Column) -> bool:
            return (
                self._settle(column, screen(None))
                or any(
                    _plainly_spans(block, column) or self._settle(column, screen(block))
                    for block in self.blocks
                )
                or (len(widest) > 1 and self._settle(column, everything))
            )

        sources = [column for column in self.random if not column.is_short]
        is_z_short = not sources
        for column in own:
            self.check()
            if (support := next(everything.supports(column), None)) is None:
                continue
            if is_z_short and all(other.is_short for other in (column, *support)):
                continue
            if len(self.blocks) == 1 and _plainly_spans(self.blocks[0], column):
                continue
            if not self._settle_as_copy(column, sources):
                settle(column)
                if table.was_moved(column) and column.values.all():
                    sources.append(column)

    def _settle_as_copy(self, column: Column, sources: Sequence[Column]) -> bool:
        """f:x is x in some rows and 0 in the rest, so it must be read, and moved, as x is.

        True if that settles it. If the rows cut across the levels, other dependences remain.
        """
        is_used = np.abs(column.values) > 2.0**-1000
        rows = np.flatnonzero(is_used)
        for source in sources if 0 < len(rows) < len(is_used) and not column.operands else ():
            gaps = np.abs(source.values[rows] - column.values[rows])
            if source.scale != column.scale or (gaps > 4 * source.noise[rows]).any():
                continue
            relation = self._masked(column, source, is_used)
            is_same = np.array_equal(source.values * is_used, column.values)
            if not (is_same and source.exact.reading == column.exact.reading):
                mask = Multiple(source.exact, np.array([0.0, 1.0]), is_used.astype(np.int8))
                self.table.move(column, "copy", [mask], relation)
            return bool(relation)
        return False

    def _masked(self, column: Column, source: Column, is_used: np.ndarray) -> list[Summand]:
        """The copy as a relation, if it is whole levels of a column of Z."""
        for block in self.blocks:
            amounts = block.meets(is_used).astype(float)
            if source in block.columns and np.array_equal(amounts[block.codes], is_used):
                return [(column, None, -np.ones(1)), (source, block, amounts)]
        return []

    def _settle(self, column: Column, screen: Screen) -> bool:
        """True if the screen's columns explain this one, which they then do exactly."""
        for support in screen.supports(column):
            found = explain(column, Regression(support, screen.span))
            if found.holds():
                found, inexactness = refined(with_fewest_terms(found))
                if inexactness.sum() > 0:
                    self._move(tidied(found))
                return True
        return False

    def _settle_in_levels(self, column: Column, block: Block) -> bool:
        """A term can lose rank in some of its levels alone. True if it does in all."""
        found = explain(column, Regression([], RandomSpan([block], self.check)))
        holds = block.sums(found.excess()) <= 0
        if holds.all():
            return self._settle(column, Screen([column], found.regression.span))
        if (holds := holds & block.has_room()).any():
            found, inexactness = refined(found)
            if (moves := holds & (block.sums(inexactness) > 0)).any():
                found = replace(found, coefficients=[a * moves for a in found.coefficients])
                kept = Multiple(column.exact, (~moves).astype(float), block.codes)
                relation = [(column, block, -moves.astype(float)), *_summands(found)]
                self.table.move(column, "levels", [kept, *found.multiples()], relation)
        return False

    def _move(self, found: Explanation) -> None:
        to = found.multiples() or [Multiple(ONES, np.zeros(1))]
        relation = [(found.target, None, -np.ones(1)), *_summands(found)]
        self.table.move(found.target, "combination", to, relation)


def _plainly_spans(block: Block, column: Column) -> bool:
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


def _summands(found: Explanation) -> list[Summand]:
    pairs = zip(found.regression.regressors, found.coefficients, strict=True)
    return [(column, block, amounts) for (column, block), amounts in pairs]


def _blocks(table: ExactTable) -> list[Block]:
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


def _restricted(blocks: Sequence[Block], columns: Sequence[Column]) -> list[Block]:
    narrow = (replace(b, columns=tuple(c for c in b.columns if c in columns)) for b in blocks)
    return [block for block in narrow if block.columns]


def _widest(blocks: Sequence[Block]) -> list[Block]:
    """Without the blocks that a finer one spans."""

    def spans(fine: Block, coarse: Block) -> bool:
        parents = np.zeros(fine.levels, np.intp)
        parents[fine.codes] = coarse.codes
        is_nested = np.array_equal(parents[fine.codes], coarse.codes)
        return is_nested and set(coarse.columns) <= set(fine.columns)

    return [b for i, b in enumerate(blocks) if not any(spans(f, b) for f in blocks[i + 1 :])]
