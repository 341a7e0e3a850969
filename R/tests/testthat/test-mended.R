skip_if_not_installed("lmerTest")

quietly <- function(code) suppressWarnings(suppressMessages(code))
freedom <- function(fit) unname(coef(summary(fit))[, "df"])
criterion <- function(fit) -2 * as.numeric(logLik(fit))

study <- transform(lme4::sleepstudy, year = 2000 + Days)
by_year <- Reaction ~ year + (year | Subject)
by_day <- lmerTest::lmer(Reaction ~ Days + (Days | Subject), study)
stuck <- quietly(lmerTest::lmer(by_year, study))
certificate <- certify(stuck)
mended <- quietly(refit_global(stuck, certificate))

test_that("update keeps the optimum, and takes other random terms", {
  expect_gt(criterion(stuck), criterion(by_day) + 1)
  plain <- quietly(do.call(lme4::lmer, list(by_year, study)))
  lmod <- by_day # a name that lmer() uses too
  for (fit in list(mended, quietly(refit_global(plain, certificate)))) {
    expect_equal(criterion(quietly(update(fit))), criterion(by_day))
    expect_equal(
      criterion(update(fit, . ~ year + (1 | Subject))),
      criterion(lme4::lmer(Reaction ~ year + (1 | Subject), study))
    )
  }
  expect_identical(eval(mended@call$start), certificate$theta)
})

test_that("lmerTest can reduce the mended fit", {
  expect_equal(
    quietly(lmerTest::ranova(mended))$LRT, lmerTest::ranova(by_day)$LRT,
    tolerance = 1e-6
  )
})

test_that("the degrees of freedom are those of the centred model", {
  expect_s4_class(mended, "lmerModLmerTest")
  expect_equal(freedom(mended), c(17, 17), tolerance = 1e-4)
  expect_equal(anova(mended)$DenDF, 17, tolerance = 1e-4)
  at_day_0 <- lmerTest::contest1D(mended, c(1, 2000))
  expect_equal(at_day_0$df, freedom(by_day)[[1L]], tolerance = 1e-3)
})

test_that("a well-scaled fit gets lmerTest's own figures, and no warning", {
  plots <- simulated_plots()
  fits <- quietly(list(
    lmerTest::lmer(y ~ x + (1 | site) + (1 | kind), plots, weights = w),
    lmerTest::lmer(y ~ x + (x | site), plots, REML = FALSE, offset = base),
    lmerTest::lmer(Reaction ~ Days + (Days | Subject), study[-(1:15), ])
  ))
  for (fit in fits) {
    expect_silent(ours <- mermod_at_theta(fit, fit@theta))
    expect_equal(freedom(ours), freedom(fit), tolerance = 1e-3)
    expect_equal(ours@vcov_varpar, fit@vcov_varpar, tolerance = 1e-3)
    expect_equal(ours@Jac_list, fit@Jac_list, tolerance = 1e-3)
  }
})

test_that("a poorly scaled slope gets a warning with its remedy", {
  expect_warning(
    refit_global(stuck, certificate), "Centre 'year', by subtracting 2004.5"
  )
  study$seconds <- 86400 * study$Days
  fit <- quietly(lmerTest::lmer(Reaction ~ Days + (seconds | Subject), study))
  expect_warning(rescaled <- refit_global(fit), "Rescale 'seconds'")
  expect_equal(freedom(rescaled), c(17, 17), tolerance = 1e-4)
})

test_that("degrees of freedom away from a minimum get a warning", {
  expect_warning(mermod_at_theta(by_day, c(0, 0, 0)), "not reliable")
})
