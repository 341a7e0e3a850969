"""Designs built here, held against those that real lme4 builds from the same table."""

import os
import random
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.sources.formula import design_from_formula, prepare_frame
from pyvarcomp.sources.formula.collation import collation_key
from pyvarcomp.sources.r import session
from pyvarcomp.sources.table_for_model import table_for_model

pytestmark = pytest.mark.r

ROWS = 240

FIXED_PARTS = [
    *("1", "0", "-1 + a", "a - 1", "0 + x + a + b", "0 + x:l + a", "0 + a:b", "0 + x:a + b:c"),
    *("a * b", "a:b", "b:a + a", "a/b", "a/b/c", "(a + b)/(c + x)", "x %in% a", "a * b - b:a"),
    *("(a + b + c + x)^2", "(a + b + c + x)^3", "(a + b):(c + x)", "x:z + a:z", "a - 0"),
    *("(a + b) %in% (c + x)", "a - (b - 1)", "0 + a + 1", "x + gaps - gaps", "x + -1"),
    *("factor(year)", "as.factor(year) * x", "ordered(year)", "grade * b", "0 + grade", "x:grade"),
    *("ordered(g)", "factor(grade)", "factor(grade, ordered = FALSE)", "as.numeric(grade)"),
    *("relevel(c, ref = 'low')", "relevel(factor(year), '2021')", "relevel(c, 3)", "factor(dose)"),
    "factor(year, levels = c(2021, 2019))",
    "factor(year, 2019:2021, labels = c('p', 'q', 'p'))",
    *("log(w) + log(w + 1, 3) + log(base = 2, w + 2)", "log1p(w) + log2(w) + log10(w + 3)"),
    *("exp(x) + sqrt(w) + abs(x) + sin(x) + cos(2 * pi * z)", "log(x)", "sqrt(x) + scale(z)"),
    *("scale(x) + gaps", "scale(gaps)", "scale(w, center = FALSE) + scale(z, scale = F)"),
    *("scale(x, 1, 2) * a", "poly(x, 3) + gaps", "poly(x, 1)", "poly(x, deg = 2) * b"),
    *("poly(gaps, 2, raw = TRUE)", "poly(year, 2)", "poly(x, 2):poly(z, 2)", "poly(w, 2, raw=T)"),
    *("I(x^2) + I(x**3) + I(x/z)", "I(-w^-1 + 1e5 * z * 0.00010)", "I(2^-x^2 - (x - z))"),
    *("I(x > 0) + I(a == 'A') + I(x > 0 & !l)", "I(gaps > 0 & x > 0)"),
    *("(x >= 0) + I(year != 2020)", "I(grade > 'fair')", "I(a %in% c('a', 'B'))", "I(x * l)"),
    *("I(year %% 2) + I(year %/% 2L)", "I(x - mean(x)) + I(gaps/sd(gaps, na.rm = TRUE))"),
    *("ifelse(x > 0, z, 0) + ifelse(z > 0, 'up', 'down')", "pmax(x, 0) + is.na(gaps)"),
    *("interaction(b, c)", "as.numeric(as.character(factor(year)))", "as.integer(x)"),
    *("x + offset(z)", "offset(log(w)) + x + offset(gaps)", "0 + offset(z)"),
    *("`my dose` * `the arm` + log(`my dose`)", "soil.ph + yield + C + I + log + lambda"),
    *(
        "log(log) + I(I^2) + C:a",
        "l * b",
        "0 + l",
        "unsure",
        "always + x",
        "day + x",
        "rare + gaps",
    ),
    *(
        "factor(day)",
        "x + twice + z",
        "twice + x",
        "x + near + far",
        "year + I(year^2) + I(year^3)",
    ),
    *("a + copy", "a * rare", "zero + x", "0 + zero", "words"),
    *("x + + z", "x * b +", "dummy(a) + x:dummy(b)", "dummy(c, c('high', 'low'))", "dummy(c)"),
    *("dummy(year, '2020') + dummy(l)", "I(x * dummy(a, levels = 'B'))"),
    *("ns(x)", "ns(x, 2)", "ns(x, df = 5) * b", "ns(gaps, 3)", "0 + ns(x, 4, intercept = TRUE)"),
    *("splines::ns(year, 2)", "ns(x, knots = c(1, -1, 0), Boundary.knots = c(1.5, -1.2))"),
    *("ns(w, 8, Boundary.knots = c(1, 2))", "ns(x, knots = quantile(x, c(0.2, 0.7))) + x"),
    *("bs(x)", "bs(gaps, 6)", "splines::bs(x, degree = 1, knots = 0)", "bs(x, 2)", "bs(g, 4)"),
    *("0 + bs(x, 5, intercept = T)", "bs(x, df = 4, degree = 2, Boundary.knots = range(z)/2)"),
    *("bs(x, knots = c(0, 0))", "ns(x, 1, intercept = TRUE)", "lme4::dummy(b)"),
]
RANDOM_PARTS = [
    *("(1|a:b)", "(1|a/b)", "(0 + x|g)", "(x|g)", "(x - 1|g)", "(x||g)"),
    *("(x * z||g)", "(x + z||g/b)", "(b|g)", "(0 + b|g)", "(b||g)", "(0 + l + x||g)", "(grade|g)"),
    *("(1|b) + (x||g)", "(1|g) + (1|h)", "(1|h) + (x||g)", "(1|g) + (1|h) + (1|a:c)", "(1|g:h)"),
    *("(1|g) + (1|g) + (0 + x|g)", "(scale(x) + gaps|g)", "(poly(x, 2) + a|h)", "(1|`the arm`)"),
    *("(1|`the arm`:b)", "(1|rare) + gaps", "(1|unsure)", "(1|day)"),
    *("year + (1|factor(year))", "year + (1|year)", "(1|dose)", "(1|g) + x - 1", "(x + (1|g))"),
    *(
        "+ (1|g)",
        "x + + (x||g) + + + (1|h)",
        '(x|g) + (0 + dummy(b, "v")|g)',
        "(dummy(a)|g)",
        "(ns(x, 2)|g)",
    ),
]


