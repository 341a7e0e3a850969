"""Open a table and hand it to the reader of its format, which its first bytes tell."""

import os
import re
import sys
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.archives import ZIP, decompressed, limited, unzipped
from pyvarcomp.sources.tables.delimited import read_delimited
from pyvarcomp.sources.tables.limits import check_bytes
from pyvarcomp.sources.tables.r_frames import SAVED_BY_R, read_r_frame
from pyvarcomp.sources.tables.request import Request
from pyvarcomp.sources.tables.typed_files import read_parquet, read_statistical
from pyvarcomp.sources.tables.workbook import read_workbook

_STATISTICAL = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
}
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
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
    """Read a text, xlsx, Parquet, R, Stata, SPSS or SAS table; "-" is standard input.

    Only the `used` columns that exist are returned, and only they can cause an error; as in a
    formula, "." is all the others. Columns in `labels` identify groups, so 01 and 1 stay apart.
    The frame's `attrs` hold `notes`, sentences for the user, and `header`, the names of all the
    file's columns.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"--decimal must be '.' or ',', not {decimal!r}")
    wanted = None if used is None else frozenset(used) - {"."}
    with_others = "." in (used or ())
    request = Request(wanted, frozenset(labels), encoding, delimiter, decimal, sheet, with_others)
    try:
        content, request = unzipped(decompressed(_content(path)), request)
        content = decompressed(content)
        frame = _read(content, request)
    except DataError as error:
        source = "standard input" if str(path) == "-" else path
        raise DataError(f"{source}: {error}") from error.__cause__
    frame.attrs["notes"] = tuple(request.notes)
    return frame


def _content(path: str | Path) -> bytes:
    try:
        if str(path) == "-":
            return limited(sys.stdin.buffer)
        with open(Path(path).expanduser(), "rb") as file:
            check_bytes(size := os.fstat(file.fileno()).st_size)
            return file.read(size) + limited(file)  # a pipe has no size
    except OSError as error:
        raise DataError(f"cannot read the file ({error.strerror}); check the path") from error


def _read(content: bytes, request: Request) -> pd.DataFrame:
    if content.startswith(ZIP):
        return read_workbook(content, request)
    if re.match(SAVED_BY_R, content):
        return read_r_frame(content, request)
    if request.sheet is not None:
        raise DataError(
            "--sheet applies to xlsx workbooks, R's workspaces and the files in a zip archive, "
            f"and there is no {request.sheet!r} here; leave it out"
        )
    if re.match(rb"PAR1[\x00-\x08\x15]", content):
        return read_parquet(content, request)
    for signature, kind in _STATISTICAL.items():
        if re.match(signature, content):
            return read_statistical(content, kind, request)
    for signature, kind in _NOT_READ.items():
        if re.match(signature, content):
            raise DataError(f"this is {kind}; save the table as CSV, xlsx or Parquet")
    return read_delimited(content, request)
