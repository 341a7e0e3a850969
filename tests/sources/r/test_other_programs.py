"""Fits of nlme, glmmTMB and afex, against those programs' own reports and against lmer."""

import numpy as np
import pytest
from other_fits import advised_arguments, r, table, unproved

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.errors import DataError, ModelMismatchError, UnsupportedModelError
from pyvarcomp.sources.r import session

pytestmark = pytest.mark.r

LME, TMB = "nlme::lme", "glmmTMB::glmmTMB"
REBUILT, NOT_REBUILT = "VERIFIED", "CANNOT BE REBUILT"

# A fit, its model in lme4's notation, and what the table says of its certificate.
FITS = [
    (f"{LME}(y ~ x + f, d, ~ x | a, method = 'ML')", "y ~ x + f + (x | a)", REBUILT),
    (f"{LME}(y ~ x, d, ~ 1 | a / b)", "y ~ x + (1 | b:a) + (1 | a)", REBUILT),
    (f"{LME}(y ~ x, d, list(a = ~ 1, a = ~ 0 + x))", "y ~ x + (0 + x | a) + (1 | a)", REBUILT),
    (f"{LME}(y ~ 0, d, list(a = nlme::pdIdent(~ 1)))", "y ~ 0 + (1 | a)", REBUILT),
    (
        f"{LME}(y ~ x, d, list(a = nlme::pdBlocked(list(~ 1, nlme::pdDiag(~ 0 + x)))))",
        "y ~ x + (1 | a) + (0 + x | a)",
        REBUILT,
    ),
    (
        f"{LME}(gappy ~ log(z), d, ~ 1 | a, na.action = na.exclude, keep.data = FALSE)",
        "gappy ~ log(z) + (1 | a)",
        REBUILT,
    ),
    (
        f"{LME}(gappy ~ poly(x, 2), d, ~ 1 | a, na.action = na.omit)",
        "gappy ~ poly(x, 2) + (1 | a)",
        NOT_REBUILT,
    ),
    (f"{LME}(y ~ f, d, ~ 1 | a, subset = f != 'p' & a != 2)", "y ~ f + (1 | a)", NOT_REBUILT),
    (
        f"{LME}(y ~ f, d, ~ 1 | a, contrasts = list(f = 'contr.sum'))",
        "y ~ f + (1 | a)",
        NOT_REBUILT,
    ),
    (f"{LME}(y ~ x, d, ~ 1 | a, weights = ~ z)", "y ~ x + (1 | a)", NOT_REBUILT),
    (
        f"{LME}(y ~ x, d, ~ 1 | a, weights = nlme::varPower(form = ~ z, fixed = 1))",
        "y ~ x + (1 | a)",
        NOT_REBUILT,
    ),
    (f"{TMB}(y ~ x + (1 | c) + (x | a), d, REML = TRUE)", "y ~ x + (x | a) + (1 | c)", REBUILT),
    (
        f"{TMB}(y ~ x + (x || a), d, offset = z)",
        "y ~ x + offset(z) + (1 | a) + (0 + x | a)",
        REBUILT,
    ),
    (
        f"{TMB}(gappy ~ (1 | a) + x - 1, d, sparseX = c(cond = TRUE))",
        "gappy ~ x - 1 + (1 | a)",
        REBUILT,
    ),
    (
        f"{TMB}(y ~ x + diag(0 + factor(w) | a), d)",
        "y ~ x + (0 + factor(w)0.5 | a) + (0 + factor(w)1.5 | a)",
        NOT_REBUILT,
    ),
    (f"{TMB}(y ~ x + (1 | a), d, weights = k)", "y ~ x + (1 | a)", NOT_REBUILT),
]


@pytest.mark.parametrize(("call", "formula", "finding"), FITS)
def test_a_fit_is_judged_at_what_its_program_reports(call, formula, finding):
    certificate = pvc.certify(r(f"fit <- {call}"))
    fit, own = certificate.fit, certificate.fit.estimates
    assert (fit.verdict, certificate.formula) == ("global", formula)
    assert fit.criterion == pytest.approx(r("-2 * logLik(fit)")[0], abs=1e-7)
    part = "$cond" * (fit.program == "glmmTMB")
    assert list(own.fixed_effects.values()) == list(r(f"nlme::fixef(fit){part}"))
    assert own.residual_variance == pytest.approx(r("sigma(fit)^2")[0], rel=1e-14)
    errors = list(r(f"sqrt(diag(vcov(fit){part}))"))
    assert list(own.standard_errors.values()) == pytest.approx(errors, rel=1e-5)
    assert str(pvc.verify(certificate, table())).startswith(finding)