def random_fixed_part(rng, depth=3):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["b", "c", "l", "grade", "x", "z"])
    left, right = random_fixed_part(rng, depth - 1), random_fixed_part(rng, depth - 1)
    shapes = ["{} + {}", "{} + {}", "{}:{}", "({}):({})", "{} * {}", "({})/({})", "({} + {})^2"]
    return rng.choice(shapes).format(left, right)


_rng = random.Random(1)
FORMULAS = [
    *(f"y ~ {fixed} + (1|g)" for fixed in FIXED_PARTS),
    *(f"y ~ {part}" for part in RANDOM_PARTS),
    *(f"{response} ~ x + (1|g)" for response in ("log(w)", "scale(gaps)", "y - z", "I(y/w)", "l")),
    *(f"y ~ {_rng.choice('01')} + {random_fixed_part(_rng)} + (1|g)" for _ in range(30)),
]

LABELS = [
    *("a", "A", "b", "B", "ab", "aB", "Ab", "a b", "a_b", "a-b", "a.b", "a1", "a10", "a2", "Z"),
    *("<5", ">5", "5-10", "10+", "(x)", "_x", "é", "e", "f", "É", "è", "ü", "ue", "ß", "st", "ø"),
    *("o", "p", "α", "Б", "1", "01", "1.5", "-1", "+1", "50%", "a/b", "a&b", "ñ", "n", "å", "ä"),
]

# Doubles cross as raw bytes and labels as lines, so that no parser stands between the two sides.
R_SCRIPT = r"""
suppressMessages(library(lme4))
library(splines)
icuSetCollate(locale = "root")
doubles <- function(file) readBin(file, "double", file.size(file) / 8)
data <- list()
for (line in strsplit(readLines("columns"), "\t")) {
  values <- doubles(paste0("column", length(data)))
  data[[line[1]]] <- switch(line[2],
    number = values, logical = as.logical(values), date = as.Date(values, origin = "1970-01-01"),
    text = line[-(1:2)][values],
    factor(line[-(1:2)][values], line[-(1:2)], ordered = line[2] == "ordered"))
}
data <- data.frame(data, check.names = FALSE)
control <- lmerControl(check.nobs.vs.nRE = "ignore", check.scaleX = "ignore")
formulas <- readLines("formulas")
for (i in seq_along(formulas)) {
  model <- suppressWarnings(suppressMessages(
    lFormula(as.formula(formulas[i]), data, control = control)))
  random <- model$reTrms
  factors <- names(random$cnms)
  printed <- names(mkVarCorr(1, random$cnms, lengths(random$cnms), random$theta, factors))
  names <- c(list(colnames(model$X), factors, printed), random$cnms)
  writeLines(vapply(names, paste, "", collapse = "\t"), paste0("names", i))
  offset <- model.offset(model$fr)
  numbers <- cbind(model.response(model$fr), if (is.null(offset)) 0 else offset, model$X,
                   t(as.matrix(random$Zt)))
  writeBin(c(nrow(numbers), as.double(numbers)), paste0("numbers", i))
}
writeLines(sort(readLines("labels")), "sorted")
"""


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(7)

    def pick(*values):
        return rng.choice(values, ROWS)

    frame = pd.DataFrame({name: rng.normal(size=ROWS) for name in ("y", "x", "z", "gaps")})
    for name in ("w", "my dose", "soil.ph", "yield", "C", "I", "log", "lambda"):
        frame[name] = rng.uniform(0.5, 3, ROWS)
    frame["the arm"] = pick("new drug", "placebo")
    frame = frame.assign(
        a=pick("b", "A", "a", "B"),
        b=pick("u", "v"),
        c=pd.Categorical(pick("low", "mid", "high"), ["mid", "unused", "low", "high"]),
        grade=pd.Categorical(pick("poor", "fair", "good"), ["poor", "fair", "x", "good"], True),
        g=pick(1, 2, 3, 10, 20),
        h=pick(*"pqrst"),
        l=rng.random(ROWS) < 0.5,
        unsure=pd.array(pick(True, False, None), dtype="boolean"),
        always=True,
        year=pick(2019, 2020, 2021),
        dose=pick(0.0001, 0.3, 0.1 + 0.2, 1 / 3, 2.5, 100000, 123000),
        day=pd.to_datetime(pick("2024-01-31", "2023-12-01", "1969-03-01")),
        words=pick(*LABELS[:25]),
        rare=["first", *np.resize(["r", "s"], ROWS - 1)],
        twice=2 * frame.x,
        near=frame.x + 0.9e-7 * frame.z,
        far=frame.x + 1.3e-7 * frame.gaps,
        zero=0.0,
        copy=lambda columns: columns.a,
    )
    frame.loc[[0, 5, 17], "gaps"] = np.nan
    frame.loc[3, "h"] = None
    return frame


