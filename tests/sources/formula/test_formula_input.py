"""What a formula accepts from frames, and what it refuses."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pyvarcomp.errors import DataError, FormulaError, UnsupportedModelError
from pyvarcomp.sources.formula import (
    design_from_formula,
    label_columns,
    prepare_frame,
    used_columns,
)

COLUMNS = {
    "y": [1.5, 2.25, 0.1, 4.0, 3.3, 2.0, 7.1, 5.5],
    "dose": [0.1 + 0.2, -0.0, 5e-324, 3.0, 1 / 3, 2.0, 7.0, -1.0],
    "arm": ["b", "a", "b", "a", "B2", "B2", "a", "b"],
    "g": [1, 1, 2, 2, 3, 3, 10, 10],
}
DAYS = pd.date_range("2020-01-01", periods=8)


def design(formula, weights=None, **changes):
    return design_from_formula(formula, COLUMNS | changes, reml=True, weights=weights)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ Dosse + (1|g)", "no column 'Dosse'; did you mean 'dose'"),
        ("y ~ dose + (1|hospital)", "its columns are 'y', 'dose', 'arm', 'g'"),
        ("y ~ T + (1|g)", "no column 'T'"),
        ("y ~ np.log(dose) + (1|g)", r"did you mean log\(\)"),
        ("y ~ C(arm) + (1|g)", r"did you mean factor\(\)"),
        ("y ~ rcs(dose, 3) + (1|g)", "compute it as a column"),
        ("y ~ bs(dose, degree = 0) + (1|g)", "degree must be a whole number"),
        ("y ~ dummy(g, 1) + (1|g)", "in quotes"),
        ("y ~ log(dose, bass = 2) + (1|g)", "it takes x, base"),
        ("y ~ poly(dose, 2, TRUE) + (1|g)", "it takes x, degree, raw"),
        ("y ~ poly(dose, 1.5) + (1|g)", "whole number"),
        ("y ~ dose", "no random term"),
        ("~ dose + (1|g)", "needs a response"),
        ("y = dose + (1|g)", "write ~ after the response"),
        ("", "it is empty"),
        ("y ~ dose + (1|g", "closing parenthesis"),
        ("y ~ dose + (1|g))", r"unexpected '\)'"),
        ("y ~ (1|g) +", "a term is missing"),
        ("y ~ my dose + (1|g)", "backticks"),
        ("y ~ `dose + (1|g)", "not closed"),
        ("y ~ dose (1|g)", "missing after dose"),
        ("y ~ (1|g) (1|arm)", "missing after"),
        ("y ~ d$dose + (1|g)", "not data"),
        ("y ~ 2 * dose + (1|g)", r"inside I\(\)"),
        ("y ~ dose^0.5 + (1|g)", r"I\(x\^0.5\)"),
        ("y ~ 'dose' + (1|g)", "backticks, not quotes"),
        ("y ~ log(.) + (1|g)", "cannot be inside log"),
        ("y ~ dose + (1|.)", "only stand for predictors"),
        ("y ~ y + (1|g)", "also a predictor"),
        ("y ~ dose * (1|g)", "inside another term"),
        ("y ~ (1|g) - 1", "fixed part first"),
        ("y ~ (0|g)", "no effect"),
        ("y ~ (1|g + arm)", "not a grouping factor"),
        ("y ~ (offset(dose)|g)", "move it to the fixed part"),
        ("y ~ arm:offset(dose) + (1|g)", "term of its own"),
        ("y ~ I(3) + (1|g)", "one value for each row"),
        ("y ~ I(arm == c('a', 'b')) + (1|g)", "%in%"),
        ("y ~ " + "(" * 500 + "dose" + ")" * 500 + " + (1|g)", "nested more than"),
        ("y ~ " + "*".join(f"x{i}" for i in range(40)) + " + (1|g)", "more than 5,000 terms"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_formulas_name_the_cause(formula, message):
    with pytest.raises(FormulaError, match=message):
        design(formula)


@pytest.mark.parametrize(
    "code", ["open({!r}, 'w')", "I(dose.tofile({!r}))", "{{open({!r}, 'w')}}", "I(eval({!r}))"]
)
def test_python_is_not_run(code, tmp_path):
    with pytest.raises(FormulaError):
        design(f"y ~ {code.format(str(tmp_path / 'written'))} + (1|g)")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("structure", ["diag", "cs", "ar1"])
def test_structured_terms_are_refused_by_name(structure):
    with pytest.raises(UnsupportedModelError, match=rf"{structure}\(\)"):
        design(f"y ~ {structure}(1 + dose|g)")


def test_us_and_factor_leave_a_term_as_it_is():
    (term,) = design("y ~ us(dose|factor(g))").terms
    assert (term.name, term.columns) == ("factor(g)", ("(Intercept)", "dose"))
    assert term.codes.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    "build", [lambda f, d: design_from_formula(f, d, reml=True), prepare_frame]
)
@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("arm ~ (1|g)", {}, "response arm must be numeric"),
        ("y ~ log(arm) + (1|g)", {}, r"log\(arm\).*not labels such as 'a'"),
        ("y ~ as.numeric(arm) + (1|g)", {}, "holds text such as 'a'"),
        ("log(abs(dose)) ~ (1|g)", {}, "infinite"),
        ("y ~ x + (1|g)", {"x": [1, 2, 3, "4O", 5, 6, 7, 8]}, "numeric but for '4O' in row 4"),
        ("y ~ x + (1|x)", {"x": list("1122?344")}, r"numeric but for '\?' in row 5"),
        ("y ~ x + (1|g)", {"x": ["1,5", "2,5"] * 4}, "numbers stored as text"),
        ("y ~ x + (1|g)", {"x": [1.5, 2, 3, *["<LOD"] * 5]}, "'<LOD' in row 4 and 4 more"),
        ("y ~ x + (1|g)", {"x": [[1]] * 8}, "nested values"),
        ("y ~ x + (1|g)", {"x": [1j] * 8}, "complex values"),
        ("y ~ x + (1|g)", {"x": [1, 2]}, "differ in length"),
        ("y ~ x + (1|g)", {"x": 3}, "must be a sequence"),
        ("y ~ x + (1|g)", {"x": [None] * 8}, "no complete row.*8 in x"),
        ("y ~ x + (1|g)", {"x": ["same"] * 8}, "only the level 'same'"),
        ("y ~ (1|g)", {"g": [1] * 8}, "only one group"),
        ("y ~ (1|g)", {"y": [], "g": []}, "no rows"),
        ("y ~ poly(x, 2) + (1|g)", {"x": [None, *range(7)]}, "allow no missing"),
        ("y ~ poly(g, 4) + (1|g)", {}, "distinct values"),
        ("y ~ scale(x) + (1|g)", {"x": [2] * 8}, "constant"),
        ("y ~ relevel(arm, 'z') + (1|g)", {}, "the levels begin 'a'"),
        ("y ~ x + I(x == '2020-01-03') + (1|g)", {"x": DAYS}, "compared with '2020-01-03'"),
        ("y ~ I(x > '2020-01-03') + (1|g)", {"x": DAYS}, "compared with '2020-01-03'"),
        ("y ~ x + I(factor(x) %in% c('2020-01-03')) + (1|g)", {"x": DAYS}, "compared with"),
        ("y ~ I(x == '100000') + (1|g)", {"x": [100_000, 7] * 4}, "100000 without quotes"),
    ],
)
def test_bad_data_name_the_cause(build, formula, changes, message):
    with pytest.raises(DataError, match=message):
        build(formula, COLUMNS | changes)


def test_an_identifier_as_fixed_factor_is_refused_before_its_matrix_is_built():
    rows = np.arange(50_000)
    data = {"y": rows, "id": rows, "g": rows % 2}
    with pytest.raises(UnsupportedModelError, match=r"49,999 of them from factor\(id\)"):
        design_from_formula("y ~ factor(id) + (1|g)", data, reml=True)


def test_many_terms_need_no_deep_recursion():
    names = [f"x{i}" for i in range(990)]
    assert used_columns(f"y ~ {' + '.join(names)} + (1|g)") == {"y", "g", *names}


def test_stray_text_may_be_a_label_or_be_converted():
    x = ["1", "2", "1", "2", "3+", "3+", "1", "2"]
    assert design("y ~ factor(x) + (1|x)", x=x).fixed_names[2] == "factor(x)3+"
    converted = design("y ~ as.numeric(x) + (1|g)", x=x)
    assert converted.fixed[:, 1].tolist() == [1, 2, 1, 2, 1, 2]
    assert "'3+', counts as missing" in converted.notes[0]


@pytest.mark.parametrize(
    ("formula", "x", "note"),
    [
        ("y ~ (1|x)", ["North", "north ", "South", "South"] * 2, "'North' and 'north '"),
        ("y ~ (1|x)", ["a", ""] * 4, "'' is a label, not a missing value"),
        ("y ~ x + (1|g)", ["1", "2"] * 4, "numbers stored as text, so it is a factor"),
        ("y ~ x + (1|g)", [f"2024-01-0{1 + i % 3}" for i in range(8)], "dates as text"),
        ("y ~ as.numeric(x) + (1|g)", pd.Categorical([5, 7] * 4), "level numbers"),
        ("y ~ log(x) + (1|g)", [-1, *range(1, 8)], "log(x) is undefined in 1 row"),
        ("y ~ x + (1|g)", [None, *range(7)], "1 of 8 rows was dropped for missing values (1 in x)"),
        ("y ~ x + (1|g)", [3] * 8, "collinear with earlier ones, as in lme4: x."),
        ("y ~ x + (1|g)", [2**53 + 1, *range(7)], "rounded"),
    ],
)
def test_notes(formula, x, note):
    assert note in " ".join(design(formula, x=x).notes)


def test_numbers_arrive_bit_for_bit_and_as_copies():
    frame = pd.DataFrame(COLUMNS)
    built = design_from_formula("y ~ dose + offset(dose) + (0 + dose|g)", frame, reml=True)
    for arrived in (built.fixed[:, 1], built.offset, built.terms[0].values[:, 0]):
        assert arrived.tobytes() == np.array(COLUMNS["dose"]).tobytes()
    assert not np.shares_memory(built.response, frame["y"].to_numpy())
    assert built.notes == ()


@pytest.mark.parametrize("unit", [1e-200, 1e140])
def test_collinearity_does_not_depend_on_units(unit):
    x = np.array(COLUMNS["g"]) * unit
    assert design("y ~ x + g + dose + (1|g)", x=x).fixed_names == ("(Intercept)", "x", "dose")


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (np.float32([0.1, 2] * 4), [0.10000000149011612, 2]),
        (pd.array([0.1, 2, None, 3] * 2, dtype="Float32"), [0.10000000149011612, 2]),
        (pd.array([1, None, 2, 3] * 2, dtype="Int8"), [1, 2]),
        (pd.Series([1, None, 2, 3] * 2, dtype="int64[pyarrow]"), [1, 2]),
        (pd.arrays.SparseArray([0.0, 2] * 4), [0, 2]),
        (np.ma.masked_equal([9, 1, 2, 3] * 2, 9), [1, 2]),
        ([Decimal("0.1"), None, Decimal(2), Decimal(3)] * 2, [0.1, 2]),
        ([1, pd.NA, 2.5, 3] * 2, [1, 2.5]),
        ([datetime.date(1970, 1, 2), None, datetime.date(1969, 12, 31), None] * 2, [1, -1]),
        (pd.date_range("1970-01-01", periods=8, freq="h"), [0, 3600]),
        (pd.date_range("1970-01-01", periods=8, tz="Etc/GMT-1"), [-3600, 82_800]),
        (pd.period_range("1970-01", periods=8, freq="M"), [0, 31]),
        (pd.to_timedelta(range(8), unit="D"), [0, 1]),
    ],
)
def test_column_types(x, expected):
    assert design("y ~ x + (1|g)", x=x).fixed[:2, 1].tolist() == expected


def test_long_identifiers_stay_apart():
    ids = [2**60, 2**60 + 1, 2**60 + 2, None] * 2
    for column in (pd.array(ids, dtype="Int64"), pl.Series(ids), pa.array(ids)):
        assert design("y ~ (1|id)", id=column).terms[0].levels == 3


@pytest.mark.parametrize(
    "convert", [pl.DataFrame, pl.LazyFrame, pa.table, pa.RecordBatch.from_pydict]
)
def test_polars_and_arrow_give_the_design_of_pandas(convert):
    days = [datetime.date(2024, 1, day) for day in (1, 5, 2, 9, 4, 8, 3, 20)]
    columns = COLUMNS | {"day": days, "ok": [True, False, None, True] * 2, "junk": [[1]] * 8}
    formula = "y ~ dose + arm + day + ok + (1|g)"
    ours = design_from_formula(formula, convert(columns), reml=False)
    expected = design_from_formula(formula, pd.DataFrame(columns), reml=False)
    assert (ours.fixed_names, ours.notes) == (expected.fixed_names, expected.notes)
    assert np.array_equal(ours.fixed, expected.fixed)


def test_polars_needs_no_pyarrow():
    script = f"""
