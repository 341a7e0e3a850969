"""Open a table and hand it to the reader of its format, which its first bytes tell."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.delimited import read_delimited
from pyvarcomp.sources.tables.limits import check_bytes
from pyvarcomp.sources.tables.request import Request
from pyvarcomp.sources.tables.typed_files import read_parquet, read_statistical
from pyvarcomp.sources.tables.workbook import read_workbook

_BLOCK_BYTES = 2**24
_COMPRESSED = ((rb"\x1f\x8b", gzip), (rb"BZh\d1AY", bz2), (rb"\xfd7zXZ", lzma))
_STATISTICAL = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
}
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"RD[XA][23]\n|X\n\x00": "a saved R object",
    rb"ARROW1": "an Arrow file",
    rb"%PDF": "a PDF document",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb"\s*(\[\s*)?\{\s*\"": "a JSON document",
}


def read_table(
    path: str | Path,
    *,
    used: Collection[str] | None = None,
    labels: Collection[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a text, xlsx, Parquet, Stata, SPSS or SAS table; "-" is standard input.

    Only the `used` columns that exist are returned, and only they can cause an error. Columns in
    `labels` identify groups, so 01 and 1 stay apart. The frame's `attrs` hold `notes`, sentences
    for the user, and `header`, the names of all the file's columns.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"--decimal must be '.' or ',', not {decimal!r}")
    wanted = None if used is None else frozenset(used)
    request = Request(wanted, frozenset(labels), encoding, delimiter, decimal, sheet)
    try:
        frame = _read(_decompressed(_content(path)), request)
    except DataError as error:
        source = "standard input" if str(path) == "-" else path
        raise DataError(f"{source}: {error}") from error.__cause__
    frame.attrs["notes"] = tuple(request.notes)
    return frame


def _content(path: str | Path) -> bytes:
    try:
        if str(path) == "-":
            return _limited(sys.stdin.buffer)
        with open(Path(path).expanduser(), "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size)
            return _limited(file)
    except OSError as error:
        raise DataError(f"cannot read the file ({error.strerror}); check the path") from error


def _limited(stream: io.BufferedIOBase | BinaryIO) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        check_bytes(content.tell() + len(block))
        content.write(block)
    return content.getvalue()


def _decompressed(content: bytes) -> bytes:
    for signature, codec in _COMPRESSED:
        if re.match(signature, content):
            try:
                return _limited(codec.open(io.BytesIO(content)))
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise DataError(
                    f"the compressed file is damaged ({error}); copy it again"
                ) from error
    return content


def _read(content: bytes, request: Request) -> pd.DataFrame:
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, request)
    if request.sheet is not None:
        raise DataError("--sheet applies to xlsx workbooks, and this is none; leave it out")
    if re.match(rb"PAR1[\x00-\x08\x15]", content):
        return read_parquet(content, request)
    for signature, kind in _STATISTICAL.items():
        if re.match(signature, content):
            return read_statistical(content, kind, request)
    for signature, kind in _NOT_READ.items():
        if re.match(signature, content):
            raise DataError(f"this is {kind}; save the table as CSV, xlsx or Parquet")
    return read_delimited(content, request)
