"""Verdicts on real fits and on given variances, and what a person reads."""

import dataclasses
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from examples import CLINICS_MODEL, SHIFTS_MODEL, grouped, table
from r_data import r_table

import pyvarcomp as pvc
from pyvarcomp import demo, lme4
from pyvarcomp.api import Options, certify_design
from pyvarcomp.sources.r import session


@pytest.fixture(scope="module")
def clinics():
    return pvc.certify(CLINICS_MODEL, table("clinics"))


def given(cert, ratio=1.0, scale=1.0, **options):
    best = cert.optimum
    variances = {name: value * ratio * scale for name, value in best.variances.items()}
    return cert.judge(
        variances=variances, residual_variance=best.residual_variance * scale, **options
    )


def test_the_optimum_itself_is_global(clinics):
    judged = given(clinics)
    assert (judged.fit.verdict, judged.fit.diagnosis, clinics.fit) == ("global", None, None)
    assert repr(judged).startswith("GLOBAL")


def test_a_wrong_scale_is_caught_although_the_ratio_is_right(clinics):
    fit = given(clinics, scale=2).fit
    assert fit.verdict == "suboptimal"
    assert fit.gap == pytest.approx(32 * (np.log(2) - 0.5))


def test_a_flat_model_still_judges_the_scale():
    cert = pvc.certify("Yield ~ Batch + (1|Batch)", table("dyestuff_unbalanced"))
    scale = cert.optimum.residual_variance
    fits = (cert.judge(variances={"Batch": 99}, residual_variance=k * scale).fit for k in (1, 2))
    assert [fit.verdict for fit in fits] == ["global", "suboptimal"]


def test_the_tolerance_decides(clinics):
    gap = given(clinics, 1.1).fit.gap
    verdicts = [given(clinics, 1.1, tolerance=gap * factor).fit for factor in (1.001, 0.999)]
    assert [(fit.verdict, fit.diagnosis) for fit in verdicts] == [
        ("global", None),
        ("suboptimal", "stopped short"),
    ]


def test_a_tolerance_within_the_bounds_is_undecided():
    cert = pvc.certify(SHIFTS_MODEL, table("clinics_shifts"))
    assert given(cert, tolerance=1e-8).fit.verdict == "undecided"


def test_every_fit_of_an_unbounded_likelihood_is_suboptimal():
    frame = table("no_within_variation")
    cert = pvc.certify("y ~ (1|g)", frame, variances={"g": 1}, residual_variance=1)
    assert (cert.status, cert.fit.verdict, cert.fit.gap) == ("unbounded", "suboptimal", None)
    assert pvc.verify(cert)


def test_names_stay_text_on_a_terminal_and_in_a_notebook():
    frame = grouped(1).assign(arm=lambda f: np.where(f.k > 1, "a", "z<script>\x1b[2J"))
    cert = pvc.certify("y ~ arm + (1|g)", frame)
    assert "\x1b" not in repr(cert)
    assert "<script>" not in cert._repr_html_()
    assert "armz&lt;script&gt;" in cert._repr_html_()


