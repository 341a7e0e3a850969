"""Each answer of the summary, on real fits."""

import doctest
import functools
import json
import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from examples import CLINICS_MODEL, DATA, grouped, table
from r_scope import needs_lme4, r_scope
from statsmodels.formula.api import mixedlm

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.auditing.result import Audit
from pyvarcomp.auditing.rows import certified_row
from pyvarcomp.present.progress import ProgressLine
from pyvarcomp.provers.general.order import InTurn
from pyvarcomp.provers.proof import OutOfTimeError

BODY_WEIGHT = "lmer(weight ~ Time * Diet + (Time | Rat), nlme::BodyWeight)"
ORANGE = "lmer(circumference ~ age + (age | Tree), Orange)"
YEARS = "lmer(Reaction ~ year + (year | Subject), transform(sleepstudy, year = 2000 + Days))"
OATS = "lmer(yield ~ nitro + (Variety | Block), nlme::Oats)"
# Stopped by hand a little way from the optimum.
NEARLY = """lmer(Reaction ~ Days + (Days | Subject), sleepstudy, start = c(0.97, 0.015, 0.232),
    control = lmerControl(optCtrl = list(maxeval = 1)))"""


@functools.cache
def r():
    return r_scope("library(lme4)")


@functools.cache
def fitted(call):
    if call in (BODY_WEIGHT, ORANGE, YEARS):
        needs_lme4("1.1-31")
    return r()(call)


@functools.cache
def certified(call):
    return pvc.certify(fitted(call))


