"""Data frames that real R saved, read without R."""

import os
import subprocess

import numpy as np
import pandas as pd
import pytest

from pyvarcomp.errors import DataError
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.sources.table_for_model import table_for_model
from pyvarcomp.sources.tables import limits, read_table

pytestmark = pytest.mark.r

FIXED = "y ~ row + count + arm + grade + ok + town + code + day + when + lag + z"
SAVE = rf"""
set.seed(1)
pick <- function(...) sample(c(...), 60, TRUE)
d <- data.frame(
  y = rnorm(60), row = 1:60, count = pick(1:9, NA), g = pick(1:4), ok = pick(rep(0:1, 5), NA) > 0,
  arm = factor(pick("b", "a", "c"), c("c", "unused", "b", "a")), grade = ordered(pick(1:3)),
  town = pick("Bern", "Z\u00fcrich", iconv("Gen\u00e8ve", "UTF-8", "latin1"), "Chur", NA),
  code = as.character(pick(rep(1:2, 5), NA)), day = as.Date("2024-01-01") + pick(1:90),
  when = as.POSIXct("2024-01-01", tz = "UTC") + pick(1:90) * 86400,
  lag = as.difftime(pick(1:9), units = "hours"), z = I(rnorm(60))
)
d$z <- scale(d$z)
d$wide <- matrix(0, 60, 2)
d$nested <- as.list(1:60)
X <- model.matrix({FIXED}, droplevels(na.omit(d[1:13])))
writeLines(colnames(X), "names")
writeBin(as.vector(X), "matrix")
saveRDS(d, "plain.rds")
saveRDS(d, "old.rds", version = 2, compress = "xz")
saveRDS(structure(d, class = c("tbl_df", "tbl", "data.frame"), home = new.env()), "tibble.rds")
other <- data.frame(a = 1:2)
saveRDS(list(d = d, other = other, 1), "list.rds")
save(d, other, pick, file = "session.RData")
saveRDS(lm(y ~ row, d), "fit.rds")
saveRDS(structure(list(a = 1:2e9), class = "data.frame"), "endless.rds")
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    (folder / "save.R").write_text(SAVE)
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    subprocess.run(["Rscript", "save.R"], cwd=folder, env=environment, check=True)
    return folder


@pytest.mark.parametrize(
    "name", ["plain.rds", "old.rds", "tibble.rds", "list.rds", "session.RData"]
)
def test_a_saved_frame_gives_the_model_matrix_of_r(saved, name):
    formula = f"{FIXED} + (1|g)"
    design = design_from_formula(formula, table_for_model(saved / name, formula, None), reml=True)
    assert list(design.fixed_names) == (saved / "names").read_text(encoding="utf-8").splitlines()
    in_r = np.fromfile(saved / "matrix").reshape(len(design.fixed_names), -1).T
    is_stored = [not name.startswith("grade") for name in design.fixed_names]
    assert np.array_equal(design.fixed[:, is_stored], in_r[:, is_stored])
    np.testing.assert_allclose(design.fixed, in_r, atol=1e-14)


def test_a_frame_is_chosen_by_name(saved):
    expected = pd.DataFrame({"a": [1.0, 2.0]})
    assert read_table(saved / "session.RData", sheet="other").equals(expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("session.RData", {}, "'d', 'other' could each be the table"),
        ("session.RData", {"sheet": "e"}, "no data frame 'e'"),
        ("fit.rds", {}, "class 'lm'; a saved fit carries its own formula"),
        ("plain.rds", {"used": ["wide"]}, "'wide' is a matrix or a list"),
        ("plain.rds", {"used": ["nested"]}, "'nested' is a matrix or a list"),
        ("endless.rds", {}, "more than 30,000,000 cells"),
    ],
)
def test_what_is_no_table_is_named(saved, name, options, message):
    with pytest.raises(DataError, match=message):
        read_table(saved / name, **options)


def test_too_much_text_is_refused_unparsed(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_R_STRINGS", 70)
    with pytest.raises(DataError, match="cells of text"):
        read_table(saved / "plain.rds", used=["y"])
