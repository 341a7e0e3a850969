"""Which character encoding a text file has."""

import codecs
import re

from pyvarcomp.errors import DataError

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
        text = content.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = content[: error.start].decode(known, "replace").count("\n") + 1
            raise DataError(
                f"line {line} is not valid {known} (bytes {content[error.start : error.end]!r}); "
                "name the file's encoding with --encoding"
            ) from error
        text, assumed = content.decode("cp1252", "replace"), True
    except (LookupError, UnicodeError) as error:
        raise DataError(
            f"--encoding {encoding} is unknown; use a name such as utf-8, cp1252 or shift_jis"
        ) from error
    if "\0" in text:
        raise DataError("this is not a text table; save it as CSV, or name its --encoding")
    # MS-DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").encode(errors="replace"), assumed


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
