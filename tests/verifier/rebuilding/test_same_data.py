"""Certificates against tables: verified, rejected, or not to be rebuilt. The data are simulated."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from examples import grouped

import pyvarcomp as pvc
from pyvarcomp.api import Options, certify_statistics
from pyvarcomp.cli import main
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.sources.r import session
from pyvarcomp.storage.files import checksum_of


@pytest.fixture(scope="module")
def plots():
    table = grouped(3, groups=8)
    row = np.arange(len(table))
    return table.assign(
        arm=np.array(["b", "C", "a"])[table.h],
        mark=np.array(["0", "A", "A'"])[table.h],
        wet=row % 3 == 0,
        half=row % 2,
        dose=1.0 + table.k,
        day=pd.Timestamp("2021-03-01") + pd.to_timedelta(row * 7 % 45, "D"),
    )


def saved(table, folder):
    table.to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


def changed(table, column):
    return table.assign(**{column: table[column] + 0.5 * (table.index == 4)})


def in_r(table, folder, code):
    """The fit that `code` makes of the table d."""
    r = session.start()
    r.globalenv["path"] = r.StrSexpVector([str(saved(table, folder))])
    return r.evalr(
        f"local({{d <- read.csv(path); suppressWarnings(suppressMessages({{{code}}}))}})"
    )


def mixedlm(table, formula, groups="g", **options):
    api = pytest.importorskip("statsmodels.formula.api")
    with warnings.catch_warnings(action="ignore"):
        return api.mixedlm(formula, table, groups=groups, **options).fit(maxiter=5, method="bfgs")


@pytest.mark.parametrize(
    ("formula", "column", "levels"),
    [
        ("y ~ x + mark + (1|g)", "mark", ["0", "A'", "A"]),
        ("y ~ 0 + mark + x:mark + (1|g)", "mark", ["A'", "0", "A"]),
        ("y ~ x*arm + (1|g)", "arm", ["C", "b", "a"]),
        ("y ~ arm/x + (1|g)", "arm", ["b", "C", "a"]),
        ("y ~ x + dose + (1|g)", "dose", [3.0, 1.0, 2.0, 4.0]),
        ("y ~ x + day + (1|g)", None, None),
        ("y ~ x + scale(day) + (1|g)", None, None),
    ],
)
def test_a_file_need_not_keep_types_or_the_order_of_levels(
    formula, column, levels, plots, tmp_path
):
    table = plots.assign(**{column: pd.Categorical(plots[column], levels)}) if column else plots
    cert = pvc.certify(formula, table)
    for data in (table, plots, saved(plots, tmp_path)):
        result = pvc.verify(cert, data)
        assert result.outcome == "verified", result
        assert not {"formula", "statistics", "model.fixed_names"} & set(result.unchecked)
    assert pvc.verify(cert, saved(changed(plots, "x"), tmp_path)).outcome == "rejected"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + arm + wet", {}),
        ("y ~ x * C(dose) + np.log(dose):half", {"groups": "array"}),
        ("y ~ x + I(x**2) + C(arm, Treatment('b'))", {"re_formula": "0 + x"}),
        ("y ~ x", {"re_formula": "1", "vc_formula": {"part": "0 + C(half)"}}),
        ("y ~ x", {"groups": "array", "vc_formula": {"slope": "0 + dose"}}),
    ],
)
def test_a_statsmodels_fit_verifies_against_its_table(formula, options, plots, tmp_path):
    groups = {"groups": plots.g.to_numpy()} if "groups" in options else {}
    cert = pvc.certify(mixedlm(plots, formula, **options | groups))
    for data in (plots, saved(plots, tmp_path)):
        assert pvc.verify(cert, data).reason is None
    assert pvc.verify(cert, changed(plots, "y")).outcome == "rejected"
    assert not pvc.verify(cert, changed(plots, "x"))


@pytest.mark.parametrize("weights", [None, "dose"])
def test_two_readers_may_differ_in_the_last_bit_of_long_numbers(weights, plots, tmp_path):
    long = plots.assign(x=plots.x / 7, y=plots.y / 7, dose=plots.dose / 7)
    misread = long.assign(**{name: np.nextafter(long[name], 9) for name in ("x", "y", "dose")})
    cert = pvc.certify("y ~ x + (1|g)", misread, weights=weights)
    found = pvc.verify(cert, saved(long, tmp_path))
    assert found
    assert "10 digits" in str(found)
    other = long.assign(y=long.y + 1e-8 * (long.index == 4))
    assert pvc.verify(cert, saved(other, tmp_path)).outcome == "rejected"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ scale(x)", {}),
        ("y ~ center(x)", {"missing": "drop"}),
        ("y ~ x", {"re_formula": "1", "vc_formula": {"s": "0 + center(x)"}}),
    ],
)
def test_what_statsmodels_computes_otherwise_is_not_rejected(formula, options, plots):
    if "missing" in options:
        plots = plots.assign(y=plots.y.where(np.arange(len(plots)) > 0))
    cert = pvc.certify(mixedlm(plots, formula, **options))
    assert pvc.verify(cert, plots).outcome == "cannot be rebuilt"


def test_groups_that_are_in_no_column_cannot_be_rebuilt(plots):
    cert = pvc.certify(mixedlm(plots, "y ~ x", plots.g.to_numpy() // 2))
    assert pvc.verify(cert, plots).outcome == "cannot be rebuilt"
    found = pvc.verify(cert, plots.assign(pair=plots.g // 2))
    assert found
    assert "(1 | pair)" in str(found)
    assert "formula" in found.unchecked


def test_cannot_be_rebuilt_is_an_answer_of_its_own(plots, tmp_path, capsys):
    cert = pvc.certify("y ~ x + (1|g)", plots, weights=plots.dose.to_numpy())
    result = pvc.verify(cert, plots)
    assert (bool(result), result.is_valid, result.outcome) == (False, None, "cannot be rebuilt")
    assert "statistics" in result.unchecked
    assert str(result).startswith("CANNOT BE REBUILT")
    cert.save(path := tmp_path / "cert.json")
    arguments = ["verify", str(path), "--data", str(saved(plots, tmp_path)), "--json"]
    assert main(arguments) == 3
    assert json.loads(capsys.readouterr().out)["outcome"] == "cannot be rebuilt"

    document = json.loads(path.read_text()) | {"status": "flat"}
    path.write_text(json.dumps(document | {"checksum": checksum_of(document)}))
    assert main(arguments) == 1


@pytest.mark.r
@pytest.mark.parametrize(
    ("before", "arguments", "outcome"),
    [
        ("d$day <- as.Date(d$day)", "y ~ day + (1|g)", "verified"),
        ("d$day <- as.POSIXct(d$day, 'UTC')", "y ~ day + (1|g)", "verified"),
        ("d$arm <- relevel(factor(d$arm), 'b')", "y ~ arm + (1|g)", "verified"),
        ("d$k <- ordered(d$k)", "y ~ k + (1|g)", "verified"),
        ("d$arm <- ordered(d$arm, c('b', 'a', 'C'))", "y ~ arm + (1|g)", "cannot be rebuilt"),
        ("", "y ~ x + (1|g), subset = k > 0", "cannot be rebuilt"),
        ("", "y ~ arm + (1|g), contrasts = list(arm = 'contr.sum')", "cannot be rebuilt"),
        (
            "d$k <- factor(d$k)",
            "y ~ k + (1|g), contrasts = list(k = 'contr.sum')",
            "cannot be rebuilt",
        ),
        ("", "y ~ x + (1|g), offset = dose", "verified"),
        ("", "y ~ x + (1|g), offset = dose / 2", "cannot be rebuilt"),
        ("", "y ~ splines::ns(x, 2) + (1|g)", "verified"),
        ("", "y ~ pnorm(x) + (1|g)", "cannot be rebuilt"),
    ],
)
def test_an_honest_lmer_fit_is_never_rejected(before, arguments, outcome, plots, tmp_path):
    cert = pvc.certify(in_r(plots, tmp_path, f"{before}\nlme4::lmer({arguments}, data = d)"))
    assert pvc.verify(cert, tmp_path / "table.csv").outcome == outcome


def as_format_1(cert, path, **model):
    """The proof alone, under the names that format 1 gave it."""
    document = json.loads(cert._text()) | {"format_version": 1}
    del document["fit"], document["model"]["rounding"]
    document["model"] |= model
    document["formula"] = document["model"]["formula"]
    path.write_text(json.dumps(document | {"checksum": checksum_of(document)}))
    return path


def test_a_variance_component_of_format_1_is_found_nested_in_its_groups(plots, tmp_path):
    cert = pvc.certify(mixedlm(plots, "y ~ arm", vc_formula={"part": "0 + C(half)"}))
    term = {"name": "part", "factor": "part", "columns": ["(Intercept)"], "levels": 16}
    old = as_format_1(cert, tmp_path / "old.json", formula="y ~ arm + (1 | part)", terms=[term])
    found = pvc.verify(old, plots)
    assert found
    assert "(1 | g:half)" in str(found)


def test_a_proof_that_left_the_rounding_in_verifies_with_a_warning(plots):
    design = design_from_formula("y ~ scale(x) + (0 + x|g)", plots, reml=True)
    found = pvc.verify(
        certify_statistics(statistics_of(design, as_stored=True), None, Options()), plots
    )
    assert found
    assert "rounding error in scale(x)" in str(found)
