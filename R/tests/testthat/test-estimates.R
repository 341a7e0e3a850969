test_that("fixef, coef and VarCorr give what they give for the mended fit", {
  models <- c(
    Reaction ~ Days + (Days | Subject), Reaction ~ Days + (Days || Subject),
    Reaction ~ 0 + (1 | Subject)
  )
  fits <- suppressWarnings(c(
    lapply(models, lme4::lmer, lme4::sleepstudy), fit_clinics(),
    lme4::lmer(circumference ~ age + (age | Tree), datasets::Orange),
    lme4::lmer(strength ~ (1 | batch / cask), lme4::Pastes)
  ))
  for (fit in fits) {
    certificate <- certify(fit)
    expect_silent(mended <- refit_global(fit, certificate))
    expect_equal(c(fixef(certificate), end = 0), c(fixef(mended), end = 0))
    expect_identical(coef(certificate), fixef(certificate))
    ours <- VarCorr(certificate)
    expect_equal(as.data.frame(ours), as.data.frame(VarCorr(mended)))
    expect_identical(capture.output(ours), capture.output(VarCorr(mended)))
  }
})

test_that("estimates that are unproved, or do not exist, say so", {
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_warning(fixef(certify(fit, time_limit = 0)), "not proved")
  unbounded <- certify_summary(c(2, 2), c(0, 1), within_ss = 0)
  expect_error(VarCorr(unbounded), "no optimum", class = "DataError")
})

test_that("confint has a row for each piece, with ends where lme4 says", {
  certificate <- certify(fit_clinics())
  criterion <- lme4::lmer(clinics_model, clinics, devFunOnly = TRUE)
  for (case in list(c(0.95, 1), c(0.999, 2))) {
    set <- confint(certificate, level = case[[1L]])
    expect_true(is.numeric(set))
    expect_equal(dim(set), c(case[[2L]], 2))
    expect_identical(set[[1L, "lower"]], 0)
    rises <- vapply(sqrt(set[-1L]), criterion, 0) - certificate$criterion$upper
    expect_lt(max(abs(rises - qchisq(case[[1L]], 1))), 1e-6)
    icc <- confint(certificate, "icc", case[[1L]])
    expect_equal(unname(icc), unname(set / (1 + set)))
  }
})

test_that("confint says what it cannot give", {
  refused <- function(formula, pattern, ...) {
    certificate <- certify(formula, lme4::sleepstudy)
    expect_error(confint(certificate, ...), pattern, class = "PyvarcompError")
  }
  refused(Reaction ~ (Days || Subject), "one")
  refused(Reaction ~ (0 + Days | Subject), "no intraclass", "icc")
  refused(Reaction ~ (1 | Subject), "parm", "Subject")
  refused(Reaction ~ (1 | Subject), "level", level = 95)
})
