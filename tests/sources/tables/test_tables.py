"""Each way of saving a table gives the clean file's numbers, or a message that names the doubt."""

import datetime
import gzip
import io
import sys
import zipfile
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from pyvarcomp.errors import DataError, FormulaError, MissingDependencyError
from pyvarcomp.sources.formula import design_from_formula, label_columns, used_columns
from pyvarcomp.sources.tables import read_table

CLEAN = "site,dose,y\nZürich,10.3,1\nZürich,11.25,2\nBern,9,3\nBern,-0.5,4\n"
EXPECTED = {
    "site": ["Zürich", "Zürich", "Bern", "Bern"],
    "dose": [10.3, 11.25, 9, -0.5],
    "y": [1, 2, 3, 4],
}
SEMICOLONS = CLEAN.replace(",", ";")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.fixture
def read(path):
    def read_saved(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read_saved


def design(path, formula):
    table = read_table(path, used=used_columns(formula), labels=label_columns(formula))
    return design_from_formula(formula, table, reml=False)


def notes(frame):
    return " ".join(frame.attrs["notes"])


def each_line(text, template):
    return "".join(template.format(line) + "\n" for line in text.splitlines())


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


SAVED = {
    "zip": zipped({"export": CLEAN}),
    "zipped folder": zipped(
        {"d/": "", "d/README.txt": "Hello", "d/t.csv": CLEAN, "__MACOSX/d/._t.csv": "\0"}
    ),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal comma": SEMICOLONS.replace(".", ","),
    "quoted decimal comma": each_line(CLEAN.replace(",", '","').replace(".", ","), '"{}"'),
    "padded": each_line(CLEAN.replace(",", " , "), " {}\xa0"),
    "padded quotes": each_line(CLEAN.replace(",", '" , "'), '"{}"'),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Trial 7, by site\n\n" + CLEAN,
    "details": "Exported;2024-01-01\nRows;4\n;;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\nBern", "\n\n  \n,,\nBern") + ",,\n",
    "empty columns": each_line(CLEAN, ",{},"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "total": CLEAN + "Total,30.05,10\n",
    "typography": CLEAN.replace("-0.5", "−0.5").replace("10.3", "１０．３"),
    "exponent": CLEAN.replace("10.3", "1.03E+01"),
    "write.table": 'site dose y\n"1" Zürich 10.3 1\n2 Zürich 11.25 2\n3 Bern 9 3\n4 Bern -0.5 4\n',
}


@pytest.mark.parametrize("used", [None, EXPECTED.keys()], ids=["all", "used"])
@pytest.mark.parametrize("form", SAVED)
def test_text_forms(read, form, used):
    assert read(SAVED[form], used=used, labels=["site"]).to_dict("list") == EXPECTED


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert read_table("-").to_dict("list") == EXPECTED


@pytest.mark.parametrize("mark", ".,")
def test_numbers_are_correctly_rounded(read, mark):
    rng = np.random.default_rng(0)
    cells = [f"{rng.integers(10**6)}.{rng.integers(10**18)}" for _ in range(500)]
    cells += ["9007199254740993", "2.2250738585072011e-308"]
    frame = read("g;x\n" + each_line("\n".join(cells), "a;{}").replace(".", mark))
    assert frame["x"].tolist() == [float(Fraction(cell)) for cell in cells]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "#N/A", "NaN", "NULL", ".", "-", "Missing"])
def test_spellings_of_missing(read, cell):
    frame = read(CLEAN.replace("11.25", cell))
    np.testing.assert_array_equal(frame["dose"], [10.3, np.nan, 9, -0.5])
    assert (f"{cell!r} in line 3" in notes(frame)) == (cell not in ("", "NA"))


