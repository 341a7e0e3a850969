clinics_model <- response ~ dose + (1 | clinic)

fit_clinics <- function(...) {
  lme4::lmer(response ~ dose + (1 | clinic), pyvarcomp::clinics, ...)
}

# Simulated, unbalanced, and with every kind of column that the tests need.
simulated_plots <- function() {
  set.seed(1)
  site <- factor(rep(letters[1:8], 5:12))
  rows <- length(site)
  plots <- data.frame(
    site,
    x = stats::rnorm(rows), base = stats::runif(rows),
    w = stats::runif(rows, 0.5, 2),
    grade = ordered(sample(c("low", "mid", "top"), rows, TRUE)),
    kind = factor(sample(c("p", "q", "r"), rows, TRUE))
  )
  plots$y <- plots$x + stats::rnorm(8, sd = 2)[site] + stats::rnorm(rows)
  plots
}

# lme4 is the reference here: on these models it does find the optimum.
expect_agrees_with_lme4 <- function(fit) {
  certificate <- pyvarcomp::certify(fit)
  criterion <- -2 * as.numeric(stats::logLik(fit))
  expect_near <- function(...) testthat::expect_equal(..., tolerance = 1e-3)
  testthat::expect_identical(certificate$fit$verdict, "global")
  testthat::expect_equal(certificate$fit$criterion, criterion, tolerance = 1e-9)
  testthat::expect_identical(certificate$fit$theta, fit@theta)
  expect_near(certificate$fixed_effects, lme4::fixef(fit))
  expect_near(certificate$residual_variance, stats::sigma(fit)^2)
  invisible(certificate)
}

without_fit <- function(certificate) {
  unclass(certificate)[setdiff(names(certificate), "fit")]
}
