"""What a summary is made of, and how that is set as plain text."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pyvarcomp.present.printable import printable

INDENT = "  "


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Table:
    rows: list[list[str]]  # all of one length
    headers: int = 1  # how many of the first rows are headings
    labels: int = 1  # how many of the first columns are names; the others are numbers
    has_remarks: bool = False  # in the last column

    @property
    def is_left(self) -> list[bool]:
        last = len(self.rows[0]) - 1
        return [i < self.labels or (self.has_remarks and i == last) for i in range(last + 1)]

    def lines(self) -> list[str]:
        rows = [list(map(printable, row)) for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        cells = (zip(row, self.is_left, widths, strict=True) for row in rows)
        padded = ((c.ljust(n) if left else c.rjust(n) for c, left, n in row) for row in cells)
        return [(INDENT + "  ".join(row)).rstrip() for row in padded]


Block = Paragraph | Code | Table


def paragraphs(*groups: Iterable[str]) -> list[Block]:
    """One for each group that has any sentences."""
    return [Paragraph(text) for group in groups if (text := " ".join(group))]


def as_text(blocks: Sequence[Block], width: int | None) -> str:
    """The first block heads the second. With no `width`, only unindented lines may be wrapped."""
    first, *others = ("\n".join(_lines(block, width)) for block in blocks)
    has_lead = len(blocks) > 1 and isinstance(blocks[1], Paragraph)
    return first + ("\n" if has_lead else "\n\n") + "\n\n".join(others)


def _lines(block: Block, width: int | None) -> list[str]:
    if isinstance(block, Table):
        return block.lines()
    indent = INDENT * isinstance(block, Code)
    if width is None:
        return [indent + printable(block.text)]
    # A start or a digest must survive being copied, so no word is broken.
    return textwrap.wrap(
        printable(block.text),
        width,
        initial_indent=indent,
        subsequent_indent=2 * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
