"""A summary as a fragment of HTML."""

from collections.abc import Sequence
from html import escape

from pyvarcomp.present.blocks import Block, Code, Table, as_text
from pyvarcomp.present.printable import printable

WIDTH = 100  # characters that a table may take before its sides are stacked


def as_html(blocks: Sequence[Block], has_headline: bool = True) -> str:
    parts = [_block(block, has_headline and place == 0) for place, block in enumerate(blocks)]
    return '<div class="pyvarcomp">' + "\n".join(parts) + "</div>"


class Summary(str):
    """Text that shows itself as it is at a prompt, and as HTML in a notebook."""

    _html = ""

    @classmethod
    def of(cls, blocks: Sequence[Block], width: int) -> "Summary":
        summary = cls(as_text(blocks, width))
        summary._html = as_html(blocks)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _block(block: Block, is_headline: bool) -> str:
    if isinstance(block, Table):
        rows = (_row(row, block, place < block.headers) for place, row in enumerate(block.rows))
        return f"<table>{''.join(rows)}</table>"
    text = escape(printable(block.text))
    if isinstance(block, Code):
        return f"<p><code>{text}</code></p>"
    return f"<p><strong>{text}</strong></p>" if is_headline else f"<p>{text}</p>"


def _row(cells: list[str], table: Table, is_heading: bool) -> str:
    tag, parts = "th" if is_heading else "td", []
    for place, (cell, is_left) in enumerate(zip(cells, table.is_left, strict=True)):
        kind = ' class="remark"' * (table.has_remarks and place == len(cells) - 1)
        side = "left" if is_left else "right"
        parts.append(f'<{tag}{kind} style="text-align:{side}">{escape(printable(cell))}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"