import sys
sys.modules["pyarrow"] = None
import polars as pl
from pyvarcomp.sources.formula import design_from_formula
frame = pl.DataFrame({COLUMNS}).with_columns(
    e=pl.col("arm").cast(pl.Enum(["b", "a", "B2"])), c=pl.col("arm").cast(pl.Categorical))
for name in ("arm", "e", "c"):
    print(design_from_formula(f"y ~ {{name}} + (1|g)", frame, reml=True).fixed_names[1])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["armb", "ea", "cb"], run.stderr


def test_frames_with_odd_columns():
    frame = pd.DataFrame(COLUMNS)
    assert design_from_formula("y ~ (1|g)", frame.set_index("g"), reml=True).terms[0].levels == 4
    with pytest.raises(DataError, match="several columns called 'y'"):
        design_from_formula("y ~ (1|g)", frame[["y", "y", "g"]], reml=True)
    with pytest.raises(DataError, match="not a str"):
        design_from_formula("y ~ (1|g)", "table.csv", reml=True)


def test_weights():
    w = [None, 2, 3, 4, 5, 6, 7, 8]
    named, given = design("y ~ (1|g)", "w", w=w), design("y ~ (1|g)", w)
    assert named.weights.tolist() == given.weights.tolist() == w[1:]
    assert (named.weights_name, given.weights_name) == ("w", None)
    for weights, message in (("dose", "zero or negative"), ("arm", "numeric"), ([1], "8 rows")):
        with pytest.raises(DataError, match=message):
            design("y ~ (1|g)", weights)


