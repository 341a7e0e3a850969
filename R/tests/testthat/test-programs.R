# Debian 13 builds glmmTMB against an older TMB than it ships, and it warns.
suppressWarnings(requireNamespace("glmmTMB", quietly = TRUE))

stopped_lme <- list(niterEM = 0L, msMaxIter = 0L, opt = "optim")

test_that("fits of several programs get one proof, which says who is right", {
  skip_if_not_installed("glmmTMB")
  plots <- simulated_plots()
  found <- certify(list(
    lmer = lme4::lmer(y ~ x + kind + (1 | site), plots),
    lme = nlme::lme(y ~ kind + x, plots, ~ 1 | site, control = stopped_lme),
    tmb = glmmTMB::glmmTMB(y ~ kind + x + (1 | site), plots, REML = TRUE),
    ml = nlme::lme(y ~ x + kind, plots, ~ 1 | site, method = "ML")
  ))
  expect_identical(without_fit(found$lme), without_fit(found$lmer))
  expect_match(
    paste(capture.output(print(found)), collapse = " "),
    "3 fits of model 1. At the global optimum: lmer, tmb. Suboptimal: lme.",
    fixed = TRUE
  )
  expect_identical(found$ml$fit$verdict, "global")
})

test_that("an lme fit is mended, though its data are gone", {
  plots <- simulated_plots()
  fit <- nlme::lme(
    y ~ x, plots, ~ x | site,
    weights = ~w, subset = kind != "p", control = stopped_lme
  )
  rm(plots)
  certificate <- certify(fit)
  expect_identical(certificate$fit$verdict, "suboptimal")
  moved <- expect_silent(refit_global(fit, certificate))
  expect_s3_class(moved, "lme")
  criterion <- -2 * as.numeric(stats::logLik(moved))
  expect_equal(criterion, certificate$criterion$upper, tolerance = 1e-6)
  expect_equal(nlme::fixef(moved), certificate$fixed_effects, tolerance = 1e-4)
})

test_that("a glmmTMB fit is mended while its data last", {
  skip_if_not_installed("glmmTMB")
  plots <- simulated_plots()
  fit <- suppressWarnings(glmmTMB::glmmTMB(
    y ~ x + (1 | site), plots,
    control = glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 2L))
  ))
  expect_identical(certify(fit)$fit$verdict, "suboptimal")
  expect_global(suppressWarnings(refit_global(fit)))
  plots$y <- rev(plots$y)
  expect_error(
    suppressWarnings(refit_global(fit)), "data have changed",
    class = "ModelMismatchError"
  )
  rm(plots)
  expect_error(refit_global(fit), "Print certify", class = "DataError")
})

test_that("an lme fit is mended after its call's settings have changed", {
  plots <- simulated_plots()
  plots$text <- as.character(plots$grade)
  how <- "ML"
  before <- options(contrasts = c("contr.sum", "contr.poly"))
  fit <- nlme::lme(
    y ~ kind + text + factor(x > 0), plots, ~ 1 | site,
    method = how, control = stopped_lme
  )
  options(before)
  how <- "REML"
  expect_global(refit_global(fit))
})

test_that("a mended lme fit has the very weights of the first", {
  for (seed in 2:5) {
    plots <- simulated_plots()
    set.seed(seed)
    fit <- nlme::lme(
      y ~ x, plots[sample(nrow(plots)), ], ~ 1 | site,
      weights = nlme::varPower(form = ~w, fixed = 0.5), control = stopped_lme
    )
    expect_global(refit_global(fit))
  }
})

test_that("a glmmTMB fit with a dropped column is mended", {
  skip_if_not_installed("glmmTMB")
  plots <- simulated_plots()
  suppressMessages(suppressWarnings({
    fit <- glmmTMB::glmmTMB(
      y ~ x + I(2 * x) + base + (1 | site), plots,
      control = glmmTMB::glmmTMBControl(
        rank_check = "adjust", optCtrl = list(iter.max = 2L)
      )
    )
    moved <- refit_global(fit)
  }))
  expect_global(moved)
})

test_that("an afex fit is mended with its tests", {
  skip_if_not_installed("afex")
  fit <- suppressMessages(
    afex::mixed(response ~ dose + (1 | clinic), clinics, progress = FALSE)
  )
  expect_identical(certify(fit)$fit$verdict, "suboptimal")
  moved <- suppressMessages(refit_global(fit))
  expect_s3_class(moved, "mixed")
  expect_global(moved)
})

test_that("a refit keeps the order of the fit's own columns", {
  plots <- simulated_plots()
  fit <- function(model) suppressMessages(lme4::lmer(model, plots))
  proof <- certify(fit(y ~ x + (0 + base + x | site)))
  moved <- refit_global(fit(y ~ x + (0 + x + base | site)), proof)
  expect_identical(judge(proof, moved)$fit$verdict, "global")
})

test_that("another model in a list is named with its feature", {
  serial <- nlme::lme(
    response ~ dose, clinics, ~ 1 | clinic,
    correlation = nlme::corAR1()
  )
  expect_error(
    certify(list(fit_clinics(), serial = serial)),
    "^element 2 \\('serial'\\) of the list: .*corAR1",
    class = "UnsupportedModelError"
  )
})

test_that("the algebra takes another program's fit", {
  model <- response ~ dose + (1 | clinic)
  expect_identical(
    likelihood_roots(nlme::lme(response ~ dose, clinics, ~ 1 | clinic)),
    likelihood_roots(lme4::lmer(model, clinics))
  )
})
