"""Fits that lme4's machinery made for another problem than lmer()'s. The data are simulated."""

import numpy as np
import pytest
from r_scope import need_packages_of, r_scope

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.sources.r import session

pytestmark = pytest.mark.r

SETUP = """
set.seed(3)
d <- data.frame(g = gl(10, 8), x = rnorm(80), z = round(rnorm(80, 500, 90)), f = gl(2, 1, 80))
d$y <- 2 * rnorm(10)[d$g] + d$x * rnorm(10)[d$g] + d$z / 50 + rnorm(80)
modular <- function(formula, edit, reml = TRUE) {
  parts <- edit(lme4::lFormula(formula, d, REML = reml))
  criterion <- do.call(lme4::mkLmerDevfun, parts)
  optimum <- lme4::optimizeLmer(criterion)
  lme4::mkMerMod(environment(criterion), optimum, parts$reTrms, parts$fr)
}
bounded <- function(parts) {
  parts$reTrms$lower <- parts$reTrms$theta <- 5
  parts
}
tied <- function(parts) {
  parts$reTrms$Lind[] <- 1L
  parts$reTrms$theta <- 1
  parts$reTrms$lower <- 0
  parts
}
swapped <- function(parts) {
  parts$reTrms$Lind <- rev(parts$reTrms$Lind)
  parts
}
# What lmerControl(autoscale = TRUE) leaves in X, for releases of lme4 that lack it.
autoscaled <- function(parts) {
  slopes <- colnames(parts$X) != "(Intercept)"
  scaled <- scale(parts$X[, slopes])
  parts$X[, slopes] <- scaled
  for (name in c("scaled:center", "scaled:scale")) attr(parts$X, name) <- attr(scaled, name)
  parts
}
"""
OTHERS = {
    "blme::blmer(y ~ x + (1 | g), d)": "class 'blmerMod'",
    "modular(y ~ x + (1 | g), bounded)": "other bounds on theta",
    "modular(y ~ x + (x || g), tied)": "its own Lind",
    "modular(y ~ x + (x || g), swapped)": "its own Lind",
}


@pytest.fixture(scope="module")
def r():
    return r_scope(SETUP)


@pytest.mark.parametrize(("call", "cause"), OTHERS.items())
def test_another_objective_is_refused_by_name(r, call, cause):
    need_packages_of(call)
    plain = pvc.certify(r("lme4::lmer(y ~ x + (1 | g), d)"))
    for attempt in (pvc.certify, plain.judge, lambda fit: lme4.refit(fit, plain)):
        with pytest.raises(UnsupportedModelError, match=cause):
            attempt(r(call))


def test_an_audit_refuses_them_too(r, tmp_path):
    need_packages_of(*OTHERS)
    path = session.start().StrSexpVector([str(tmp_path / "fits.rds")])
    r(f"saveRDS(list({', '.join(OTHERS)}, modular(y ~ x + (1 | g), identity)), path)", path=path)
    rows = sorted(pvc.audit(tmp_path).rows, key=lambda row: row.object)
    assert [row.verdict or row.status for row in rows] == ["unsupported"] * 4 + ["global"]
    assert all(cause in row.message for row, cause in zip(rows, OTHERS.values(), strict=False))


def test_what_is_shown_of_a_fit_is_what_lme4_reports(r):
    fit = r("fit <- lme4::lmer(y ~ x + z + (1 | g), d)")
    own = pvc.certify(fit).fit.estimates
    assert list(own.fixed_effects.values()) == list(r("lme4::fixef(fit)"))
    assert own.residual_variance == r("sigma(fit)^2")[0]
    errors = list(r("sqrt(diag(as.matrix(vcov(fit))))"))
    assert list(own.standard_errors.values()) == pytest.approx(errors, rel=1e-12)
    assert pvc.certify(r("fit@beta[[2]] <- 5; fit")).fit.verdict == "suboptimal"


@pytest.mark.parametrize("reml", ["TRUE", "FALSE"])
@pytest.mark.parametrize("fixed", ["z", "f * z + x"])
def test_autoscaled_effects_are_on_the_users_scale(r, fixed, reml):
    fit = r(f"modular(y ~ {fixed} + (1 | g), autoscaled, {reml})")
    plain = pvc.certify(r(f"lme4::lmer(y ~ {fixed} + (1 | g), d, REML = {reml})"))
    certificate = pvc.certify(fit)
    assert certificate.fit.verdict == plain.judge(fit).fit.verdict == "global"
    assert certificate.optimum == plain.optimum
    for key in ("fixed_effects", "standard_errors"):
        own, best = (getattr(side, key) for side in (certificate.fit.estimates, plain.optimum))
        assert own == pytest.approx(best, rel=1e-3)
    moved = lme4.refit(fit, certificate)
    assert moved.fixed_effects == pytest.approx(plain.optimum.fixed_effects)


def test_autoscaling_without_an_intercept_keeps_its_centring(r):
    certificate = pvc.certify(r("modular(y ~ 0 + z + x + (1 | g), autoscaled)"))
    centred = r("lme4::fixef(lme4::lmer(y ~ 0 + I(z - mean(z)) + I(x - mean(x)) + (1 | g), d))")
    assert certificate.fit.verdict == "global"
    assert np.allclose(list(certificate.optimum.fixed_effects.values()), centred, rtol=1e-4)
    assert any("centring" in note for note in certificate.notes)
