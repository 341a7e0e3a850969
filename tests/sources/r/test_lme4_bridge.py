"""Taking real lme4 fits apart, and refitting them. The yardstick is a dense likelihood."""

import gc

import numpy as np
import pytest
from r_scope import r_scope

from pyvarcomp import certify_summary, lme4
from pyvarcomp.errors import DataError, ModelMismatchError, UnsupportedModelError
from pyvarcomp.sources.r import session
from pyvarcomp.sources.r.lmer_fit import at_theta
from pyvarcomp.sources.r.parts import design_from_parts
from soak.reference import Dense

pytestmark = pytest.mark.r

TABLE = """
set.seed(7)
d <- data.frame(
  g = factor(sample(letters[1:6], 72, TRUE)), h = factor(sample(9, 72, TRUE)),
  f = gl(3, 1, 72), x = sample(0:3, 72, TRUE), z = rnorm(72), w = runif(72, 0.5, 2), o = rnorm(72)
)
d$y <- d$x * rnorm(6)[d$g] + 2 * rnorm(6)[d$g] + rnorm(9)[d$h] + d$z + rnorm(72)
d$twice <- 2 * d$z
gaps <- d
gaps$z[c(3, 40)] <- NA
lmer <- lme4::lmer
"""


@pytest.fixture(scope="module")
def r():
    return r_scope(TABLE)


FITS = {
    "intercept": "lmer(y ~ x + (1|g), d)",
    "ml": "lmer(y ~ x + (1|g), d, REML = FALSE)",
    "no fixed effect": "lmer(y ~ 0 + (1|g), d)",
    "slope with zeros": "lmer(y ~ z + (0 + x|g), d)",
    "block with zeros": "lmer(y ~ z + (x|g), d)",
    "block without zeros": "lmer(y ~ x + (z|g) + (1|h), d)",
    "factor slopes": "lmer(y ~ z + (0 + f|g), d)",
    "reordered terms on one factor": "lmer(y ~ z + (x||g) + (1|h), d)",
    "nested": "lmer(y ~ z + (1|g/f) + (0 + z|g:f), d)",
    "weights": "lmer(y ~ x + (1|g), d, weights = w)",
    "two offsets": "lmer(y ~ x + offset(z) + (1|g), d, offset = o)",
    "subset": "lmer(y ~ x + (1|g), d, subset = g != 'b')",
    "na.exclude": "lmer(y ~ z + (1|g), gaps, weights = w, na.action = na.exclude)",
    "dropped column": "lmer(y ~ z + twice + x + (1|g), d)",
    "contrasts": "lmer(y ~ f + ordered(x) + (1|g), d, contrasts = list(f = 'contr.sum'))",
    "refitML": "lme4::refitML(lmer(y ~ x + (1|g), d))",
    "lmerTest": "lmerTest::lmer(y ~ z + (x|g), d, weights = w)",
    "data gone": "local({ e <- d; fit <- lmer(y ~ x + (1|g), e); rm(e); fit })",
    "reloaded": "file <- tempfile(); saveRDS(lmer(y ~ z + (x|g), d), file); readRDS(file)",
}


@pytest.mark.parametrize("code", FITS.values(), ids=FITS)
def test_the_design_is_the_model_that_lme4_fitted(r, code):
    fit = r(code)
    design, estimates = lme4.extract(fit)
    assert Dense(design).at_theta(estimates.theta) == pytest.approx(
        estimates.reported_criterion, abs=1e-7
    )
    assert [term.name for term in design.terms] == list(r("names(lme4::VarCorr(fit))", fit=fit))
    assert design.fixed_names == tuple(r("as.character(names(lme4::fixef(fit)))"))


@pytest.mark.parametrize("code", FITS.values(), ids=FITS)
def test_a_refit_is_at_the_given_theta_and_leaves_the_fit_alone(r, code):
    fit = r(code)
    state = """serialize(list(fit@theta, fit@beta, fit@u, deparse(fit@call), fit@devcomp,
        class(fit), mget(c("theta", "Lambdat", "Zt", "X", "delb", "delu", "RZX"), fit@pp@.xData),
        mget(c("y", "mu", "wtres", "weights", "offset"), fit@resp@.xData)), NULL)"""
    r(f"before <- {state}; NULL", fit=fit)
    theta = tuple(1.5 * entry + 0.1 for entry in lme4.extract(fit)[1].theta)
    moved = at_theta(fit, theta)
    assert moved.theta == theta
    assert moved.criterion == pytest.approx(Dense(lme4.extract(fit)[0]).at_theta(theta), abs=1e-7)
    assert r("identical(class(moved), class(fit))", moved=moved.r_object)[0]
    assert r(f"identical(before, {state})")[0]


