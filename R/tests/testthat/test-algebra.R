test_that("degrees follow the theorem", {
  dyestuff <- lme4::Dyestuff[-c(1, 2, 6), ]
  expect_identical(ml_degree(c(3, 4, 5, 5, 5, 5)), 7L)
  expect_identical(reml_degree(table(dyestuff$Batch)), 5L)
  expect_identical(
    design_degree(Yield ~ (1 | Batch), dyestuff),
    list(ml = 7L, reml = 5L, ml_bound = 15L, reml_bound = 9L)
  )
})

test_that("the polynomial, its roots and its group are those of the fit", {
  fit <- lme4::lmer(Yield ~ (1 | Batch), lme4::Dyestuff[-c(1, 2, 6), ])
  coefficients <- likelihood_polynomial(fit)
  expect_named(coefficients, paste0("t^", 0:5))
  expect_match(coefficients, "^-?[0-9]+$")
  roots <- likelihood_roots(fit)
  expect_equal(sort(Mod(roots)), sort(Mod(polyroot(as.double(coefficients)))))
  expect_equal(max(Re(roots)), fit@theta^2, tolerance = 1e-4)
  expect_identical(
    galois_proof(fit)[c("degree", "is_solvable")],
    list(degree = 5L, is_solvable = FALSE)
  )
})

test_that("a published table gives the certificate of its data", {
  data <- lme4::Dyestuff[-c(1, 2, 6), ]
  sizes <- table(data$Batch)
  totals <- tapply(data$Yield, data$Batch, sum)
  squares <- 60 * sum(data$Yield^2) - sum(totals^2 * (60 / sizes))
  exact <- certify_summary(
    sizes, paste0(totals, "/", sizes), sprintf("%.0f/60", squares)
  )
  from_rows <- certify(Yield ~ (1 | Batch), data)
  expect_identical(
    likelihood_polynomial(exact), likelihood_polynomial(from_rows)
  )
  sds <- tapply(data$Yield, data$Batch, sd)
  rounded <- certify_summary(sizes, totals / sizes, sds = sds)
  expect_equal(rounded$theta, from_rows$theta)
})

test_that("a two-way layout gives its algebra", {
  data <- lme4::Penicillin
  squares <- anova(lm(diameter ~ plate + sample, data))$`Sum Sq`
  certificate <- certify_two_way(
    24, 6, 1, squares[[1L]], squares[[2L]], squares[[3L]],
    REML = FALSE
  )
  model <- diameter ~ (1 | plate) + (1 | sample)
  fit <- lme4::lmer(model, data, REML = FALSE)
  expect_equal(certificate$criterion$upper, deviance(fit))
  algebra <- two_way_algebra(fit)
  expect_identical(algebra$terms, c(tau1 = "plate", tau2 = "sample"))
  expect_match(algebra$quartic, "^204808595904\\*omega\\^4 - ")
  expect_length(algebra$basis, 3L)
  expect_identical(algebra$solutions$is_feasible, c(TRUE, FALSE, FALSE, FALSE))
  expect_equal(algebra$solutions$omega[[1L]], certificate$residual_variance)
  expect_identical(nrow(algebra$intervals), 12L)
  expect_identical(algebra$reml_estimates[["omega"]], "313/1035")
  expect_error(
    likelihood_polynomial(fit), "two_way_algebra()",
    fixed = TRUE, class = "UnsupportedModelError"
  )
})
