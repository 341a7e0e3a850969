test_that("all of allFit's optimisers get a verdict", {
  skip_if_not_installed("optimx")
  skip_if_not_installed("dfoptim")
  fit <- lme4::lmer(response ~ dose + (1 | clinic), clinics)
  fits <- suppressMessages(lme4::allFit(fit, verbose = FALSE))
  rows <- as.data.frame(certify(fits))
  expect_identical(rows$name, names(fits))
  expect_identical(rows$verdict, rep("suboptimal", 7L))
})

test_that("a list may hold several models, and failures", {
  found <- certify(list(
    stuck = fit_clinics(), fit_clinics(start = 0.2),
    ml = fit_clinics(REML = FALSE, start = 0.2), broken = simpleError("no fit")
  ))
  expect_named(found, c("stuck", "2", "ml", "broken"))
  expect_identical(found$stuck, certify(fit_clinics()))
  rows <- glance(found)
  expect_identical(rows$verdict, c("suboptimal", "global", "global", NA))
  expect_identical(rows$reml, c(TRUE, TRUE, FALSE, NA))
  expect_identical(tidy(found)$name, rep(c("stuck", "2", "ml"), each = 4L))
  expect_named(summary(found), c("stuck", "2", "ml"))
  expect_output(print(found), "1 failed to fit, 2 global, 1 suboptimal")
})

test_that("an error names the element that caused it", {
  fit <- fit_clinics()
  expect_error(
    certify(list(a = fit, plain = lm(response ~ dose, clinics))),
    "^element 2 \\('plain'\\) of the list: this is an R object of class 'lm'",
    class = "UnsupportedModelError"
  )
  # Only the core finds this fault, and the fits are not proved in their order.
  weightless <- suppressWarnings(suppressMessages(lme4::lmer(
    clinics_model, clinics,
    weights = c(0, rep(1, 33)), control = lme4::lmerControl(optimizer = NULL)
  )))
  expect_error(
    certify(list(weightless, b = fit)), "^element 1 of the list: .*weight",
    class = "DataError"
  )
  expect_error(certify(list(fit), tolerance = -1), "^tolerance")
})

test_that("fits of one model share one proof", {
  core_answer()
  proofs <- reticulate::r_to_py(list())
  options <- as_options("auto", 1e-4, 120)
  certify_fit(fit_clinics(), proofs, options)
  certify_fit(fit_clinics(start = 0.2), proofs, options)
  expect_identical(reticulate::py_len(proofs), 1L)
})

test_that("other data with the same criterion are another model", {
  found <- certify(lapply(c(1, -1), function(sign) {
    data <- transform(clinics, response = sign * response)
    lme4::lmer(response ~ dose + (1 | clinic), data)
  }))
  expect_output(print(found), "2 (REML)", fixed = TRUE)
})
