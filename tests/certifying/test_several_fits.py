"""Fits of one model from different programs, in different orders and under different names."""

import pytest
import statsmodels.formula.api as smf
from other_fits import advised_arguments, r, table

import pyvarcomp as pvc
from pyvarcomp import api, lme4
from pyvarcomp.errors import ModelMismatchError, UnsupportedModelError

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore")]

STOP = "control = lme4::lmerControl(optCtrl = list(maxeval = 3))"


@pytest.fixture
def proofs(monkeypatch):
    made, prove = [], api.certify_design

    def counted(*arguments):
        made.append(prove(*arguments))
        return made[-1]

    monkeypatch.setattr(api, "certify_design", counted)
    return made


def test_one_proof_says_who_is_right(proofs):
    renamed = table().rename(columns={"x": "dose", "y": "outcome"})
    fits = {
        "lmer": r("lme4::lmer(y ~ x + f + (0 + x + z | a), d)"),
        "lme": r("nlme::lme(y ~ f + x, d, ~ 0 + z + x | a)"),
        "tmb": r(
            "fit <- glmmTMB::glmmTMB(y ~ f + x + (0 + z + x | a), d, REML = TRUE, "
            "control = tmb_stop())"
        ),
        "sm": smf.mixedlm(
            "outcome ~ dose + f", renamed, groups="a", re_formula="0 + z + dose"
        ).fit(),
    }
    found = pvc.certify(fits)
    assert len(proofs) == 1
    printed = " ".join(repr(found).split())
    assert "At the global optimum: lmer, lme, sm. Suboptimal: tmb." in printed
    alone = pvc.certify(fits["tmb"]).fit
    assert found["tmb"].fit.criterion == pytest.approx(alone.criterion, abs=1e-9)
    assert found["tmb"].fit.estimates.fixed_effects == alone.estimates.fixed_effects
    assert found["tmb"].fit.start == pytest.approx(alone.start, rel=1e-4)
    assert all(str(pvc.verify(each, table())).startswith("VERIFIED") for each in found.values())


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("y ~ x + (0 + x + z | a)", "y ~ x + (0 + z + x | a)"),
        ("y ~ x + (1 | a) + (0 + x | a)", "y ~ x + (0 + x | a) + (1 | a)"),
        ("u ~ (1 | b) + (1 | e)", "u ~ (1 | e) + (1 | b)"),  # a balanced two-way layout
    ],
)
def test_a_start_and_a_refit_keep_the_fits_own_order(first, second):
    proof = pvc.certify(r(f"lme4::lmer({first}, d)"))
    stopped = r(f"lme4::lmer({second}, d, start = rep(3, {len(proof.optimum.theta)}), {STOP})")
    certificate = proof.judge(stopped)
    assert certificate.fit.verdict == "suboptimal"
    assert certificate.fit.start != pytest.approx(proof.optimum.theta, rel=1e-2)
    start = f"c{certificate.fit.start}"
    held = r(f"lme4::lmer({second}, d, start = {start}, {STOP})")
    for moved in (held, lme4.refit(stopped, certificate)):
        assert proof.judge(moved).fit.verdict == "global"


def test_lmes_start_keeps_its_order_too():
    proof = pvc.certify(r("lme4::lmer(y ~ x + (0 + x | a) + (1 | a), d)"))
    fit = r("fit <- nlme::lme(y ~ x, d, list(a = nlme::pdDiag(~ x)), control = lme_stop)")
    mended = r(f"nlme::lme(y ~ x, d, {advised_arguments(proof.judge(fit))})")
    assert proof.judge(mended).fit.verdict == "global"


def test_other_models_get_proofs_of_their_own(proofs):
    fits = r("""
        nudged <- transform(d, x = replace(x, 1, x[[1]] + 1e-11))
        list(
          lme4::lmer(y ~ x + (1 | a), d), nlme::lme(y ~ x, d, ~ 1 | a, method = "ML"),
          nlme::lme(y ~ x, nudged, ~ 1 | a), nlme::lme(y ~ x, d, ~ 1 | a)
        )""")
    found = pvc.certify(fits)
    assert len(proofs) == 3
    assert [each.fit.verdict for each in found] == ["global"] * 4
    assert "2 fits of model 1. At the global optimum: 0, 3." in " ".join(repr(found).split())
    with pytest.raises(ModelMismatchError):
        found[0].judge(fits[2])


def test_other_data_with_the_same_criterion_are_another_model():
    found = pvc.certify(
        r("""lapply(c(1, -1), function(sign) {
        lme4::lmer(y ~ x + (1 | a), transform(d, y = sign * y))
    })""")
    )
    assert found[0].criterion == found[1].criterion
    assert "2 (REML)" in repr(found) and "One proof" not in repr(found)


def test_an_error_names_its_element():
    good, bad = r("nlme::lme(y ~ x, d, ~ 1 | a)"), r("lm(y ~ x, d)")
    for fits, element in [
        ([good, bad], "1"),
        ({"mixed": good, "plain": bad}, "'plain'"),
        (r("list(mixed = good, plain = bad)", good=good, bad=bad), "'plain'"),
    ]:
        with pytest.raises(UnsupportedModelError, match=f"^element {element} of the fits: .*'lm'"):
            pvc.certify(fits)
    with pytest.raises(pvc.DataError, match="no fit"):
        pvc.certify([])