@pytest.mark.parametrize("structure", ["pdLogChol", "pdSymm", "pdNatural", "us"])
def test_each_coding_of_four_columns_gives_the_programs_matrix(structure):
    if structure == "us":
        fit = r(f"fit <- {TMB}(y ~ x + (x + f | a), d, se = FALSE, control = tmb_stop())")
        matrix = np.array(r("nlme::VarCorr(fit)$cond$a"))
    else:
        start = (
            f"nlme::{structure}(toeplitz(c(4, 2, -0.5, -1)) * outer(1:4, 1:4), ~ x + f, data = d)"
        )
        fit = r(f"fit <- {LME}(y ~ x, d, list(a = {start}), control = lme_stop)")
        matrix = np.array(r("nlme::getVarCov(fit)"))
    own = unproved(fit).fit.estimates
    assert list(own.variances.values()) == pytest.approx(matrix.diagonal(), rel=1e-10)
    assert list(own.covariances.values()) == pytest.approx(matrix[np.triu_indices(4, 1)], rel=1e-10)


def test_glmmtmbs_weights_are_counts_or_else_lmers_up_to_a_constant():
    repeated = pvc.certify(r("lme4::lmer(y ~ x + (1 | a), d[rep(1:144, d$k), ])"))
    counted = r(f"{TMB}(y ~ x + (1 | a), d, weights = k, REML = TRUE)")
    assert repeated.judge(counted).fit.verdict == "global"
    weighted = pvc.certify(r(f"fit <- {TMB}(y ~ x + (1 | a), d, weights = w)"))
    lmer = r("lme4::lmer(y ~ x + (1 | a), d, weights = w, REML = FALSE)")
    assert weighted.judge(lmer).fit.verdict == weighted.fit.verdict == "global"
    constant = r("-2 * logLik(fit)")[0] - weighted.fit.criterion
    assert f"add {constant:.6f}" in weighted.notes[0]


@pytest.mark.parametrize(
    ("release", "name", "power"),
    [("NULL", "betad", 1), ("'1.1.9'", "betad", 2), ("'1.1.10'", "betadisp", 2)],
)
def test_the_dispersion_is_read_as_the_fits_release_meant_it(release, name, power):
    """The fit's parameters are rewritten as other releases of glmmTMB store them."""
    fit = r(f"""
        fit <- {TMB}(I(5 * y) ~ x + (1 | a), d, se = FALSE)
        variance <- sigma(fit)^2
        fit$modelInfo$packageVersion <- {release}
        for (key in c("par", "parfull")) {{
          place <- grep("^betad", names(fit$fit[[key]]))
          fit$fit[[key]][place] <- log(variance) / {power}
          names(fit$fit[[key]])[place] <- "{name}"
        }}
        fit""")
    judged = pvc.certify(fit).fit
    assert judged.verdict == "global"
    assert judged.estimates.residual_variance == pytest.approx(r("variance")[0])


@pytest.mark.parametrize(
    ("call", "edit", "criterion"),
    [
        (
            f"{LME}(y ~ x, d, ~ 1 | a)",
            "coefficients$fixed <- coefficients$fixed + c(0, 5); "
            "fitted <- fitted + 5 * d$x; residuals <- residuals - 5 * d$x",
            "logLik",
        ),
        (f"{TMB}(y ~ x + (1 | a), d)", "fit$par[[2]] <- 5", "fit$objective"),
    ],
)
def test_own_effects_are_judged_and_own_likelihood_is_checked(call, edit, criterion):
    r(f"fit <- {call}")
    judged = pvc.certify(r(f"within.list(fit, {{{edit}}})")).fit
    assert judged.verdict == "suboptimal"
    assert judged.effects_gap == pytest.approx(judged.gap, abs=1e-4)
    with pytest.raises(ModelMismatchError, match="reports the criterion"):
        pvc.certify(r(f"fit${criterion} <- fit${criterion} + 0.001; fit"))


def test_data_that_lme_did_not_keep_must_be_unchanged():
    fit = r(f"own <- d; {LME}(y ~ x, own, ~ 1 | a, keep.data = FALSE)")
    for change in ("x <- rev(x)", "x <- x - 11", "y <- rev(y)"):
        r(f"own <- within(d, {change})")
        with pytest.raises(ModelMismatchError):
            pvc.certify(fit)
    r("own <- d[-1, ]")
    with pytest.raises(ModelMismatchError):
        pvc.certify(fit)
    r("rm(own)")
    with pytest.raises(DataError, match=r"keep\.data = TRUE"):
        pvc.certify(fit)


