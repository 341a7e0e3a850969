"""Compressed files and zip archives, unpacked no further than the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from dataclasses import replace
from typing import IO

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables.limits import check_bytes
from pyvarcomp.sources.tables.request import Request

ZIP = b"PK\x03\x04"

_BLOCK_BYTES = 2**24
_COMPRESSED = ((rb"\x1f\x8b", gzip), (rb"BZh\d1AY", bz2), (rb"\xfd7zXZ", lzma))
_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
_LITTER = re.compile(r"(^|/)(\.[^/]*|Thumbs\.db|desktop\.ini|)$|^__MACOSX/")
_TABLE_NAME = re.compile(
    r"\.(csv|tsv|tab|xlsx|parquet|dta|sav|sas7bdat|xpt|rds|rda|rdata)(\.(gz|bz2|xz))?$", re.I
)


def limited(stream: io.BufferedIOBase | IO[bytes]) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        check_bytes(content.tell() + len(block))
        content.write(block)
    return content.getvalue()


def decompressed(content: bytes) -> bytes:
    for signature, codec in _COMPRESSED:
        if re.match(signature, content):
            try:
                return limited(codec.open(io.BytesIO(content)))
            except _DAMAGE as error:
                raise DataError(
                    f"the compressed file is damaged ({error}); copy it again"
                ) from error
    return content


def unzipped(content: bytes, request: Request) -> tuple[bytes, Request]:
    """The table in a zip archive, and what is still asked of it. A workbook stays as it is."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content if content.startswith(ZIP) else b""))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return content, request
    with archive:
        if _OFFICE_PARTS & set(archive.namelist()):
            return content, request
        names = [name for name in archive.namelist() if not _LITTER.search(name)]
        name, request = _choose(names, request)
        check_bytes(archive.getinfo(name).file_size)
        if archive.getinfo(name).flag_bits & 1:
            raise DataError("the zip archive has a password; unpack it first")
        try:
            return limited(archive.open(name)), request
        except (*_DAMAGE, NotImplementedError) as error:
            raise DataError(
                f"{name!r} cannot be read from the zip archive ({error}); unpack it yourself"
            ) from error


def _choose(names: list[str], request: Request) -> tuple[str, Request]:
    named = [name for name in names if request.sheet in (name, name.rpartition("/")[2])]
    if len(named) == 1:
        return named[0], replace(request, sheet=None)
    tables = list(filter(_TABLE_NAME.search, names)) or names
    if not tables:
        raise DataError("the zip archive holds no file")
    if len(tables) > 1:
        listed = ", ".join(map(repr, tables[:10])) + ", ..." * (len(tables) > 10)
        raise DataError(f"the zip archive holds {listed}; choose one with --sheet")
    if len(names) > 1:
        request.notes.append(f"Of the files in the zip archive, {tables[0]!r} was read.")
    return tables[0], request