@functools.cache
def undecided():
    """Without the global bounds, a 3 × 3 block is left with its neighbourhood and its starts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(InTurn, "_by_spectrum", lambda *_: None)
        return pvc.certify(fitted(OATS))


def words(shown):
    return " ".join(str(shown).split())


@pytest.mark.r
def test_a_warning_on_a_global_fit_is_quoted_and_called_a_false_alarm():
    cert = certified(BODY_WEIGHT)
    (said,) = r()("m@optinfo$conv$lme4$messages", m=fitted(BODY_WEIGHT))
    assert (cert.fit.verdict, cert.fit.warnings) == ("global", [words(said)])
    assert (cert.fit.impact, cert.fit.is_local_optimum, cert.singular) == (None, True, False)
    assert f'lme4 warned: "{words(said)}". That is a false alarm' in words(cert)


@pytest.mark.r
def test_a_warning_on_a_suboptimal_fit_is_right_and_the_optimum_singular():
    cert = certified(ORANGE)
    assert (cert.fit.impact, cert.fit.is_local_optimum, cert.singular) == ("material", False, True)
    assert cert.optimum.correlations == {"Tree.age.(Intercept)": -1}
    assert r()("isSingular(m)", m=lme4.refit(fitted(ORANGE), cert).r_object)[0]
    assert "The warning is right: the fit is not at the optimum" in words(cert)
    assert "the correlation of the intercept and age by Tree is -1" in words(cert)


@pytest.mark.r
def test_the_readme_shows_what_r_prints():
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    shown = re.search(r"```text\n(SUBOPTIMAL.*?)```", readme, re.S)[1]
    printed, flags = certified(ORANGE)._summary("r", 88), doctest.ELLIPSIS
    assert doctest.OutputChecker().check_output(words(shown), words(printed), flags), printed


@pytest.mark.r
def test_deviations_and_correlations_are_those_of_varcorr():
    expected = list(r()("as.data.frame(VarCorr(m))$sdcor", m=fitted(OATS)))
    own = undecided().fit.estimates
    found = [*own.standard_deviations.values(), *own.correlations.values()]
    assert found == pytest.approx(expected[:-1], rel=1e-9)
    assert list(own.correlations) == list(own.covariances)
    rows = undecided().to_frame().query("effect == 'correlation'")
    assert rows.term.iloc[1] == "(Intercept), VarietyVictory"
    assert rows.fit_estimate.tolist() == pytest.approx(expected[3:6])
    assert re.search(r"VarietyVictory .* 0\.558 +-0\.465\n", str(undecided()))


@pytest.mark.r
def test_a_standard_error_that_doubles_is_pointed_out_with_its_cause():
    cert = certified(YEARS)
    text = words(cert)
    assert cert.fit.impact == "material"
    assert re.search(
        r"effects agree, but the standard error of year goes from 0.80\d to 1.55", text
    )
    assert re.search(r"year 10.4673 0.80\d+ 10.4673 1.546", text)
    assert "The singularity is an artefact of the optimiser" in text
    assert "centre it, by subtracting 2004.5" in text
    assert "-0.999998" in text  # -1.000 would read as singular


@pytest.mark.r
def test_a_tiny_gap_is_suboptimal_but_negligible():
    cert = certified(NEARLY)
    assert (cert.fit.verdict, cert.fit.impact) == ("suboptimal", "negligible")
    assert re.match(r"SUBOPTIMAL: [^:]* a negligible gap\.", words(cert))
    assert "right, but only just" in words(cert)
    assert "The gap does not matter" in words(cert)


def test_a_tiny_gap_that_moves_a_standard_error_is_material():
    """With three groups, the likelihood is nearly level in their variance."""
    cert = pvc.certify("y ~ (1|g)", grouped(3, groups=3, spread=5))
    best = cert.optimum

    def judged(factor):
        variances = {"g": factor * best.variances["g"]}
        return cert.judge(variances=variances, residual_variance=best.residual_variance).fit

    assert (judged(1.15).gap < 0.05, judged(1.15).impact) == (True, "material")
    assert judged(1.03).impact == "negligible"


@pytest.mark.r
def test_a_real_zero_comes_with_the_values_that_the_data_allow():
    cert = certified("lmer(Yield ~ (1 | Batch), Dyestuff2)")
    assert (cert.singular, cert.optimum.standard_deviations) == (True, {"Batch": 0})
    assert "The singularity is real" in words(cert)
    assert "the variance of Batch is 0" in words(cert)
    shown = float(re.search(r"intraclass correlation 0 to ([\d.]+)\.", words(cert))[1])
    assert 0 <= shown - cert.confint().pieces[0].icc.upper < 1e-3
    assert cert.confint(0.99).pieces[0].icc.upper > shown


def test_a_block_can_be_singular_with_no_zero_and_no_perfect_correlation():
    rng = np.random.default_rng(3)
    g, level = np.indices((12, 3, 4))[:2].reshape(2, -1)
    effects, noise = 3 * rng.normal(size=(12, 2)), rng.normal(size=(36, 4))
    effects = np.c_[effects, effects.mean(axis=1)]
    y = effects[g, level] + (noise - noise.mean(axis=1, keepdims=True)).ravel()
    cert = pvc.certify("y ~ f + (0 + f | g)", {"y": y, "f": np.array(list("abc"))[level], "g": g})
    assert cert.singular
    assert "rank 2, so some are exact combinations of the others, though no" in words(cert)


@pytest.mark.r
def test_uncorrelated_slopes_have_their_names_and_the_optimum_is_unique():
    cert = certified("lmer(Reaction ~ Days + (Days || Subject), sleepstudy)")
    assert list(cert.optimum.variances) == ["Subject", "Subject.1"]
    assert "Subject Days 35.8582 5.9882" in words(cert)
    assert "Subject.1" not in cert.summary()
    assert "The optimum is unique" in words(cert)
    for name, (lower, upper) in cert.variance_bounds.variances.items():
        assert lower < cert.optimum.variances[name] < upper < 1.001 * lower


@pytest.mark.r
def test_a_fit_on_another_mode_is_a_local_optimum_with_evidence_of_its_own():
    cert = pvc.certify(lme4.lmer(CLINICS_MODEL, table("clinics")))
    assert (cert.fit.impact, cert.fit.is_local_optimum, cert.fit.warnings) == ("material", True, [])
    assert "dose changes sign and goes from 0.388 to -0.474" in words(cert)
    assert "fit_neighbourhood" in json.loads(cert._text())["evidence"]
    assert pvc.verify(cert)
    nearby = cert.judge(variances={"clinic": 280}, residual_variance=0.249)
    assert (nearby.fit.diagnosis, nearby.fit.is_local_optimum) == ("another mode", False)
    assert "fit_neighbourhood" not in json.loads(nearby._text())["evidence"]


@pytest.mark.r
def test_an_undecided_fit_says_what_was_learnt():
    cert = undecided()
    assert (cert.fit.verdict, cert.fit.is_local_optimum) == ("undecided", True)
    assert pvc.verify(cert)
    said = r"a factor (\S+) of that point in every direction .* is better, and \d+ starts found"
    factor = float(re.search(said, words(cert))[1])
    region = json.loads(cert._text())["evidence"]["neighbourhood"]
    centre = np.linalg.norm(np.linalg.solve(region["bases"][0], region["roots"][0]), 2) ** 2
    assert 0.9 * cert.neighbourhood.radius < (factor - 1) * centre <= cert.neighbourhood.radius
    assert "More time is unlikely to help" in words(cert)
    assert "time_limit" not in words(cert)
    assert f"{cert.criterion.lower:.1f}"[:-2] not in words(cert)
    assert "did not prove that there is none" in cert.methods_sentence()


@pytest.mark.r
def test_more_time_is_suggested_where_time_ran_out():
    cert = pvc.certify(fitted(OATS), time_limit=0)
    assert "A larger time_limit may settle it" in words(cert)
    assert "A larger --time-limit" in cert._summary("shell", None)


@pytest.mark.r
def test_a_warning_of_a_variance_that_is_not_identified_is_laid_to_the_model():
    cert = certified("lmer(angle ~ recipe + (1 | recipe) + (1 | replicate), cake)")
    assert (cert.status, cert.fit.verdict) == ("flat", "global")
    assert "the cause is the model" in words(cert)
    assert "false alarm" not in words(cert)
    assert "do not identify every variance" in cert.methods_sentence()


@pytest.mark.r
def test_what_lmer_says_before_it_optimises_is_kept_once():
    fit = lme4.lmer("y ~ x + (1|g)", grouped(1, spread=0, slope=0).eval("x = 1e5 * x"))
    assert any("different scales" in text for text in fit.warnings)
    assert sorted(pvc.certify(fit).fit.warnings) == sorted(map(words, fit.warnings))


@pytest.mark.parametrize(
    ("unit", "options"), [(1, {}), (0.01, {}), (1, {"method": "nm", "maxiter": 1})]
)
def test_statsmodels_is_said_to_warn_just_where_it_did(unit, options):
    model = mixedlm("y ~ x", grouped(5).eval(f"y = {unit} * y"), groups="g")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.fit(**options)
    theirs, cert = " ".join(str(each.message) for each in caught), pvc.certify(result)
    ours = " ".join(cert.fit.warnings)
    assert ("boundary" in ours) == ("boundary" in theirs) == (unit < 1)
    assert ("not converge" in ours) == ("failed" in theirs) == bool(options)
    assert ("false alarm" in words(cert)) == (unit < 1)


@pytest.mark.filterwarnings("ignore")
def test_a_small_variance_that_statsmodels_flags_is_not_called_a_singularity():
    model = mixedlm("y ~ x", grouped(5).eval("y = y / 100"), groups="g")
    cert = pvc.certify(model.fit(method="nm", maxiter=1))
    assert cert.fit.verdict == "suboptimal" and "boundary" in " ".join(cert.fit.warnings)
    assert "The optimum is not singular." in words(cert) and "artefact" not in words(cert)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("reml", "measure"), [(True, "REML criterion"), (False, "AIC")])
def test_statsmodels_has_an_aic_only_under_ml(reml, measure):
    fit = mixedlm("y ~ x", grouped(5, spread=9), groups="g").fit(reml=reml, method="nm", maxiter=1)
    assert math.isnan(fit.aic) == reml
    assert f"This fit's {measure} is " in words(pvc.certify(fit))


def test_the_proof_and_a_sentence_for_a_paper_are_in_the_long_summary(tmp_path):
    cert = pvc.certify("y ~ x + (1|g) + (1|h)", grouped(4), method="cells")
    cert.save(tmp_path / "cert.json")
    digest = json.loads((tmp_path / "cert.json").read_text())["digest"]
    assert f"pyvarcomp {pvc.__version__} (certificate digest {digest})" in cert.methods_sentence()
    assert cert.methods_sentence() in words(cert.summary())
    assert ("cells cover" in words(cert), "cells cover" in words(cert.summary())) == (False, True)
    assert repr(cert.summary()) == str(cert.summary())
    assert digest in cert.summary()._repr_html_()


@pytest.mark.r
@pytest.mark.parametrize("columns", [60, 100])
def test_a_summary_fits_the_terminal(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    assert columns - 10 < max(map(len, str(certified(YEARS)).splitlines())) <= columns
    with pytest.raises(pvc.DataError, match="width"):
        certified(YEARS).summary(width="wide")


def test_every_certificate_of_the_first_format_has_a_summary_and_a_frame():
    paths = sorted((DATA / "format1").glob("*.json"))
    assert len(paths) > 3
    for cert in map(pvc.load, paths):
        assert cert.singular is None
        assert "For a methods section" in words(cert.summary())
        frame = cert.to_frame()
        assert frame.estimate.notna().any() == (cert.optimum is not None)


def test_the_frame_has_the_fit_beside_the_optimum():
    cert = pvc.certify(
        CLINICS_MODEL, table("clinics"), variances={"clinic": 9}, residual_variance=4
    )
    rows = cert.to_frame().fillna({"group": "", "term": ""}).set_index(["effect", "group", "term"])
    dose = rows.loc["fixed", "", "dose"]
    assert dose.std_error == cert.optimum.standard_errors["dose"]
    assert dose.fit_estimate == cert.fit.estimates.fixed_effects["dose"]
    assert rows.query("effect == 'sd'").fit_estimate.tolist() == pytest.approx([3, 2])
    assert math.isnan(rows.loc["variance", "Residual", ""].std_error)


@pytest.mark.r
def test_an_audit_carries_the_answers_and_a_reason_for_each_undecided_row(tmp_path, monkeypatch):
    monkeypatch.setattr("pyvarcomp.auditing.report._plots", lambda _: "")
    found = [*map(certified, (NEARLY, ORANGE, BODY_WEIGHT)), undecided()]
    audit = Audit(certified_row("fits.rds", f"m{i}", each) for i, each in enumerate(found))
    assert [row.impact for row in audit.rows] == ["negligible", "material", None, None]
    assert [bool(row.reason) for row in audit.rows] == [False, False, False, True]
    reason = audit.rows[3].reason
    audit.write_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for overview in (words(audit), page[: page.index("<section")]):
        assert "2 of 4 judged fits are suboptimal, 1 of them by a negligible gap" in overview
        assert f"a proved local optimum; undecided because {reason}" in overview
        assert "the convergence warning is a false alarm" in overview
        assert "the optimum is singular: the correlation" in overview
    assert page.count("For a methods section") == 4
    audit.write_csv(tmp_path / "audit.csv")
    header, *lines = (tmp_path / "audit.csv").read_text(encoding="utf-8-sig").splitlines()
    assert header.endswith("certificate_name,impact,singular,is_local_optimum,warnings,reason")
    assert ",material,True,False," in lines[1]
    assert lines[3].rstrip('"').endswith(reason)


def test_more_time_is_not_suggested_where_many_cells_are_far_from_closing(monkeypatch):
    """Time runs out after a count of cells, so that no clock decides."""

    def stop(_, cells, gap):
        if cells > 6000:
            raise OutOfTimeError

    monkeypatch.setattr(ProgressLine, "__enter__", lambda line: functools.partial(stop, line))
    formula = "y ~ (x | g) + (x | h) + (x || k)"
    cert = pvc.certify(formula, grouped(4, groups=12), method="cells")
    assert (cert.status, "the time limit was reached" in words(cert)) == ("undecided", True)
    assert "More time is unlikely to help" in words(cert)
    assert "may settle it" not in words(cert.summary())