def test_a_function_that_lme_called_must_be_unchanged():
    fit = r(f"centre <- function(x) x - 1; {LME}(y ~ centre(x), d, ~ 1 | a)")
    assert pvc.certify(fit).fit.verdict == "global"
    r("centre <- function(x) x - 2")
    with pytest.raises(ModelMismatchError):
        pvc.certify(fit)


@pytest.mark.parametrize("contrasts", ["contr.sum", "contr.helmert"])
@pytest.mark.parametrize("predictor", ["as.character(f)", "I(z > 2)"])
def test_lmes_contrasts_of_text_and_logicals_are_found_again(predictor, contrasts):
    fit = r(f"""before <- options(contrasts = c("{contrasts}", "contr.poly"))
        fit <- {LME}(y ~ {predictor}, d, ~ 1 | a)
        options(before)
        fit""")
    judged = pvc.certify(fit).fit
    assert judged.verdict == "global"
    assert judged.criterion == pytest.approx(r("-2 * logLik(fit)")[0], abs=1e-7)


# Calls that are stopped early, and the same call left open for the advice.
STOPPED = [
    *(
        (
            f"{LME}(y ~ x, d, list({random}), control = lme_stop)",
            f"{LME}(y ~ x, d, ",
        )
        for random in (
            "a = ~ x",
            "a = nlme::pdSymm(~ z)",  # these two optima are singular
            "a = nlme::pdNatural(~ z)",
            "a = nlme::pdDiag(~ x), b = ~ 1",
        )
    ),
    *(
        (f"{TMB}({model}, control = tmb_stop())", f"{TMB}({model}, ")
        for model in ("y ~ x + (1 | c) + (x | a), d", "y ~ x + (z | a), d, REML = TRUE")
    ),
    (
        "afex::mixed(y ~ f + (x | a), d, method = 'LRT', progress = FALSE, "
        "control = lme4::lmerControl(optCtrl = list(maxeval = 3)))",
        "afex::mixed(y ~ f + (x | a), d, method = 'LRT', progress = FALSE, ",
    ),
]


@pytest.mark.parametrize(("stopped", "again"), STOPPED)
def test_the_printed_start_reaches_the_optimum_in_that_program(stopped, again):
    certificate = pvc.certify(r(f"fit <- {stopped}"))
    assert certificate.fit.verdict == "suboptimal"
    assert certificate.singular == ("z" in stopped)
    assert bool(certificate.fit.warnings) == (certificate.fit.program != "nlme")
    mended = r(f"{again}{advised_arguments(certificate)})")
    assert certificate.judge(mended).fit.verdict == "global"


def test_a_likelihood_that_glmmtmb_cannot_compute_is_not_compared():
    start = "list(theta = log(2e7))"
    certificate = pvc.certify(r(f"{TMB}(I(1e7 * y) ~ x + (1 | a), d, se = FALSE, start = {start})"))
    assert certificate.fit.verdict != "undecided"
    assert "not compared" in certificate.notes[0]


def test_no_start_is_offered_where_the_program_cannot_hold_it():
    certificate = pvc.certify(r(f"{LME}(y ~ x, d, ~ I(k + 1e5) | a, control = lme_stop)"))
    assert (certificate.fit.verdict, certificate.fit.start) == ("suboptimal", None)
    assert "No start is offered" in " ".join(repr(certificate).split())


def test_lme4s_refit_says_what_to_do_with_another_programs_fit():
    fit = r(f"{LME}(y ~ x, d, ~ 1 | a)")
    with pytest.raises(UnsupportedModelError, match=r"fit of nlme.*refit_global"):
        lme4.refit(fit, pvc.certify(fit))


def test_of_afex_the_full_model_is_judged():
    options = "method = 'LRT', type = 2, expand_re = TRUE, progress = FALSE"
    certificate = pvc.certify(r(f"fit <- afex::mixed(y ~ f * x + (x || a), d, {options})"))
    assert (certificate.fit.verdict, certificate.fit.program) == ("global", "afex")
    assert certificate.fit.criterion == pytest.approx(r("-2 * summary(fit)$logLik")[0])
    restricted = r("afex::mixed(y ~ x + (1 | a), d, method = 'LRT', progress = FALSE)[[3]]")
    for each in (certificate, pvc.certify(restricted)["x"]):
        assert str(pvc.verify(each, table())).startswith(NOT_REBUILT)


