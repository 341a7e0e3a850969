"""Find the dependences among [Z X y] that hold up to rounding, and make them hold exactly.

Left in, the rounding error would be a covariate of its own, which a variance near 1e32 brings
to full size. Columns are settled one at a time, each by the simplest explanation that holds: it
then inherits the dependences of the columns that explain it. Floats choose; any choice gives a
real table within rounding of the given one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyvarcomp.exact.blocks import (
    blocks_of,
    plainly_spans,
    restricted,
    widest,
    with_coarser_columns,
    without,
)
from pyvarcomp.exact.combination import Multiple
from pyvarcomp.exact.explanation import Explanation, explain, refined, tidied
from pyvarcomp.exact.noise import Column
from pyvarcomp.exact.products import move_to_product, settle_as_copy
from pyvarcomp.exact.projection import Block, Check, RandomSpan, Regression
from pyvarcomp.exact.screen import Screen, suspects
from pyvarcomp.exact.sums import ONES
from pyvarcomp.exact.table import ExactTable, Summand

Blocks = Sequence[Block]


def make_dependences_exact(table: ExactTable, check: Check) -> None:
    if all(column.is_short for column in (*table.random, *table.fixed, table.response)):
        return
    with np.errstate(all="ignore"):  # an explanation that overflows does not hold
        search = _Search(table, check)
        search.settle_random_columns()
        search.settle_fixed_columns_and_response()


class _Search:
    def __init__(self, table: ExactTable, check: Check) -> None:
        self.table, self.check, self.blocks = table, check, blocks_of(table)
        # Any column may be centred, whether or not the model has an intercept.
        constant = [c for c in (*table.random, *table.fixed) if c.exact is ONES]
        ones = constant[0] if constant else Column("1", np.ones(table.rows), ONES)
        others = (column for column in table.random if column is not ones)
        self.random = [ones, *sorted(others, key=lambda column: not column.is_short)]
        self._screens: dict[tuple, Screen] = {}

    def settle_random_columns(self) -> None:
        """Each against the earlier ones: in all rows, then in each level, then across factors."""
        has_long = [not all(c.is_short for c in block.columns) for block in self.blocks]
        for index, column in enumerate(self.random):
            earlier = self.random[:index]
            if column.is_short or self._settle(column, [*earlier, column], []):
                continue
            if sum(has_long) > 1:
                move_to_product(self.table, column, earlier[1:], [])
            for block in self.blocks if len(self.blocks) > 1 else ():
                if earlier[0] not in block.columns:  # it may still describe that factor's levels
                    self._settle(column, [column], [replace(block, columns=(earlier[0],))])
            blocks = restricted(with_coarser_columns(self.blocks), earlier)
            is_spanned = [self._settle_in_levels(column, block) for block in blocks]
            crossed = widest(restricted(self.blocks, earlier))
            if not any(is_spanned) and len(crossed) > 1:
                self._settle(column, [column], crossed)

    def settle_fixed_columns_and_response(self) -> None:
        """Each against Z and the earlier ones. Those that are also in Z are settled already."""
        table, blocks, everything = self.table, self.blocks, widest(self.blocks)
        columns = sorted(table.fixed, key=lambda c: (c not in self.random, not c.is_short))
        columns.append(table.response)
        own = [column for column in columns if column not in self.random]
        sources = self.random[1:]  # and the columns that follow from them in all rows
        is_z_short = all(column.is_short for column in sources)

        def needs_no_look(column: Column) -> bool:
            """Short columns come first, so only others of their kind can explain them."""
            if column in self.random or (is_z_short and column.is_short):
                return True
            return len(blocks) == 1 and plainly_spans(blocks[0], column)

        few = suspects(columns, blocks[0], self.check) if len(blocks) == 1 else own
        if all(map(needs_no_look, few)):
            return
        screen = self._screen(columns, everything)
        for column in filter(screen.is_near, own):
            self.check()
            if needs_no_look(column) or settle_as_copy(table, column, sources, blocks):
                continue
            if self._settle(column, [*self.random, *own], []):
                sources += [column] * table.was_moved(column)
                continue
            if len(blocks) > 1:
                move_to_product(table, column, sources, columns[: columns.index(column)])
            is_settled = any(
                plainly_spans(block, column) or self._settle(column, columns, [block])
                for block in blocks
            )
            if not is_settled and len(everything) > 1:
                self._settle(column, columns, everything)

    def _settle(self, column: Column, columns: Sequence[Column], blocks: Blocks) -> bool:
        """True if the blocks and the columns before this one explain it. They then do exactly."""
        if not (found := self._explanation(column, columns, blocks)):
            return False
        # A variance can grow alone, so the dependence must hold without the terms it can spare.
        for block, spare in reversed([(b, c) for b in blocks for c in b.columns]):
            fewer = without(blocks, block.terms, spare)
            if fewer and (other := self._explanation(column, columns, fewer)):
                found, blocks = other, fewer
        found, inexactness = refined(found)
        if inexactness.sum() > 0:
            self._move(tidied(found))
        return True

    def _explanation(
        self, column: Column, columns: Sequence[Column], blocks: Blocks
    ) -> Explanation | None:
        screen = self._screen(columns, blocks)
        tries = (explain(column, Regression(s, screen.span)) for s in screen.supports(column))
        return next(filter(Explanation.holds, tries), None)

    def _screen(self, columns: Sequence[Column], blocks: Blocks) -> Screen:
        key = tuple(columns), tuple((block.terms, block.columns) for block in blocks)
        if key not in self._screens:
            self._screens[key] = Screen(columns, RandomSpan(blocks, self.check))
        return self._screens[key]

    def _settle_in_levels(self, column: Column, block: Block) -> bool:
        """A term can lose rank in some of its levels alone. True if it does in all."""
        found = explain(column, Regression([], RandomSpan([block], self.check)))
        holds = block.sums(found.excess()) <= 0
        if holds.all():
            return self._settle(column, [column], [block])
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


def _summands(found: Explanation) -> list[Summand]:
    pairs = zip(found.regression.regressors, found.coefficients, strict=True)
    return [(column, block, amounts) for (column, block), amounts in pairs]
