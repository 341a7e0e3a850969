"""Whether lines of text are so plain that every CSV reader splits them alike, and where."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_BLOCK_BYTES = 2**22
_QUOTE, _RETURN, _NEWLINE = b'"\r\n'

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class PlainLines:
    """Each line is one row, which is not blank and has a cell for each column."""

    text: bytes  # every line ends in \n or \r\n
    starts: NDArray[np.intp]  # rows × columns; a quoted cell includes its quotes
    ends: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.starts)

    def lengths(self, column: int) -> NDArray[np.intp]:
        return self.ends[:, column] - self.starts[:, column]

    def first_bytes(self, column: int) -> NDArray[np.uint8]:
        return np.frombuffer(self.text, np.uint8)[self.starts[:, column]]

    def last_bytes(self, column: int) -> NDArray[np.uint8]:
        return np.frombuffer(self.text, np.uint8)[self.ends[:, column] - 1]


def plain_blocks(text: bytes, skip: int, delimiter: str, width: int) -> Iterator[PlainLines | None]:
    """The lines after the first `skip`, some at a time; None for a block that is not plain."""
    start, stop = 0, len(text)
    for _, line_end in zip(range(skip), re.finditer(rb"\r\n?|\n", text), strict=False):
        start = line_end.end()
    while stop > start and text[stop - 1] in b"\r\n":
        stop -= 1
    while start < stop:
        end = text.find(b"\n", start + _BLOCK_BYTES, stop) + 1
        block = text[start:end] if end else text[start:stop] + b"\n"
        yield _split(block, delimiter, width)
        start = end or stop


def _split(text: bytes, delimiter: str, width: int) -> PlainLines | None:
    if not delimiter.isascii() or delimiter == " ":
        return None
    if text.startswith(codecs.BOM_UTF8) or (width <= 2 and (b"sep=" in text or b"```" in text)):
        return None
    codes = np.frombuffer(text, np.uint8)
    is_newline = codes == _NEWLINE
    is_end = is_newline | (codes == ord(delimiter))
    lines = _cut(text, is_end, is_newline, width)
    if b'"' in text and not (lines and _are_simply_quoted(codes, lines)):
        is_quoted = _quoted(codes == _QUOTE, is_end | (codes == _RETURN))
        lines = None if is_quoted is None else _cut(text, is_end & ~is_quoted, is_newline, width)
    return lines if lines and _are_filled(codes, lines) else None


def _cut(text: bytes, is_end: Mask, is_newline: Mask, width: int) -> PlainLines | None:
    codes, ends = np.frombuffer(text, np.uint8), np.flatnonzero(is_end)
    rows, line_ends = np.count_nonzero(is_newline), ends[width - 1 :: width]
    if len(ends) != rows * width or not is_newline[line_ends].all():
        return None
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    if b"\r" in text:
        has_return = codes[line_ends - 1] == _RETURN
        if np.count_nonzero(has_return) != np.count_nonzero(codes == _RETURN):
            return None
        line_ends -= has_return
    if (line_ends - starts[::width]).max() > csv.field_size_limit():
        return None
    return PlainLines(text, starts.reshape(rows, width), ends.reshape(rows, width))


def _are_simply_quoted(codes: NDArray[np.uint8], lines: PlainLines) -> bool:
    """Are all quotes at the two ends of cells, so that none hides a delimiter?"""
    opened = np.flatnonzero(codes[lines.starts] == _QUOTE)
    firsts, lasts = lines.starts.ravel()[opened], lines.ends.ravel()[opened] - 1
    if 2 * len(opened) != np.count_nonzero(codes == _QUOTE):
        return False
    return bool((codes[lasts] == _QUOTE).all() and (firsts < lasts).all())


def _quoted(is_quote: Mask, is_end: Mask) -> Mask | None:
    """The bytes within quotes, if quotes enclose whole cells and are doubled inside them."""
    quotes = np.flatnonzero(is_quote)
    if len(quotes) % 2:
        return None
    # Before the first byte comes index -1, which is the closing newline.
    outside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
    if not (is_end[outside] | is_quote[outside]).all():
        return None
    return np.logical_xor.accumulate(is_quote)


def _are_filled(codes: NDArray[np.uint8], lines: PlainLines) -> bool:
    """Does each row have a cell that begins with a visible ASCII character?"""
    rows = np.arange(len(lines))
    for starts, ends in zip(lines.starts.T, lines.ends.T, strict=True):
        places = starts[rows]
        first = codes[places + (codes[places] == _QUOTE)]
        rows = rows[(places == ends[rows]) | (first <= 32) | (first > 126) | (first == _QUOTE)]
        if not len(rows):
            return True
    return False