def test_doubles_arrive_exactly_and_outlive_the_fit(r):
    design, _ = lme4.extract(r("lmer(y ~ z + (0 + z|g), d, weights = w, offset = o)"))
    gc.collect()
    r("gc(); junk <- replicate(500, runif(72), simplify = FALSE); NULL")
    for name, values in {
        "y": design.response,
        "w": design.weights,
        "o": design.offset,
        "z": design.fixed[:, 1],
    }.items():
        assert values.tolist() == list(r(f"d${name}"))
        assert not values.flags.writeable
    assert design.terms[0].values[:, 0].tolist() == list(r("d$z"))


def test_trivial_weights_and_offsets_are_none(r):
    design, _ = lme4.extract(r("lmer(y ~ x + (1|g), d, weights = w^0, offset = 0 * o)"))
    assert (design.weights, design.offset, design.weights_name) == (None, None, None)
    assert design.notes == ()


def test_the_design_says_what_was_left_out(r):
    fit = r("lmer(y ~ z + twice + (1|g), gaps, weights = w, subset = 1:60)")
    design, _ = lme4.extract(fit)
    assert design.formula == "y ~ z + twice + (1 | g)"
    assert design.weights_name == "w"
    assert design.notes == (
        "Only the rows that the fit's subset= chose are used.",
        "2 of 60 rows were dropped for missing values.",
        "lme4 dropped 1 collinear fixed-effect column: twice.",
    )


def test_raw_bytes_give_the_same_design(r):
    def as_bytes(part):
        if part.typeof.name == "RAWSXP":
            return bytearray(part)
        if part.typeof.name != "VECSXP":
            return session.to_python(part)
        items = [as_bytes(item) for item in part]
        return dict(zip(part.names, items, strict=True)) if part.names else items

    fit = r("lmer(y ~ z + (x|g) + (1|h), gaps, weights = w, offset = o)")
    raw = session.call("mermod_parts", fit, True, failure="").value
    design, estimates = design_from_parts(as_bytes(raw))
    expected, expected_estimates = lme4.extract(fit)
    assert estimates == expected_estimates
    assert design.notes == expected.notes
    assert Dense(design).at_theta(estimates.theta) == Dense(expected).at_theta(estimates.theta)


STRUCTURED = """
fit <- lmer(y ~ z + (x|g), d)
attr(fit, "reCovs") <- list(structure(list(), class = "Covariance.ar1"))
fit
"""
NLMER = """lme4::nlmer(circumference ~ SSlogis(age, Asym, xmid, scal) ~ Asym | Tree, Orange,
    start = c(Asym = 200, xmid = 725, scal = 350), nAGQ = 0)"""
SHUFFLED_Z = "fit <- lmer(y ~ x + (1|g), d); fit@flist$g <- rev(fit@flist$g); fit"


@pytest.mark.parametrize(
    ("code", "error", "cause"),
    [
        ("lme4::glmer(x ~ (1|g), d, poisson, nAGQ = 0)", UnsupportedModelError, "a glmer fit"),
        (NLMER, UnsupportedModelError, "an nlmer fit"),
        ("lm(y ~ x, d)", UnsupportedModelError, "class 'lm'"),
        ("quote(stop('evaluated'))", UnsupportedModelError, "class 'call'"),
        (STRUCTURED, UnsupportedModelError, r"on 'g' has the covariance structure ar1\(\)"),
        (SHUFFLED_Z, UnsupportedModelError, "does not follow its grouping factors"),
        ("lmer(y ~ z + (1|g), d, weights = x)", DataError, "weights are zero or negative"),
    ],
    ids=["glmer", "nlmer", "lm", "call", "structured", "foreign Z", "zero weights"],
)
def test_other_models_are_refused_by_name(r, code, error, cause):
    with pytest.raises(error, match=cause):
        lme4.extract(r(code))