@pytest.mark.parametrize(
    ("call", "finding"),
    [
        ("afex::mixed(gappy ~ x + (0 + scale(z) | a), d, progress = FALSE)", NOT_REBUILT),
        (f"{TMB}(gappy ~ poly(x, 2) + (1 | a), d, se = FALSE)", REBUILT),
        (f"{LME}(y ~ x, d, ~ 1 | factor(k))", REBUILT),
    ],
)
def test_computed_columns_are_never_rejected(call, finding):
    assert str(pvc.verify(pvc.certify(r(call)), table())).startswith(finding)


PLAIN = "y ~ x + (1 | a), d, se = FALSE"
OTHER_MODELS = {
    f"{LME}(y ~ x, d, ~ 1 | a, correlation = nlme::corAR1())": "correlation structure corAR1",
    f"{LME}(y ~ x, d, ~ 1 | a, weights = nlme::varIdent(form = ~ 1 | f))": "function varIdent",
    f"{LME}(y ~ x, d, ~ 1 | a, weights = nlme::varExp(fixed = 0.1))": "function varExp",
    f"{LME}(y ~ x, d, list(a = nlme::pdIdent(~ 0 + b)))": "structure pdIdent",
    f"{LME}(y ~ x, d, list(a = nlme::pdCompSymm(~ 0 + b)))": "structure pdCompSymm",
    f"{LME}(y ~ x, d, ~ 1 | a, control = list(sigma = 1))": "fixed sigma",
    "nlme::gls(y ~ x, d)": "without random terms",
    "MASS::glmmPQL(k ~ x, ~ 1 | a, poisson, d, verbose = FALSE)": "quasi-likelihood",
    f"{TMB}({PLAIN}, dispformula = ~ f)": "dispersion formula ~f",
    f"{TMB}({PLAIN}, dispformula = ~ 0)": "dispersion formula ~0",
    f"{TMB}({PLAIN}, ziformula = ~ 1)": "zero-inflation",
    f"{TMB}({PLAIN}, weights = z)": "log-density",
    f"{TMB}({PLAIN}, map = list(theta = factor(NA)))": r"map= \(theta\)",
    f"{TMB}({PLAIN}, control = glmmTMB::glmmTMBControl(optArgs = list(lower = 1)))": "bounds",
    f"held <- glmmTMB::glmmTMBControl(optArgs = list(lower = 1)); {TMB}({PLAIN}, control = held)": (
        "bounds"
    ),
    f"{TMB}(k ~ x + (1 | a), d, poisson, se = FALSE)": "family poisson",
    f"{TMB}(z ~ x + (1 | a), d, gaussian('log'), se = FALSE)": "log link",
    f"{TMB}(y ~ x + cs(0 + b | a), d, se = FALSE)": r"structure cs\(0 \+ b \| a\)",
    f"{TMB}(y ~ x + ar1(0 + b | a), d, se = FALSE)": "structure ar1",
    "metafor::rma(y, z, data = d[1:9, ])": "known sampling variances",
}


@pytest.mark.parametrize(("call", "feature"), OTHER_MODELS.items())
def test_another_model_is_refused_with_its_feature(call, feature):
    with pytest.raises(UnsupportedModelError, match=feature) as refusal:
        pvc.certify(r(call))
    assert "only linear mixed models" not in str(refusal.value)


def test_glmmtmbs_collinear_columns_must_be_dropped():
    def fit(check):
        control = f"glmmTMB::glmmTMBControl(rank_check = '{check}')"
        return r(f"{TMB}(y ~ x + I(2 * x) + (1 | a), d, se = FALSE, control = {control})")

    with pytest.raises(DataError, match="rank_check"):
        pvc.certify(fit("skip"))
    assert str(pvc.verify(pvc.certify(fit("adjust")), table())).startswith(REBUILT)


def test_a_start_for_glmmtmb_needs_a_place_for_each_dropped_column():
    call = f"{TMB}(y ~ x + I(2 * x) + z + (1 | a), d, se = FALSE, "
    control = "control = glmmTMB::glmmTMBControl(rank_check = 'adjust'"
    certificate = pvc.certify(r(f"fit <- {call}{control}, optCtrl = list(iter.max = 2)))"))
    assert "insert a 0 in the place of each dropped" in " ".join(repr(certificate).split())
    r(f"{advised_arguments(certificate)}; start$beta <- append(start$beta, 0, 2)")
    assert certificate.judge(r(f"{call}{control}), start = start)")).fit.verdict == "global"