def write_column(column, path):
    """The column's kind and labels; its numbers go to `path`."""
    if column.dtype.kind == "M":
        kind, labels, values = "date", [], (column - pd.Timestamp(0)).dt.days
    elif column.dtype.kind in "bif":
        kind, labels, values = "logical" if column.dtype.kind == "b" else "number", [], column
    else:
        factor = column.astype("category").cat
        kind = "ordered" if factor.ordered else "factor" if column.dtype == "category" else "text"
        labels, values = factor.categories, (factor.codes + 1).where(column.notna())
    values.to_numpy(dtype=float, na_value=np.nan).tofile(path)
    return [kind, *labels]


@pytest.fixture(scope="module")
def from_r(table, tmp_path_factory) -> Path:
    folder = tmp_path_factory.mktemp("lme4")
    columns = [
        "\t".join([name, *write_column(table[name], folder / f"column{index}")])
        for index, name in enumerate(table)
    ]
    files = {"columns": columns, "formulas": FORMULAS, "labels": LABELS, "script.R": [R_SCRIPT]}
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    environment = {**os.environ, "LC_ALL": "C.UTF-8"}
    subprocess.run(["Rscript", "script.R"], cwd=folder, env=environment, check=True)
    return folder


def dense_z(term):
    indicators = term.codes[:, None] == np.arange(term.levels)
    return (indicators[:, :, None] * term.values[:, None, :]).reshape(len(term.codes), -1)


@pytest.mark.parametrize(
    ("short", "spelled_out"),
    [
        ("(1|a/b/c)", "(1|c:b:a) + (1|b:a) + (1|a)"),
        ("(1|a/(b/c))", "(1|c:b:a) + (1|b:a) + (1|a)"),
        ("(1|a/b:c)", "(1|c:b:a) + (1|a)"),
        ("(1|a:b/c)", "(1|c:b:a) + (1|b:a)"),
        ("(1|(a:b))", "(1|a:b)"),
    ],
)
def test_compound_factors_are_named_as_in_recent_lme4(short, spelled_out, table):
    """lme4 1.1-37 expands them so; 1.1-31 keeps parentheses in the names, or fails."""
    ours, expected = (
        design_from_formula(f"y ~ {part}", table, reml=False).terms for part in (short, spelled_out)
    )
    assert [term.name for term in ours] == [term.name for term in expected]
    assert all(np.array_equal(a.codes, b.codes) for a, b in zip(ours, expected, strict=True))


@pytest.mark.parametrize("random", ["(1|a/b/c)", "(1|a/b:c)", "(1|(a:b))", "(x||a/b:c)"])
def test_a_fit_verifies_against_its_table_however_lme4_names_its_factors(random, table):
    certificate = pvc.certify(lme4.lmer(f"y ~ x + {random}", table), time_limit=0)
    assert "exactly these statistics" in str(pvc.verify(certificate, table))