def test_lme4s_own_refit_is_read_rightly_or_refused(r):
    fit = r("lme4::refit(lmer(y ~ x + z + (1|g), d), rev(d$y))")
    if r("fit@devcomp$dims[['REML']] == 3", fit=fit)[0]:
        design, estimates = lme4.extract(fit)
        assert Dense(design).at_theta(estimates.theta) == pytest.approx(
            estimates.reported_criterion
        )
    else:
        with pytest.raises(ModelMismatchError, match=r"refit\(\)"):
            lme4.extract(fit)


@pytest.mark.parametrize("package", ["lme4", "lmerTest"])
def test_a_refit_serves_lme4s_methods_without_the_data(r, package):
    make = f"local({{ e <- d; fit <- {package}::lmer(y ~ x + z + (1|g), e, weights = w, %s); %s }})"
    best = r(make % ("", "fit"))
    stuck = r(make % ("start = 9, control = lme4::lmerControl(optimizer = NULL)", "rm(e); fit"))
    moved = lme4.refit(stuck, lme4.certify(stuck))
    for method in (
        "coef(summary(%s))",
        "as.matrix(anova(%s))",
        "predict(%s)",
        "predict(%s, d[1:5, ])",
        "unlist(lme4::ranef(%s))",
        "logLik(lme4::refitML(%s))",
    ):
        found = np.asarray(r(method % "moved", moved=moved.r_object))
        assert found == pytest.approx(np.asarray(r(method % "best", best=best)), rel=1e-5)


def test_the_call_of_a_refit_starts_at_its_theta(r):
    fit = r("lmer(y ~ z + (x|g), d)")
    moved = at_theta(fit, (1 / 3, -0.2, 0.0))
    assert tuple(r("eval(moved@call$start)", moved=moved.r_object)) == (1 / 3, -0.2, 0.0)


def test_ranova_still_works_on_an_lmertest_refit(r):
    fit = r("lmerTest::lmer(y ~ z + (1|g) + (1|h), d)")
    moved = lme4.refit(fit, lme4.certify(fit))
    found = list(r("lmerTest::ranova(moved)$logLik", moved=moved.r_object))
    assert found == pytest.approx(list(r("lmerTest::ranova(fit)$logLik", fit=fit)))


def test_a_refit_with_an_uncentred_slope_is_an_ordinary_fit_and_warns(r):
    fit = r("""years <- transform(lme4::sleepstudy, year = 2000 + Days)
        suppressWarnings(lmerTest::lmer(Reaction ~ year + (year | Subject), years))""")
    certificate = lme4.certify(fit)
    with pytest.warns(UserWarning, match="Centre 'year', by subtracting 2004.5") as caught:
        moved = lme4.refit(fit, certificate)
    assert moved.warnings == tuple(str(each.message) for each in caught)
    assert list(r("coef(summary(m))[, 'df']", m=moved.r_object)) == pytest.approx([17, 17], 1e-4)
    again = r("lme4::REMLcrit(suppressWarnings(update(m)))", m=moved.r_object)[0]
    assert again == pytest.approx(certificate.criterion.upper, abs=1e-6)
    assert len(r("update(m, . ~ year + (1 | Subject))@theta", m=moved.r_object)) == 1
    with pytest.warns(UserWarning) as caught:
        lme4.refit(fit, lme4.certify(fit, time_limit=0))
    assert "not proved to be the optimum" in str(caught[-1].message)


def test_refit_refuses_the_wrong_certificate(r):
    fit = r(FITS["intercept"])
    with pytest.raises(ModelMismatchError, match="another model"):
        lme4.refit(fit, lme4.certify(r(FITS["ml"])))
    with pytest.raises(ModelMismatchError, match="1 covariance parameter"):
        lme4.refit(fit, lme4.certify(r(FITS["block with zeros"])))
    with pytest.raises(DataError, match="not negative"):
        at_theta(fit, (-1.0,))
    with pytest.raises(DataError, match="no optimum"):
        lme4.refit(fit, certify_summary([2, 2], [0, 1], within_ss=0))
    with pytest.raises(DataError, match="result of certify"):
        lme4.refit(fit, (1.0,))
    with pytest.raises(UnsupportedModelError, match="not an lme4 fit"):
        lme4.refit("y ~ (1|g)", lme4.certify(fit))
