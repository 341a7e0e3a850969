test_that("models that lmer refuses get their status", {
  each_own <- transform(clinics, id = seq_along(dose))
  expect_identical(certify(response ~ dose + (1 | id), each_own)$status, "flat")
  unbounded <- certify(dose ~ I(2 * dose) + (1 | clinic), clinics)
  expect_identical(unbounded$status, "unbounded")
  expect_identical(unbounded$criterion, list(lower = -Inf, upper = -Inf))
  expect_null(unbounded$variances)
  expect_identical(nrow(tidy(unbounded)), 0L)
})

test_that("variables are found where lmer finds them", {
  inside <- function() {
    y <- clinics$response
    g <- clinics$clinic
    half <- rep(0.5, length(y))
    certify(y ~ (1 | g), weights = half)
  }
  halved <- cbind(clinics, w = 0.5)
  expect_identical(
    inside()$criterion,
    certify(response ~ (1 | clinic), halved, weights = w)$criterion
  )
})

test_that("unusual names stay text", {
  odd <- c("gr\u00f6\u00dfe", "stop('run')")
  skip_if_not(l10n_info()[["UTF-8"]])
  data <- stats::setNames(clinics, c(odd, "y"))
  model <- eval(bquote(y ~ .(as.name(odd[[2L]])) + (1 | .(as.name(odd[[1L]])))))
  certificate <- certify(model, data)
  expect_named(certificate$variances, odd[[1L]])
  expect_named(certificate$fixed_effects, c("(Intercept)", "`stop('run')`"))
})

test_that("given variances are judged", {
  wrong <- certify(
    clinics_model, clinics,
    variances = c(clinic = 264.9), residual_variance = 0.249
  )
  expect_identical(wrong$fit$verdict, "suboptimal")
  right <- judge(
    wrong,
    variances = wrong$variances, residual_variance = wrong$residual_variance
  )
  expect_identical(right$fit$verdict, "global")

  model <- Reaction ~ Days + (Days | Subject)
  fit <- lme4::lmer(model, lme4::sleepstudy)
  block <- certify(
    model, lme4::sleepstudy,
    variances = lme4::VarCorr(fit), residual_variance = sigma(fit)^2
  )
  expect_equal(block$fit$theta, fit@theta)
})

test_that("a proof judges only fits of its own model", {
  proof <- certify(clinics_model, clinics)
  expect_identical(judge(proof, fit_clinics()), certify(fit_clinics()))
  expect_error(
    judge(proof, fit_clinics(REML = FALSE)),
    class = "ModelMismatchError"
  )
})

test_that("a covariance matrix is read by its names", {
  model <- Reaction ~ Days + (Days | Subject)
  fit <- lme4::lmer(model, lme4::sleepstudy)
  turned <- list(Subject = lme4::VarCorr(fit)$Subject[2:1, 2:1])
  found <- certify(
    model, lme4::sleepstudy,
    variances = turned, residual_variance = sigma(fit)^2
  )
  expect_identical(found$fit$verdict, "global")
  verdict <- function(variances) {
    judge(
      found,
      variances = variances, residual_variance = sigma(fit)^2
    )$fit$verdict
  }
  expect_identical(verdict(turned), "global")
  expect_identical(verdict(lapply(turned, as.data.frame)), "global")
  expect_identical(verdict(lapply(turned, unname)), "suboptimal")
})

test_that("a dot stands for the columns of the data alone", {
  plots <- simulated_plots()[c("y", "x", "w", "site")]
  dotted <- certify(exp(y) ~ . - site - w + (1 | site), plots, weights = w)
  spelt <- certify(exp(y) ~ x + (1 | site), plots, weights = w)
  expect_identical(dotted$criterion, spelt$criterion)
  expect_identical(dotted$fixed_effects, spelt$fixed_effects)
  expect_true(verify_certificate(dotted, plots)$is_valid)
})