def test_a_row_of_dashes_for_units_is_dropped_with_a_note(path):
    path.write_bytes(CLEAN.replace("y\n", "y\n,-,-\n").encode())
    built = design(path, "y ~ dose + (1|site)")
    assert built.response.tolist() == EXPECTED["y"]
    assert "'-' in line 2 counts as missing" in built.notes[0]
    assert "1 of 5 rows was dropped" in built.notes[-1]


@pytest.mark.parametrize("label", ["\x1b[31mab\x1b[0m", "a\u200bb", "a\tb"])
def test_a_label_with_unseen_marks_is_another_group_with_a_note(path, label):
    path.write_text(f"g,y\nab,1\nab,2\n{label},4\nc,3\nc,7\n", encoding="utf-8")
    built = design(path, "y ~ (1|g)")
    assert built.terms[0].levels == 3
    assert repr(label) in built.notes[0]


def test_none_is_a_label_among_labels(read):
    frame = read("arm,y\nNone,1\nlow,2\nNA,3\n")
    assert frame["arm"].dropna().tolist() == ["None", "low"]
    assert "'None' is a label" in notes(frame)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x;z\n1.234;1\n2.500;2\n", {"decimal": "."}, [1.234, 2.5]),
        ("x;z\n1.234;1\n2.500;2\n", {"decimal": ","}, [1234, 2500]),
        ("x;z\n1.234;1.5\n2.500;2\n", {}, [1.234, 2.5]),
        ("x;z\n1.234;1,5\n2.500;2\n", {}, [1234, 2500]),
        ("x;z\n1,234;1\n0,500;2\n", {}, [1.234, 0.5]),
        ("x;z\n1.234,5;1\n1 000,25;2\n", {}, [1234.5, 1000.25]),
        ("x,z\n1.234,1\n2.500,2\n", {}, [1.234, 2.5]),
        ('x,z\n"1,234.50",1\n7.25,2\n', {}, [1234.5, 7.25]),
        ('x,z\n"1,234",1\n"1,234,567",2\n', {}, [1234, 1_234_567]),
        (zipped({"d/a.csv": "x,z\n1,2", "d/b.csv": "x,z\n3,4"}), {"sheet": "b.csv"}, [3]),
        ("x:z\n1:1\n2:2\n", {"delimiter": ":"}, [1, 2]),
        ("x,z\nTRUE,1\nF,2\n", {}, [True, False]),
        ("x,z\nМосква,1\n".encode("cp1251"), {"encoding": "cp1251"}, ["Москва"]),
    ],
)
def test_what_the_file_or_an_option_settles(read, content, options, expected):
    assert read(content, **options)["x"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x;z\n7;1\n1.234;2\n", {}, "'1.234' in line 3.*--decimal"),
        ('x,z\n"1,234",1\n7,2\n', {}, "'1,234' in line 2.*--decimal"),
        ("x;z\n1.5;1\n1,234;2\n", {}, "'1,234' in line 3.*--decimal"),
        ("x;z\n1.5;1\n2,5;2\n", {}, "'1.5' in line 2 and '2,5' in line 3"),
        (CLEAN, {"decimal": ","}, "'10.3' in line 2.*--decimal ,"),
        (CLEAN, {"decimal": "x"}, "--decimal must be"),
        (CLEAN, {"delimiter": ";;"}, "--delimiter must be"),
        (CLEAN, {"encoding": "klingon"}, "--encoding klingon is unknown"),
        (CLEAN, {"sheet": "1"}, "--sheet applies to xlsx"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "line 2 is not valid utf-8"),
        ("x,z\nМосква,1\n".encode("cp1251"), {}, "line 2.*--encoding"),
        (CLEAN.encode() + "Zürich,1,2\n".encode("cp1252"), {}, "'ZÃ¼rich'.*--encoding"),
        (CLEAN.replace("11.25", "<5"), {}, "'dose' is numeric but for '<5' in line 3"),
        ("x,z\n1.5,1\n2,1\n" + "<LOD,1\n" * 5, {}, "'<LOD' in line 4 and 4 more"),
        (CLEAN.replace("11.25", "1_0"), {}, "numeric but for '1_0'"),
        (CLEAN.replace("11.25", "#DIV/0!"), {}, "numeric but for '#DIV/0!'"),
        (CLEAN.replace("y\n", "y\n,mg,kg\n"), {}, "'mg' in line 2.*units"),
        (CLEAN.replace("11.25", "11,25"), {}, "line 3 has 4 cells and the header has 3"),
        ("id,y\n1,10,3\n2,11,5\n", {}, "line 2 has 3 cells"),
        (CLEAN.replace("Bern,9", '"Bern,9'), {}, "line 4 has a quotation mark"),
        (CLEAN.replace("dose", "y"), {}, "line 1 calls columns 2 and 3 'y'"),
        ("site,dose,y\n", {}, "no rows"),
        ("", {}, "empty"),
        (bytes(range(256)), {}, "not a text table"),
        ("x,y\n1,2\n3\0,4\n", {}, "line 3 has a NUL"),
        ("x,y\n1,2\n(3.5),4\n5,6\n", {}, "in line 3; if that is a negative number"),
        ("x,y\n1,2\n3.5-,4\n5,6\n", {}, "in line 3; if that is a negative number"),
        (b"\xd0\xcf\x11\xe0", {}, "old or password-protected"),
        (b"PK\x03\x04 cut short", {}, "not a readable xlsx"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), {}, "'a.csv', 'b.csv'; choose one with --sheet"),
        (zipped({"d/": ""}), {}, "holds no file"),
        (zipped({"t": CLEAN}).replace(b"t+", b"t-", 1), {}, "cannot be read from the zip"),
        (b"X\n\0\0\0\3 cut short", {}, "cannot be read as a data frame"),
        (b"PAR1\x15 cut short", {}, "Parquet file is damaged"),
        (b"<stata_dta> cut short", {}, "Stata file cannot be read"),
        (gzip.compress(CLEAN.encode())[:30], {}, "compressed file is damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_doubts_name_line_value_and_mend(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_a_missing_file_is_named(path):
    with pytest.raises(DataError, match="table: cannot read the file"):
        read_table(path)


def test_unused_columns_cause_no_error(read):
    content = 'y,z,z,who,remark\n1,1,"1,234",Москва,"two\nlines"\n2,2,x,Омск,\n'.encode("cp1251")
    assert read(content, used=["y"]).to_dict("list") == {"y": [1, 2]}


def test_names_match_loosely_and_misspellings_get_a_suggestion(path):
    path.write_text("Site,Soil pH,t,y\na,1,3,1\na,2,1,2\nb,4,0,3\nb,3,2,5\n")
    built = design(path, "y ~ poly(soil.ph, 2, raw = T) + (1|site)")
    assert built.fixed[:, 2].tolist() == [1, 4, 16, 9]
    assert "'Soil pH' as 'soil.ph'" in built.notes[0]
    with pytest.raises(FormulaError, match="did you mean 'Site'"):
        design(path, "y ~ (1|sites)")


def test_numeric_labels_keep_their_text_and_sort_as_numbers(path):
    path.write_text("g,y\n10,1\n01,2\n1,3\n2,4\n2,6\n")
    built = design(path, "y ~ 0 + factor(g) + (1|g)")
    assert built.fixed_names == tuple(f"factor(g){label}" for label in ("01", "1", "2", "10"))
    assert "'01' and '1' are different labels" in built.notes[0]
    with pytest.raises(DataError, match="two labels and one number"):
        design(path, "y ~ g + (1|g)")


@pytest.mark.parametrize("months", [("10", "2"), ("10", "02"), ("10.0", "2.0")])
def test_a_group_can_also_be_a_covariate(path, months):
    path.write_text("month,y\n{0},1\n{0},2\n{1},3\n{1},5\n".format(*months))
    built = design(path, "y ~ month + (1|month)")
    assert built.fixed[:, 1].tolist() == [10, 10, 2, 2]
    assert built.terms[0].codes.tolist() == [1, 1, 0, 0]


def test_labels_that_differ_by_case_or_spaces_are_reported(path):
    path.write_text("g,y\na,1\na ,2\nA,3\nb,4\n")
    built = design(path, "y ~ (1|g)")
    assert built.terms[0].codes.tolist() == [0, 0, 1, 2]
    assert "'a' and 'a ', were taken as one" in built.notes[0]
    assert "('a' and 'A'); they are kept apart" in built.notes[1]


def test_measurements_with_units_are_no_factor(path):
    path.write_text("g,share,y\n" + "".join(f"{i % 2},{i}.5%,{i}\n" for i in range(30)))
    with pytest.raises(DataError, match="numbers with units"):
        design(path, "y ~ share + (1|g)")


def test_short_rows_are_reported(read):
    frame = read(CLEAN + "Bern,7")
    assert np.isnan(frame["y"][4])
    assert "line 6" in notes(frame)


def test_rows_beyond_the_first_chunk_keep_their_line_numbers(read):
    with pytest.raises(DataError, match="'x' in line 25002"):
        read("g,y\n" + "a,1\n" * 25_000 + "a,x\n")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_workbook(read):
    rows = [["Trial 7"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]
    content = workbook(About=[["Collected in 2024"]], Data=rows)
    assert read(content, used=EXPECTED).to_dict("list") == EXPECTED
    twice = workbook(Old=rows[:-1], New=rows)
    with pytest.raises(DataError, match=r"'Old', 'New'.*--sheet"):
        read(twice, used=EXPECTED)
    assert len(read(twice, sheet="New")) == len(read(twice, sheet=3)) == 4
    with pytest.raises(DataError, match="no sheet 'Newest'"):
        read(twice, sheet="Newest")


def test_workbook_cells(read):
    day = datetime.datetime(2024, 3, 1)
    rows = [["g", "x", "day", "ok"], ["01", 1.234, day, True], [1, "2.500", None, False]]
    frame = read(workbook(Data=rows), labels=["g"])
    assert frame.iloc[0].tolist() == ["01", 1.234, day, True]
    assert frame.loc[1, ["g", "x"]].tolist() == ["1", 2.5]
    with pytest.raises(DataError, match="numeric but for '2024-03-01' in row 4"):
        read(workbook(Data=[*rows, [2, day]]))


@pytest.mark.parametrize(
    "write",
    [pd.DataFrame.to_parquet, pyreadstat.write_dta, pyreadstat.write_sav, pyreadstat.write_xport],
)
def test_typed_files(path, write):
    write(pd.DataFrame(EXPECTED | {"other": [0.0] * 4}), str(path))
    assert read_table(path, used=EXPECTED).to_dict("list") == EXPECTED


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(path, write):
    table = pd.DataFrame({"arm": [5, 1, 1, 5], "y": [1, 2, 3, 9], "g": ["a", "a", "b", "b"]})
    labels = {"arm": {1: "placebo", 5: "drug"}, "y": {9: "refused"}}
    write(table, str(path), variable_value_labels=labels)
    built = design(path, "y ~ arm + (1|g)")
    assert built.fixed_names == ("(Intercept)", "armdrug")
    assert "9 has the label 'refused'" in built.notes[0]
    assert design(path, "arm ~ (1|g)").response.tolist() == [5, 1, 1, 5]


@pytest.mark.parametrize(
    ("module", "content"),
    [
        ("openpyxl", b"PK\x03\x04"),
        ("pyarrow", b"PAR1\x15"),
        ("pyreadstat", b"$FL2"),
        ("rdata.parser", b"X\n\0\0\0"),
    ],
)
def test_a_missing_reader_names_the_extra(read, monkeypatch, module, content):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingDependencyError, match=f"{module.partition('.')[0]}.*`tables` extra"):
        read(content)
