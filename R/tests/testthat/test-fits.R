test_that("the clinics fit is caught, and left as it was", {
  fit <- fit_clinics()
  before <- c(fit@theta, fit@pp$theta, fit@resp$mu, fit@pp$Lambdat@x) + 0
  certificate <- certify(fit)
  expect_identical(certificate$status, "proved")
  expect_identical(certificate$fit$verdict, "suboptimal")
  expect_equal(certificate$fit$gap, 8.9239, tolerance = 1e-4)
  expect_equal(certificate$fixed_effects[["dose"]], -0.47389, tolerance = 1e-4)
  refit_global(fit, certificate)
  expect_identical(
    c(fit@theta, fit@pp$theta, fit@resp$mu, fit@pp$Lambdat@x), before
  )
})

plots <- simulated_plots()
plots$holed <- replace(plots$x, c(3, 20), NA)
plots$twice <- 2 * plots$x
calls <- alist(
  ml = lmer(y ~ x + (1 | site), plots, REML = FALSE),
  weights = lmer(y ~ x + (1 | site), plots, weights = w),
  offsets = lmer(y ~ x + offset(base) + (1 | site), plots, offset = w / 2),
  subset = lmer(y ~ x + (1 | site), plots, subset = site != "b" & x > -1),
  na.exclude = lmer(
    y ~ holed + (1 | site), plots,
    weights = w, na.action = na.exclude
  ),
  ordered = lmer(y ~ grade + (1 | site), plots),
  sum_contrasts = lmer(
    y ~ kind + (1 | site), plots,
    contrasts = list(kind = "contr.sum")
  ),
  dropped_column = lmer(y ~ x + twice + (1 | site), plots),
  slope_only = lmer(y ~ x + (0 + base | site), plots)
)

for (name in names(calls)) {
  test_that(paste("a fit, and its formula, agree with lme4:", name), {
    call <- calls[[name]]
    call[[1L]] <- quote(lme4::lmer)
    certificate <- expect_agrees_with_lme4(suppressMessages(eval(call)))
    call[[1L]] <- quote(certify)
    expect_identical(without_fit(eval(call)), without_fit(certificate))
  })
}

test_that("dropped rows and columns are reported", {
  notes <- certify(y ~ holed + twice + (1 | site), plots)$notes
  expect_match(notes[[1L]], "2 of 68 rows were dropped")
  expect_match(notes[[2L]], "column: twice")
})

test_that("several terms and a correlated block are certified", {
  nested <- lme4::lmer(strength ~ (1 | batch / cask), lme4::Pastes)
  expect_named(
    expect_agrees_with_lme4(nested)$variances, c("cask:batch", "batch")
  )
  slopes <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_equal(
    unname(expect_agrees_with_lme4(slopes)$covariances),
    lme4::VarCorr(slopes)$Subject[1, 2],
    tolerance = 1e-3
  )
})

test_that("a fit whose data are gone is certified and mended", {
  fit_and_forget <- function() {
    secret <- clinics
    fit <- lme4::lmer(response ~ dose + (1 | clinic), secret)
    rm(secret)
    fit
  }
  fit <- fit_and_forget()
  expect_error(update(fit), "secret")
  expect_identical(certify(fit), certify(fit_clinics()))
  expect_global(refit_global(fit))
})

test_that("a fit reloaded by readRDS has the same certificate", {
  path <- tempfile()
  saveRDS(fit_clinics(), path)
  expect_identical(certify(readRDS(path)), certify(fit_clinics()))
  expect_global(refit_global(readRDS(path)))
})

test_that("lmerTest's fits keep their tests", {
  skip_if_not_installed("lmerTest")
  fit <- lmerTest::lmer(clinics_model, clinics)
  expect_identical(certify(fit)$fit$verdict, "suboptimal")
  expect_true("Pr(>|t|)" %in% colnames(coef(summary(refit_global(fit)))))
})

test_that("refit_global gives a working lmerMod at the optimum", {
  fit <- fit_clinics()
  certificate <- certify(fit)
  mended <- refit_global(fit)
  expect_s4_class(mended, "lmerMod")
  expect_equal(lme4::REMLcrit(mended), certificate$criterion$upper)
  table <- coef(summary(mended))
  expect_equal(table[, "Estimate"], certificate$fixed_effects)
  expect_equal(table[, "Std. Error"], certificate$standard_errors)
  expect_equal(anova(mended)$`F value`, table["dose", "t value"]^2)
  expect_equal(
    unname(predict(mended, data.frame(dose = 2), re.form = NA)),
    sum(c(1, 2) * certificate$fixed_effects)
  )
  expect_error(
    refit_global(fit_clinics(REML = FALSE), certificate),
    class = "ModelMismatchError"
  )
})

test_that("a proof that runs out of time is undecided, and says so", {
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  certificate <- certify(fit, time_limit = 0)
  expect_identical(certificate$status, "undecided")
  expect_lte(certificate$criterion$lower, lme4::REMLcrit(fit))
  expect_warning(refit_global(fit, certificate), "not proved")
  expect_failure(expect_global(certificate), "UNDECIDED")
})

test_that("method and tolerance reach the core", {
  fit <- fit_clinics()
  expect_identical(certify(fit, method = "balls")$method, "balls")
  expect_identical(certify(fit, tolerance = 10)$fit$verdict, "global")
})

test_that("expect_global passes only what is proved global", {
  expect_success(expect_global(fit_clinics(start = 0.2)))
  expect_failure(expect_global(fit_clinics()), "SUBOPTIMAL")
  expect_failure(expect_global(list(fit_clinics(start = 0.2), fit_clinics())))
  expect_error(expect_global(certify(clinics_model, clinics)), "no fit")
})

test_that("a long vector crosses in pieces, bit for bit", {
  for (values in list(matrix(1 / (1:21), 7), factor(c(1:9, 1:2)))) {
    crossed <- reticulate::py_to_r(as_buffer(values, piece = 4))
    expect_identical(crossed, as_bytes(values))
  }
})
