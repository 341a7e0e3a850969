certificate <- certify(fit_clinics())

test_that("a saved certificate loads unchanged, and verifies", {
  path <- save_certificate(certificate, tempfile())
  expect_identical(load_certificate(path), certificate)
  expect_true(verify_certificate(path)$is_valid)
  expect_output(print(verify_certificate(certificate)), "^VERIFIED")
})

test_that("a changed file or list is not verified", {
  path <- save_certificate(certificate, tempfile())
  writeLines(sub("suboptimal", "global", readLines(path)), path)
  found <- verify_certificate(path)
  expect_false(found$is_valid)
  expect_output(print(found), found$reason, fixed = TRUE)
  expect_error(load_certificate(path), class = "CertificateError")
  certificate$fit$verdict <- "global"
  expect_error(verify_certificate(certificate), "'fit' was changed")
})

test_that("a certificate is held against a data frame", {
  plots <- simulated_plots()
  plots$high <- plots$base > 0.5
  plots$kind <- as.character(plots$kind)
  plots$kind[[1L]] <- plots$x[[2L]] <- plots$high[[3L]] <- NA
  proof <- certify(y ~ x + grade + kind + high + (1 | site), plots, weights = w)
  expect_true(verify_certificate(proof, plots)$is_valid)
  plots$y[[9L]] <- plots$y[[9L]] + 1e-9
  expect_false(verify_certificate(proof, plots)$is_valid)
})

test_that("an audit gives a row for each file, and writes its report", {
  folder <- tempfile()
  dir.create(folder)
  saveRDS(list(stuck = fit_clinics()), file.path(folder, "a.rds"))
  writeLines("not R's", file.path(folder, "b.rds"))
  found <- audit(folder, jobs = 2)
  expect_identical(found$exit_status, 1L)
  rows <- as.data.frame(found)
  expect_identical(rows$status, c("proved", "failed"))
  expect_identical(rows$object, c("stuck", ""))
  expect_identical(rows$sign_changes, c("dose", ""))
  expect_identical(found$rows[[1L]]$certificate$fit, certificate$fit)
  expect_output(print(found), "suboptimal")

  outputs <- file.path(folder, c("r.html", "r.csv", "r.json", "proofs"))
  save_audit(found, outputs[[1L]], outputs[[2L]], outputs[[3L]], outputs[[4L]])
  expect_match(readLines(outputs[[1L]]), "stuck", all = FALSE)
  expect_identical(utils::read.csv(outputs[[2L]])$status, rows$status)
  expect_match(readLines(outputs[[3L]]), "exit_status", all = FALSE)
  saved <- list.files(outputs[[4L]], full.names = TRUE)
  expect_true(verify_certificate(saved)$is_valid)
})

test_that("an audit runs a script in another R, and judges its fits", {
  script <- tempfile(fileext = ".R")
  fitting <- "made_there <- lme4::lmer(Yield ~ (1 | Batch), lme4::Dyestuff)"
  writeLines(c(fitting, "stop('no more')"), script)
  rows <- as.data.frame(audit(script, script_time_limit = 300))
  expect_identical(rows$object, c("line 1: made_there", ""))
  expect_identical(rows$verdict, c("global", NA))
  expect_match(rows$message[[2L]], "line 2: no more")
  expect_false(exists("made_there"))
})

test_that("a model that cannot be rebuilt is not called false", {
  plots <- simulated_plots()
  plots$day <- as.Date("2020-01-01") + seq_len(nrow(plots)) %% 4L
  for (formula in c(y ~ day + (1 | site), y ~ factor(day) + (1 | site))) {
    found <- verify_certificate(certify(formula, plots), plots)
    expect_identical(found$outcome, "verified")
  }
  fit <- lme4::lmer(y ~ x + (1 | site), plots, subset = -1L)
  found <- verify_certificate(certify(fit), plots)
  expect_identical(found$outcome, "cannot be rebuilt")
  expect_identical(found$is_valid, NA)
  expect_true("statistics" %in% found$unchecked)
})

test_that("several files, or a folder, are verified at once", {
  dir.create(folder <- tempfile())
  paths <- file.path(folder, c("a.json", "b.json"))
  save_certificate(certify(clinics_model, clinics), paths[[1L]])
  writeLines("{}", paths[[2L]])
  for (given in list(paths, folder)) {
    found <- verify_certificate(given, clinics)
    expect_identical(
      vapply(found, `[[`, "", "outcome"),
      stats::setNames(c("verified", "unreadable"), paths)
    )
    expect_output(print(found), "1 unreadable, 1 verified")
  }
})
