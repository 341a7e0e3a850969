"""pandas' reader and the cell-by-cell one give the same bits, notes and errors."""

import random
import struct

import pytest

from pyvarcomp.errors import DataError
from pyvarcomp.sources.tables import delimited, fast_csv, header, limits, plain_lines, read_table

COLUMNS = (
    lambda rng: repr(rng.gauss(0, 1)),
    lambda rng: repr(struct.unpack("d", struct.pack("Q", rng.getrandbits(62)))[0]),
    lambda rng: f"{rng.randrange(10**6)}.{rng.randrange(10**30)}",
    lambda rng: f"{rng.uniform(1, 99):.3f}",
    lambda rng: f"{rng.gauss(0, 1):.0f}",
    lambda rng: str(rng.randrange(12)),
    lambda rng: f"{rng.randrange(14):02}",
    lambda rng: str(rng.randrange(2**52, 2 ** rng.choice([54, 63, 64, 70]))),
    lambda rng: rng.choice(["1.5", "-2", "NA", ""]),
    lambda rng: rng.choice(["a", "B", "two words", "Zürich", "NA"]),
    lambda rng: rng.choice(['"a"', '"b, c"', '"say ""x"""', '"d;\te"', '""']),
    lambda rng: rng.choice(["TRUE", "FALSE"]),
    lambda rng: rng.choice(["1", "2", "x", "y", "y"]),
)
ODD_CELLS = (
    *("", " ", "NA", "NA ", '"NA"', "N", "No", "nan", "-nan", "NaN", ".", "-", "none", "NULL"),
    *("inf", "-Inf", "+inf", "1e999", "1e-999", "-0", "-0.0", "+1", "01", "00", "1.", ".5", "1e"),
    *("1e2", "1E+2", "1d2", "0x10", "1_0", "1 000", "1,234", '"1,234"', "1.234", "1,5", "1.5"),
    *(" 1", "1 ", "1\t", "1\xa0", "\x0c1", "1\x0b", "１", "−1", "True", "T", "<5", "Total", "#"),
    *('"1"', '"a', 'a"', 'a"b"', ' "a"', '"a" ', '"a\nb"', '"\r"', "\ufeffa", "sep=", "```", "'"),
    *("-9223372036854775808", "1000000000000000", "\\", "\x1a", "Ã¼", "\x85", "- 1", "1e 2"),
)
ODD_LINES = ("", " ", "{0}", "{0}{0}{0}", "1", "1{0}2{0}3{0}4{0}5", "Total{0}1{0}2", '""{0}" "')


def generated(rng):
    """A clean table, with up to two flaws, and the options to read it with."""
    makers = rng.choices(COLUMNS, k=rng.randint(1, 4))
    names, delimiter = list("yxgh")[: len(makers)], rng.choice(",,,;;\t|")
    rows = [[make(rng) for make in makers] for _ in range(rng.choice([1, 3, 12, 12]))]
    if delimiter != "," and rng.random() < 0.4:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    for _ in range(rng.choice([0, 1, 1, 2])):
        rng.choice(rows)[rng.randrange(len(names))] = rng.choice(ODD_CELLS)
    lines = [delimiter.join(row) for row in (names, *rows)]
    if rng.random() < 0.15:
        lines.insert(rng.randint(0, len(lines)), rng.choice(ODD_LINES).format(delimiter))
    end = rng.choice(["\n"] * 6 + ["\r\n"] * 3 + ["\r"])
    text = end.join(lines) + end * rng.randrange(3)
    options = {
        "used": rng.choice([None, names, names[:2], names[1:]]),
        "labels": rng.sample(names, rng.randrange(2)),
        "decimal": rng.choice([None] * 6 + [".", ","]),
    }
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "cp1252"]), "replace"), options


def outcome(path, options):
    try:
        frame = read_table(path, **options)
    except DataError as error:
        return str(error)
    columns = [
        (name, repr(c.dtype), c.to_numpy().tobytes() if c.dtype == float else repr(c.tolist()))
        for name, c in frame.items()
    ]
    return columns, frame.attrs, repr(frame.index)


def hold_against_each_other(seeds, path, monkeypatch):
    """The number of tables that took the fast path."""
    # So that flaws lie beyond the first rows, and beyond the first block.
    monkeypatch.setattr(header, "_SAMPLE_ROWS", 4)
    monkeypatch.setattr(plain_lines, "_BLOCK_BYTES", 120)
    grids = []

    def watched(*arguments):
        grids.append(fast_csv.fast_grid(*arguments))
        return grids[-1]

    for seed in seeds:
        content, options = generated(random.Random(seed))
        path.write_bytes(content)
        monkeypatch.setattr(delimited, "fast_grid", watched)
        fast = outcome(path, options)
        monkeypatch.setattr(delimited, "fast_grid", lambda *_: None)
        assert fast == outcome(path, options), (seed, content, options)
    return sum(grid is not None for grid in grids)


def test_both_paths_agree_on_generated_tables(tmp_path, monkeypatch):
    assert hold_against_each_other(range(200), tmp_path / "table", monkeypatch) > 80


@pytest.mark.parametrize(
    "content",
    [
        "y,g\n1.5,1\nNA,2\n-0,2\n",
        '"","y","g"\r\n"1",1.5,"a, b"\r\n"2",2e-3,"say ""c"""\r\n',
        "A title\n\ny;g\n1,5;a\n2;b\n\n",
        'y\tg\n"1"\t0.5\ta\n"2"\t2\tb',
    ],
)
def test_a_clean_file_is_not_read_cell_by_cell(content, tmp_path, monkeypatch):
    monkeypatch.delattr(delimited, "collect_grid")
    (tmp_path / "table").write_bytes(content.encode())
    assert read_table(tmp_path / "table", used=["y", "g"], labels=["g"]).y.dtype == float


@pytest.mark.parametrize("row", ["1,2\n", "1,2\r", '1,"2\n3"\n', "1,2\n\n"])
def test_too_many_rows_are_refused_before_any_is_kept(row, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 600)
    (path := tmp_path / "table").write_bytes(f"a,b\n{row * 300}".encode())
    assert len(read_table(path)) == 300
    monkeypatch.delattr(delimited, "collect_grid")
    monkeypatch.delattr(delimited, "fast_grid")
    path.write_bytes(f"a,b\n{row * 301}".encode())
    with pytest.raises(DataError, match="more than 600 cells"):
        read_table(path)
