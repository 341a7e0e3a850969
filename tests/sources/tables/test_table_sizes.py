"""A table that is too large is refused before it is held whole. The limits are scaled down here."""

import bz2
import gzip
import io
import lzma
import sys
import tracemalloc
import zipfile

import pandas as pd
import pyreadstat
import pytest

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables import archives, decoding, limits, read_table

FRAME = pd.DataFrame({"a": range(60), "b": 1.5, "unused": 2.5})
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "parquet": FRAME.to_parquet,
    "dta": lambda path: pyreadstat.write_dta(FRAME, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, str(path)),
}


def peak_of_refusal(path, words):
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=words):
            read_table(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_file_is_refused_unread(tmp_path):
    with open(tmp_path / "large", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    assert peak_of_refusal(tmp_path / "large", "exceeds 1 GiB") < 2**20


@pytest.mark.parametrize("codec", [gzip, bz2, lzma, None])
def test_a_stream_is_read_no_further_than_the_limit(codec, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    monkeypatch.setattr(archives, "_BLOCK_BYTES", 2**16)
    rows, path = b"1,2\n" * 2**16, tmp_path / "table"
    if codec:
        path.write_bytes(codec.compress(rows) * 256)
    else:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(rows * 256)))
    assert peak_of_refusal(path if codec else "-", "exceeds") < len(rows) * 256 / 4


@pytest.mark.parametrize("kind", WRITERS)
def test_only_the_used_cells_count(kind, tmp_path, monkeypatch):
    WRITERS[kind](path := tmp_path / f"table.{kind}")
    monkeypatch.setattr(limits, "MAX_CELLS", 120)
    assert read_table(path, used=["a", "b"]).shape == (60, 2)
    with pytest.raises(DataError, match="more than 120 cells"):
        read_table(path)


@pytest.mark.parametrize(
    ("part", "limit", "words"),
    [
        ("xl/worksheets/sheet1.xml", "MAX_BYTES", "exceeds"),
        ("xl/styles.xml", "MAX_SHARED_BYTES", "labels and styles"),
    ],
)
def test_a_workbook_is_refused_by_its_unpacked_size(part, limit, words, tmp_path, monkeypatch):
    WRITERS["xlsx"](plain := tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(padded := tmp_path / "padded.xlsx", "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name) + b" " * 2**21 * (name == part))
    monkeypatch.setattr(limits, limit, 2**20)
    assert len(read_table(plain)) == len(FRAME)
    with pytest.raises(DataError, match=words):
        read_table(padded)


def test_a_parquet_label_counts_each_time_it_occurs(tmp_path, monkeypatch):
    pd.DataFrame({"g": ["x" * 100] * 20_000}).to_parquet(path := tmp_path / "table")
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    assert path.stat().st_size < 2**20
    with pytest.raises(DataError, match="exceeds"):
        read_table(path)


def test_an_endless_line_is_not_split(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 1000)
    (path := tmp_path / "table").write_bytes(b"a,b\n" + b"1,2\r" * 1000)
    assert len(read_table(path)) == 1000
    path.write_bytes(b"a,b\n" + b"1," * 1000)
    with pytest.raises(DataError, match="a line is longer"):
        read_table(path)


def test_text_is_decoded_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", 7)
    (path := tmp_path / "table").write_bytes(text := ("g,y\n" + "Zürich,1\n" * 5000).encode())
    assert set(read_table(path).g) == {"Zürich"}
    path.write_bytes(text + b"Z\xfcrich,2\nBern,3\n")
    with pytest.raises(DataError, match="line 5002 is not valid"):
        read_table(path, encoding="utf-8")
