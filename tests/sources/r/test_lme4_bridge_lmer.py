"""Fitting with real lme4 from a Python table."""

from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from pyvarcomp import lme4
from pyvarcomp.errors import DataError, FormulaError
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.sources.r import session
from soak.reference import Dense

pytestmark = pytest.mark.r


@pytest.fixture
def table():
    rng = np.random.default_rng(3)
    group = rng.integers(6, size=60)
    return pd.DataFrame(
        {
            "y": rng.normal(size=6)[group] + rng.normal(size=60),
            "x": rng.normal(size=60),
            "w": rng.uniform(0.5, 2, size=60),
            "dose": rng.integers(3, size=60).astype(float),
            "treated": rng.random(60) < 0.5,
            "grade": pd.Categorical.from_codes(np.arange(60) % 3, ["low", "NA", "high"], True),
            "g": np.array(list("abcdef"))[group],
        }
    )


def test_lmer_stops_at_the_lesser_mode_of_clinics_unless_started_elsewhere():
    clinics = pd.read_csv(files("pyvarcomp") / "data" / "clinics.csv")
    fit = lme4.lmer("response ~ dose + (1|clinic)", clinics)
    assert (round(fit.fixed_effects["dose"], 2), fit.warnings) == (0.39, ())
    assert "dose = 0.388" in repr(fit)
    assert "REML criterion at convergence: 95.6" in fit.summary()
    better = lme4.lmer("response ~ dose + (1|clinic)", clinics, start=1)
    assert round(better.fixed_effects["dose"], 2) == -0.47
    assert round(fit.criterion - better.criterion, 1) == 8.9


@pytest.mark.parametrize("weights", [None, "w", np.linspace(1, 2, 60)], ids=["no", "name", "array"])
def test_r_gets_the_table_that_python_would_use(table, weights):
    table = table.astype({"treated": "boolean"})
    for row, name in enumerate(["dose", "treated", "g", "y"]):
        table.loc[row, name] = None
    formula = "y ~ scale(x) + factor(dose)\n + treated + grade + base::log(w) + (1|g)"
    fit = lme4.lmer(formula, table, reml=False, weights=weights)
    design, estimates = lme4.extract(fit)
    ours = design_from_formula(formula, table, reml=False, weights=weights)
    assert design.response.tolist() == ours.response.tolist()
    assert design.fixed == pytest.approx(ours.fixed)
    assert design.weights_name == ours.weights_name
    assert design.notes == ("4 of 60 rows were dropped for missing values.",)
    assert (estimates.theta, estimates.reported_criterion) == (fit.theta, fit.criterion)
    assert Dense(ours).at_theta(fit.theta) == pytest.approx(fit.criterion, abs=1e-8)


def test_names_and_labels_stay_text(table):
    odd = "w); stop('ran'); (größe"
    table = table.rename(columns={"w": odd, "x": "data", "g": "größe 2"})
    table["größe 2"] += '"); stop("ran'
    fit = lme4.lmer("y ~ data + (1|`größe 2`)", table, weights=odd)
    design, _ = lme4.extract(fit)
    assert (design.weights_name, design.terms[0].levels) == (odd, 6)
    assert "größe 2" in design.terms[0].name


def test_notes_on_the_table_reach_the_design(table):
    table.loc[:4, "g"] = "A"
    fit = lme4.lmer("y ~ x + (1|g)", table)
    assert any("'A'" in note for note in lme4.extract(fit)[0].notes)


def test_what_lme4_says_is_kept_and_not_printed(table, capfd, caplog):
    table["y"] -= table.groupby("g")["y"].transform("mean")
    fit = lme4.lmer("y ~ I(1e6 * x) + (1|g)", table)
    assert any("singular" in text for text in fit.warnings)
    assert any("scales" in text for text in fit.warnings)
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_the_fit_can_be_updated_in_r(table):
    fit = lme4.lmer("y ~ x + (1|g)", table, weights="w")
    updated = session.start().evalr("function(fit) update(fit, . ~ . - x)")(fit.r_object)
    expected = lme4.lmer("y ~ (1|g)", table, weights="w")
    assert lme4.extract(updated)[1] == lme4.extract(expected)[1]


def test_threads_take_turns(table):
    def criterion(formula):
        return lme4.extract(lme4.lmer(formula, table))[1].reported_criterion

    formulas = ["y ~ x + (1|g)", "y ~ w + (1|g)", "y ~ (1|g)"]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(criterion, formulas)) == list(map(criterion, formulas))


@pytest.mark.parametrize(
    ("formula", "options", "error", "cause"),
    [
        ("y ~ nchar(g) + (1|g)", {}, FormulaError, "nchar"),
        ("y ~ doze + (1|g)", {}, FormulaError, "dose"),
        ("y ~ x", {}, FormulaError, "no random term"),
        ("y ~ (1|one)", {}, DataError, "only one group"),
        ("y ~ (1|row)", {}, DataError, "lme4 could not fit.*number of levels"),
        ("log(dose) ~ (1|g)", {}, DataError, "response has .* infinite"),
        ("y ~ (1|g)", {"weights": "dose"}, DataError, "zero or negative"),
        ("y ~ (1|g)", {"weights": "x"}, DataError, "zero or negative"),
        ("y ~ (1|g)", {"start": [1, 2]}, DataError, "lme4 could not fit"),
        ("y ~ (1|g)", {"start": "high"}, DataError, "start must be"),
    ],
)
def test_bad_input_is_a_typed_error(table, formula, options, error, cause):
    with pytest.raises(error, match=cause):
        lme4.lmer(formula, table.assign(one="a", row=range(60)), **options)


@pytest.mark.parametrize("text", ["y ~ log(nchar(x))", "y ~ (nchar)(x)", "y ~ utils::log(x)"])
def test_r_checks_the_formula_for_itself(text):
    allowed = session.start().StrSexpVector(["~", "(", "log"])
    with pytest.raises(FormulaError, match="cannot call"):
        session.call("parse_formula", text, allowed, failure="")


@pytest.mark.parametrize("reml", [None, "False"])
def test_reml_must_be_true_or_false(reml):
    with pytest.raises(DataError, match="reml must be True or False"):
        lme4.lmer("y ~ (1|g)", {"y": [1, 2, 4, 3], "g": [1, 1, 2, 2]}, reml=reml)