def test_an_index_in_another_order_gets_a_note():
    frame = pd.DataFrame(COLUMNS | {"w": range(1, 9)})

    def notes(data, weights=None):
        return " ".join(design_from_formula("y ~ (1|g)", data, reml=True, weights=weights).notes)

    turned = frame[::-1]
    assert "the weights are taken by position" in notes(turned, frame.w)
    assert "taken by position" in notes({"y": frame.y, "g": turned.g})
    assert notes(turned, turned.w) == notes(turned, "w") == notes(turned, list(frame.w)) == ""


def test_prepared_frame_has_the_used_columns_and_all_rows():
    frame = pd.DataFrame(COLUMNS | {"ok": [True, False] * 4, "w": [None, *range(1, 8)]})
    frame.attrs["notes"] = ("From the reader.",)
    prepared, notes = prepare_frame("y ~ arm + ok + (1|g)", frame, "w")
    kinds = {"y": "float64", "arm": "category", "ok": "bool", "g": "float64", "w": "float64"}
    assert prepared.dtypes.astype(str).to_dict() == kinds
    assert prepared["arm"].cat.categories.tolist() == ["a", "b", "B2"]
    assert (len(prepared), notes) == (8, ("From the reader.",))


def test_roles():
    formula = "log(y) ~ `a b` + factor(year) + I(arm == 'x') + site + factor(k) + k + (x|site/plot)"
    assert used_columns(formula) == {"y", "a b", "year", "arm", "site", "k", "x", "plot"}
    assert label_columns(formula) == {"year", "arm", "site", "plot"}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ ns(pmax(dose, median(dose)), 4) + (1|g)", "tied there, so lower df"),
        ("y ~ bs(dose, knots = 1e9) + (1|g)", "not strictly between"),
        ("y ~ dummy(g, 'nowhere') + (1|g)", "name the levels to keep"),
    ],
)
def test_bases_that_the_column_does_not_allow(formula, message):
    with pytest.raises(DataError, match=message):
        design(formula)