def test_the_start_that_mends_a_statsmodels_fit():
    from statsmodels.formula.api import mixedlm

    model = mixedlm("response ~ dose", table("clinics"), groups="clinic")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cert = pvc.certify(model.fit(start_params=np.array([30.0])))
        start = re.search(r"start_params=np.array\(\[(.*)\]", repr(cert))[1]
        mended = pvc.certify(model.fit(start_params=[float(start)]))
    assert (cert.fit.verdict, cert.fit.diagnosis) == ("suboptimal", "another mode")
    assert mended.fit.verdict == "global"


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"method": "fast"}, pvc.DataError, "method must be one of"),
        ({"method": "balls"}, pvc.UnsupportedModelError, "one scalar random term"),
        ({"tolerance": 0}, pvc.DataError, "tolerance"),
        ({"time_limit": float("nan")}, pvc.DataError, "time_limit"),
        ({"reml": "ML"}, pvc.DataError, "True or False"),
        ({"variances": {"g": 1, "h": 1}}, pvc.DataError, "residual variance"),
        ({"data": None}, pvc.DataError, "needs its data"),
        ({"source": 3}, pvc.UnsupportedModelError, "cannot be certified"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        pvc.certify(**{"source": "y ~ (1|g) + (1|h)", "data": grouped(1)} | arguments)


def test_estimates_beyond_doubles_are_refused():
    with pytest.raises(pvc.DataError, match="rescale"):
        pvc.certify("y ~ (0 + x|g)", grouped(1, slope=3).assign(x=lambda f: f.x * 1e-160))


@pytest.mark.r
class TestLmer:
    @pytest.mark.parametrize(
        ("name", "formula", "reml", "gap"),
        [
            ("clinics", CLINICS_MODEL, True, 8.92),
            ("clinics_shifts", SHIFTS_MODEL, True, 37.6),
            ("false_zero", "y ~ x + (1|g)", False, 0.00528),
            ("missed_zero", "y ~ x + (1|g)", False, 0.0306),
        ],
    )
    def test_a_missed_optimum_is_caught_and_mended(self, name, formula, reml, gap):
        fit = lme4.lmer(formula, table(name), reml=reml)
        cert = lme4.certify(fit)
        assert (cert.fit.verdict, cert.fit.diagnosis) == ("suboptimal", "another mode")
        assert cert.fit.gap == pytest.approx(gap, rel=5e-3)
        assert cert.fit.estimates.fixed_effects == pytest.approx(fit.fixed_effects, rel=1e-7)
        start = [
            float(x)
            for x in re.search(r"start=\[(.*)\]", " ".join(repr(cert).split()))[1].split(",")
        ]
        for mended in (
            lme4.refit(fit, cert),
            lme4.lmer(formula, table(name), reml=reml, start=start),
        ):
            assert cert.judge(mended).fit.verdict == "global"
            assert mended.fixed_effects == pytest.approx(cert.optimum.fixed_effects, rel=1e-4)

    def test_all_seven_optimisers_miss_clinics_without_a_warning(self, clinics):
        from examples import CLINICS

        base = session.start().baseenv
        code = """function(path) {
          assign("clinics", read.csv(path), globalenv())
          fit <- evalq(lme4::lmer(response ~ dose + (1 | clinic), clinics), globalenv())
          suppressMessages(unclass(lme4::allFit(fit, verbose = FALSE)))
        }"""
        fits = list(base["eval"](base["parse"](text=code))(str(CLINICS)))
        assert len(fits) == 7
        for fit in fits:
            judged = clinics.judge(fit).fit
            assert (round(judged.estimates.fixed_effects["dose"], 2), round(judged.gap, 1)) == (
                0.39,
                8.9,
            )
            said = base["eval"](
                base["parse"](
                    text="function(f) length(c(f@optinfo$conv$lme4$messages, f@optinfo$warnings))"
                )
            )
            assert said(fit)[0] == 0

    @pytest.mark.parametrize(
        ("name", "formula", "reml", "method"),
        [
            ("lme4::Dyestuff2", "Yield ~ (1|Batch)", True, "polynomial"),
            ("mlmRev::Exam", "normexam ~ standLRT + sex + (1|school)", True, "balls"),
            (
                "nlme::Machines",
                "score ~ (1|Machine) + (1|Worker:Machine) + (1|Worker)",
                False,
                "two-way",
            ),
            ("lme4::Pastes", "strength ~ (1|batch/cask)", True, "strata"),
            ("lme4::sleepstudy", "Reaction ~ Days + (Days||Subject)", False, "cells"),
            ("lme4::sleepstudy", "Reaction ~ Days + (Days|Subject)", True, "spectral"),
        ],
    )
    def test_a_good_fit_is_global_with_lme4s_estimates(self, name, formula, reml, method):
        frame = r_table(name)
        fit = lme4.lmer(formula, frame, reml=reml)
        cert = pvc.certify(fit)
        assert (cert.status, cert.method, cert.fit.verdict) == ("proved", method, "global")
        assert cert.optimum.theta == pytest.approx(fit.theta, rel=5e-3)
        base = session.start().baseenv
        code = """function(f) {
          c(sqrt(diag(as.matrix(stats::vcov(f)))), as.data.frame(lme4::VarCorr(f))$vcov)
        }"""
        theirs = list(base["eval"](base["parse"](text=code))(lme4.refit(fit, cert).r_object))
        best = cert.optimum
        ours = [
            *best.standard_errors.values(),
            *best.variances.values(),
            *best.covariances.values(),
            best.residual_variance,
        ]
        assert ours == pytest.approx(theirs, rel=1e-7)
        # The fit is a start of the search, so the bounds are about points a rounding apart.
        alone = pvc.certify(formula, frame, reml=reml).criterion
        assert alone == pytest.approx(cert.criterion, rel=0, abs=1e-11)
        assert pvc.verify(cert, frame)

    def test_computed_columns_verify_against_the_table(self):
        frame = grouped(1)
        cert = pvc.certify(lme4.lmer("log(y + 20) ~ poly(x, 2) + scale(k) + (1|g)", frame))
        assert "10 digits" in str(pvc.verify(cert, frame))
        assert not pvc.verify(cert, frame.assign(x=frame.x + 1e-6 * (frame.index == 0)))

    def test_a_model_other_than_the_one_fitted_is_refused(self, clinics):
        fit = lme4.lmer(CLINICS_MODEL, table("clinics"))
        design, estimates = lme4.extract(fit)
        with pytest.raises(pvc.ModelMismatchError, match="not the model that was fitted"):
            certify_design(dataclasses.replace(design, reml=False), estimates, Options())
        with pytest.raises(pvc.ModelMismatchError, match="other data"):
            clinics.judge(lme4.lmer(CLINICS_MODEL, table("clinics").iloc[1:]))
        with pytest.raises(pvc.DataError, match="carries its own"):
            pvc.certify(fit, reml=False)

    def test_the_demo_catches_lmer(self, capsys):
        demo.main()
        assert re.search(
            "0 warnings.*SUBOPTIMAL.*sign changes.*verdict is global", capsys.readouterr().out, re.S
        )


def test_a_labelled_matrix_is_read_by_its_labels():
    cert = pvc.certify("y ~ x + (x|g)", grouped(3))
    (first, second), (both,) = cert.optimum.variances.values(), cert.optimum.covariances.values()

    def verdict(rows, labels):
        given = {"g": pd.DataFrame(rows, labels, labels)}
        scale = cert.optimum.residual_variance
        return cert.judge(variances=given, residual_variance=scale).fit.verdict

    straight, turned = [[first, both], [both, second]], [[second, both], [both, first]]
    assert verdict(straight, ["Group", "x"]) == verdict(turned, ["x", "(Intercept)"]) == "global"
    assert verdict(turned, ["(Intercept)", "x"]) == "suboptimal"
    with pytest.raises(pvc.DataError, match="is labelled x, Group"):
        verdict(turned, ["x", "Group"])