def test_an_audit_reads_their_saved_fits(tmp_path):
    fits = f"""list(
        a = {LME}(y ~ poly(x, 2), d, ~ 1 | a),
        b = {TMB}(y ~ x + (1 | a), d, control = tmb_stop()),
        c = {LME}(y ~ x, d, ~ 1 | a, correlation = nlme::corAR1()),
        d = afex::mixed(y ~ f + (1 | a), d, method = "LRT", progress = FALSE))"""
    path = session.start().StrSexpVector([str(tmp_path / "fits.rds")])
    r(f"local(saveRDS({fits}, path), list2env(mget(c('d', 'path', 'tmb_stop'))))", path=path)
    assert {row.object: row.verdict or row.status for row in pvc.audit(tmp_path).rows} == {
        "a": "global",
        "b": "suboptimal",
        "c": "unsupported",
        "d$full_model": "global",
        "d$restricted_models$f": "global",
    }


# lme4 2.x's diag(), built with the modular functions as that release builds it.
DIAGONAL = """
parts <- lme4::lFormula(y ~ x + ({effects} | a) + (1 | c), d)
count <- length(parts$reTrms$cnms$a)
places <- c(rep(seq_len(count), 12), rep(count + 1L, 9))
parts$reTrms[c("Lind", "theta", "lower")] <- list(places, rep(1, count + 1), rep(0, count + 1))
parts$reTrms$Lambdat <- Matrix::sparseMatrix(seq_along(places), seq_along(places), x = 1)
criterion <- do.call(lme4::mkLmerDevfun, parts)
optimum <- lme4::optimizeLmer(criterion, control = list(maxeval = 5))
fit <- lme4::mkMerMod(environment(criterion), optimum, parts$reTrms, parts$fr)
attr(fit@frame, "formula") <- y ~ x + diag({effects} | a) + (1 | c)
attr(fit, "reCovs") <- list(
  structure(list(), class = "Covariance.diag", hom = {hom}),
  structure(list(), class = "Covariance.us")
)
fit
"""


def in_r(function, *arguments):
    return session.call(function, *arguments, failure=function).value


def test_a_diag_fit_has_the_curvature_that_lmertest_finds_for_scalar_terms():
    fit = r(DIAGONAL.format(effects="x", hom="FALSE").replace("maxeval = 5", "maxeval = 1000"))
    steps = in_r("even_directions", fit)
    found = in_r("variation_of_estimates", fit, steps, r("0.02"))
    ours = r("steps %*% found$covariance %*% t(steps)", steps=steps, found=found)
    theirs = r("lmerTest::lmer(y ~ x + (x || a) + (1 | c), d)@vcov_varpar")
    assert list(ours) == pytest.approx(list(theirs), rel=1e-2, abs=1e-5)


def test_adding_lmertests_tests_keeps_the_covariance_structures():
    fit = r("""fit <- lme4::lmer(y ~ x + (1 | c), d)
        attr(fit, "reCovs") <- list(structure(list(), class = "Covariance.us"))
        fit""")
    assert r('length(attr(fit, "reCovs"))', fit=in_r("with_lmer_tests", fit))[0] == 1


def test_lme4s_diag_is_a_scalar_term_for_each_column():
    certificate = pvc.certify(r(DIAGONAL.format(effects="x", hom="FALSE")))
    assert certificate.formula == "y ~ x + (1 | a) + (0 + x | a) + (1 | c)"
    assert list(certificate.optimum.variances) == ["a", "a.1", "c"]
    assert certificate.fit.verdict == "suboptimal"
    assert certificate.judge(r("lme4::lmer(y ~ x + (x || a) + (1 | c), d)")).fit.verdict == "global"
    at_start = r(f"criterion(c{certificate.fit.start})")[0]
    assert at_start == pytest.approx(certificate.criterion.upper, abs=1e-6)
    assert str(pvc.verify(certificate, table())).startswith(REBUILT)
    of_factor = unproved(r(DIAGONAL.format(effects="f", hom="FALSE")))
    assert str(pvc.verify(of_factor, table())).startswith(NOT_REBUILT)
    with pytest.raises(UnsupportedModelError, match="homogeneous diag"):
        pvc.certify(r(DIAGONAL.format(effects="x", hom="TRUE")))
