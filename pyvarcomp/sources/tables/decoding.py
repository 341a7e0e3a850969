"""Which character encoding a text file has."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import takewhile, zip_longest

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.limits import check_bytes

_BLOCK_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What other code pages, and stretches of UTF-8, look like when they are read as Windows-1252.
_GARBLED = re.compile(r"\ufffd|[^\x00-\x7f]{3}|[ÂÃÄÅ][\x80-\xbf]|[A-Za-z][\xa1-\xb3\xb6-\xbf][a-z]")


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text in UTF-8, and whether Windows-1252 had to be assumed for it."""
    known = encoding or _marked_encoding(content)
    assumed = False
    try:
        text = content if not known and content.isascii() else _recoded(content, known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            raise DataError(
                f"line {_line_of_first_error(content, known)} is not valid {known} "
                f"(bytes {error.object[error.start : error.end]!r}); "
                "name the file's encoding with --encoding"
            ) from error
        text, assumed = b"", True
    except (LookupError, UnicodeError) as error:
        raise DataError(
            f"--encoding {encoding} is unknown; use a name such as utf-8, cp1252 or shift_jis"
        ) from error
    if assumed:  # outside the handler, whose traceback holds the first attempt
        text = _recoded(content, "cp1252", "replace")
    if (zero := text.find(b"\0")) >= 0:
        line = text.count(b"\n", 0, zero) + 1
        raise DataError(
            f"this is not a text table, since line {line} has a NUL character; remove it, "
            "save the table as CSV, or name its --encoding"
        )
    return text.rstrip(b"\x1a"), assumed  # MS-DOS programs end a file with Ctrl-Z


def _decoded(content: bytes, encoding: str, errors: str) -> Iterator[str]:
    """In blocks, since one wide character makes a whole Python string four times as large."""
    reader = io.TextIOWrapper(io.BytesIO(content), encoding, errors, newline="")
    while block := reader.read(_BLOCK_BYTES):
        yield block


def _recoded(content: bytes, encoding: str, errors: str = "strict") -> bytes:
    text = io.BytesIO()
    for block in _decoded(content, encoding, errors):
        text.write((block if text.tell() else block.lstrip("\ufeff")).encode(errors="replace"))
        check_bytes(text.tell())
    return text.getvalue()


def _line_of_first_error(content: bytes, encoding: str) -> int:
    """The text before the error is where skipping it and replacing it first differ."""
    line = 1
    skipped, marked = (_decoded(content, encoding, how) for how in ("ignore", "replace"))
    for first, second in zip_longest(skipped, marked, fillvalue=""):
        if first != second:
            same = takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))
            return line + sum(character == "\n" for character, _ in same)
        line += first.count("\n")
    return line


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and delimiters leave every other byte zero.
    even, odd = content[:2000:2], content[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def looks_garbled(cell: str) -> bool:
    """
    >>> [looks_garbled(cell) for cell in ("Zürich", "ZÃ¼rich", "Ìîñêâà")]
    [False, True, True]
    """
    return _GARBLED.search(cell) is not None