@pytest.mark.parametrize("formula", FORMULAS)
def test_design_is_that_of_lme4(formula, table, from_r):
    number = FORMULAS.index(formula) + 1
    lines = (from_r / f"names{number}").read_text(encoding="utf-8").splitlines()
    fixed_names, factors, printed, *columns = (tuple(filter(None, s.split("\t"))) for s in lines)
    saved = np.fromfile(from_r / f"numbers{number}")

    design = design_from_formula(formula, table, reml=False)

    assert design.fixed_names == fixed_names
    assert [(term.factor, term.name, term.columns) for term in design.terms] == list(
        zip(factors, printed, columns, strict=True)
    )
    offset = np.zeros_like(design.response) if design.offset is None else design.offset
    ours = np.column_stack([design.response, offset, design.fixed, *map(dense_z, design.terms)])
    np.testing.assert_allclose(ours, saved[1:].reshape(-1, int(saved[0])).T, 1e-12, 1e-13)


@pytest.mark.parametrize(
    "fixed",
    ["y ~ .", "y ~ . - g", "log(w) ~ z + (. - g - y)^2", "I(y - x) ~ 0 + b:.", "y ~ log(w) + ."],
)
def test_a_dot_gives_the_columns_of_model_matrix(fixed, table, tmp_path):
    """lme4 itself reads the dot again in its model frame, where it also finds log(w)."""
    path = tmp_path / "table.csv"
    table[["b", "y", "g", "x", "my dose", "w", "z", "gaps"]].to_csv(path, index=False)
    code = (
        "X <- model.matrix(as.formula(commandArgs(TRUE)), read.csv('table.csv', check.names = F));"
        "write.csv(X, 'X.csv', row.names = FALSE)"
    )
    command = ["Rscript", "--default-packages=stats,utils", "-e", code, fixed]
    subprocess.run(command, cwd=tmp_path, check=True)
    # Before 3.1, pandas' own parser drops the last digits.
    expected, formula = pd.read_csv(tmp_path / "X.csv", dtype=str).astype(float), f"{fixed} + (1|g)"

    design = design_from_formula(formula, table_for_model(path, formula, None), reml=False)

    assert design.fixed_names == tuple(expected.columns)
    np.testing.assert_allclose(design.fixed, expected, 1e-13)
    assert ("grouping factor g a fixed" in " ".join(design.notes)) == ("g" in expected)
    assert "." not in design.formula


@pytest.mark.parametrize(
    "right",
    [
        "splines::ns(x, 3) + splines::bs(z, df = 5) + (1|g)",
        "splines::ns(x, 3) + (x|g)",
        ". - g + (1|g)",
        "x + + (1|g) + (0 + lme4::dummy(b, 'v')|g)",
    ],
)
def test_a_fit_made_in_r_verifies_against_its_table_and_no_other(right, table, tmp_path):
    path = tmp_path / "table.csv"
    table[["y", "x", "z", "b", "g"]].to_csv(path, index=False)
    code = f"suppressMessages(lme4::lmer(y ~ {right}, read.csv({str(path)!r})))"
    certificate = pvc.certify(session.start().evalr(code), time_limit=20)
    table[["y", "x", "z", "b", "g", "gaps"]].to_csv(path, index=False)
    assert "The table gives" in str(pvc.verify(certificate, path))
    assert "The table gives" in str(found := pvc.verify(certificate, table))
    assert found
    assert not pvc.verify(certificate, table.assign(x=table.x.where(table.index != 9, 0.5)))


@pytest.mark.parametrize(
    "right",
    [
        "poly(x, 3) + scale(z) + (1|g)",
        "ns(x, 3) + bs(z, 4) + dummy(b) + (1|g)",
        "poly(year, 2) + (0 + poly(x, 1)|g)",
        ". - g - year + exp(x) + (1|g)",
    ],
)
def test_last_bits_of_computed_columns_do_not_part_a_fit_from_its_formula(right, table):
    formula, table = f"y ~ {right}", table[["y", "x", "z", "year", "b", "g"]]
    fit, certificate = lme4.lmer(formula, table), pvc.certify(formula, table)
    judged, alone = certificate.judge(fit), pvc.certify(fit)
    assert (judged.fit.verdict, judged.fit.criterion) == ("global", alone.fit.criterion)
    assert pvc.verify(judged, table).outcome == "verified"
    for name in ("x", "y"):
        nudged = table.assign(**{name: table[name] + 1e-6 * (table.index == 9)})
        with pytest.raises(pvc.ModelMismatchError):
            pvc.certify(formula, nudged).judge(fit)


def test_prepared_frame_gives_the_same_design(table):
    for formula in FORMULAS[:-30]:
        direct = design_from_formula(formula, table, reml=False)
        prepared = design_from_formula(formula, prepare_frame(formula, table)[0], reml=False)
        assert prepared.fixed_names == direct.fixed_names
        assert np.array_equal(prepared.fixed, direct.fixed)


def test_labels_sort_as_in_r(from_r):
    in_r = (from_r / "sorted").read_text(encoding="utf-8").splitlines()
    assert sorted(LABELS, key=collation_key) == in_r
