expect_refusal <- function(code, class, pattern) {
  error <- testthat::expect_error(code, pattern, class = class)
  testthat::expect_s3_class(error, "PyvarcompError")
  testthat::expect_null(conditionCall(error))
  testthat::expect_false(grepl("Traceback", conditionMessage(error)))
}

test_that("what is no lmer fit is refused", {
  binomial_fit <- lme4::glmer(
    cbind(incidence, size - incidence) ~ (1 | herd), lme4::cbpp, binomial
  )
  kind <- "UnsupportedModelError"
  expect_refusal(certify(binomial_fit), kind, "glmer")
  expect_refusal(certify(lm(response ~ dose, clinics)), kind, "class 'lm'")
  expect_refusal(certify("y ~ (1 | g)", clinics), kind, "without quotes")
  expect_refusal(certify(list(fit_clinics(), 1)), kind, "class 'numeric'")
  expect_refusal(certify(list()), "DataError", "no fit")
  expect_refusal(likelihood_roots(1), "CertificateError", "not a certificate")
})

test_that("a subclass with an objective of its own is not refitted", {
  fit <- fit_clinics()
  certificate <- certify(fit)
  attr(fit, "class") <- structure("blmerMod", package = "blme")
  kind <- "UnsupportedModelError"
  expect_refusal(certify(fit), kind, "class 'blmerMod'")
  expect_refusal(judge(certificate, fit), kind, "class 'blmerMod'")
  expect_refusal(refit_global(fit, certificate), kind, "class 'blmerMod'")
})

test_that("bad formulas and data are refused with their cause", {
  refused <- function(formula, class, pattern, data = clinics) {
    expect_refusal(certify(formula, data), class, pattern)
  }
  refused(response ~ dos + (1 | clinic), "FormulaError", "mean 'dose'")
  refused(response ~ dose, "FormulaError", "random effects")
  refused(clinic ~ dose + (1 | clinic), "DataError", "numeric")
  refused(I(response / 0) ~ (1 | clinic), "DataError", "infinite")
  refused(clinics_model, "DataError", "one group", clinics[1:7, ])
  expect_refusal(
    certify(clinics_model, clinics, weights = 0 * dose), "DataError", "positive"
  )
})

test_that("bad options are refused, NA among them", {
  fit <- fit_clinics()
  expect_refusal(certify(fit, tolerance = NA), "DataError", "tolerance")
  expect_refusal(certify(fit, time_limit = 1:2), "DataError", "time_limit")
  expect_refusal(certify(fit, method = "guess"), "DataError", "method")
  expect_refusal(certify(fit, REML = FALSE), "DataError", "'REML'")
  expect_refusal(certify(list(fit), limit = 1), "DataError", "'limit'")
  expect_refusal(certify(clinics_model, clinics, NA), "DataError", "REML")
  expect_refusal(
    certify(clinics_model, clinics, variances = 1), "DataError", "named"
  )
})

test_that("impossible summaries are refused", {
  expect_refusal(ml_degree(c(3L, NA)), "DataError", "whole number")
  expect_refusal(certify_summary(3, 1, 2), "DataError", "two groups")
  expect_refusal(certify_summary(3:4, 1, 2), "DataError", "2 sizes but 1")
  expect_refusal(certify_summary(3:4, c("1", NA), 2), "DataError", "finite")
  expect_refusal(certify_summary(3:4, 1:2, -2), "DataError", "negative")
})

test_that("a fault in the core is a classed error too", {
  expect_refusal(call_core("roots", document = 1), "InternalError", "core")
})

test_that("the core is never installed by bare name", {
  expect_refusal(install_pyvarcomp("pyvarcomp==0.1"), "DataError", "git URL")
  expect_refusal(core_requirement("no-such-folder"), "DataError", "neither")
  expect_identical(
    core_requirement("git@example.invalid:lab/core.git"),
    "git+ssh://git@example.invalid/lab/core.git"
  )
  expect_identical(
    core_requirement("git+file:///my repo"),
    "git+file:///my%20repo"
  )
})
