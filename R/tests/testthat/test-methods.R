certificate <- certify(fit_clinics())

test_that("print and summary give the verdict first, and the mend in R", {
  shown <- capture.output(print(certificate))
  expect_match(shown[[1L]], "^SUBOPTIMAL")
  expect_match(shown, "refit_global(fit)", fixed = TRUE, all = FALSE)
  expect_output(print(summary(certificate)), "^SUBOPTIMAL.*Critical points")
  expect_identical(
    summary(certificate)$critical_points$kind,
    c("maximum", "minimum", "maximum", "minimum")
  )
})

test_that("paragraphs follow the console's width, and tables stay whole", {
  shown <- function(width, x) {
    local_reproducible_output(width = width)
    capture.output(print(x))
  }
  for (x in list(certificate, summary(certificate))) {
    narrow <- shown(45, x)
    wide <- shown(120, x)
    is_prose <- function(lines) grepl("^\\S+ ", lines)
    expect_lte(max(nchar(narrow[is_prose(narrow)])), 45)
    expect_gt(max(nchar(wide[is_prose(wide)])), 100)
    tables <- lapply(list(narrow, wide), grep, pattern = "^ ", value = TRUE)
    expect_identical(tables[[1L]], tables[[2L]])
    expect_identical(unlist(strsplit(narrow, " ")), unlist(strsplit(wide, " ")))
  }
  sentence <- summary(certificate)$methods_sentence
  expect_match(shown(900, x), sentence, fixed = TRUE, all = FALSE)
})

test_that("the answers to a warning are elements of the list", {
  fit <- suppressWarnings(suppressMessages(
    lme4::lmer(circumference ~ age + (age | Tree), datasets::Orange)
  ))
  x <- certify(fit)
  own <- VarCorr(fit)$Tree
  expect_equal(unname(x$fit$standard_deviations), unname(attr(own, "stddev")))
  expect_equal(unname(x$fit$correlations), attr(own, "correlation")[[2L]])
  expect_equal(x$correlations, c("Tree.age.(Intercept)" = -1))
  expect_identical(x$standard_deviations, sqrt(x$variances))
  expect_gt(x$neighbourhood$radius, 0)
  expect_named(x$variance_bounds$variances, names(x$variances))
  expect_type(x$fit$warnings, "character")
  expect_gt(length(x$fit$warnings), 0)
  expect_identical(certificate$fit$warnings, character())
  expect_identical(
    as.list(glance(x)[c("singular", "impact", "is_local_optimum")]),
    list(singular = TRUE, impact = "material", is_local_optimum = FALSE)
  )
  errors <- unname(coef(summary(fit))[, "Std. Error"])
  expect_equal(tidy(x)$fit_std.error[1:2], errors, tolerance = 1e-6)
})

test_that("tidy sets the fit beside the optimum", {
  rows <- tidy(certificate)
  expect_identical(rows$term, c("(Intercept)", "dose", "clinic", "Residual"))
  expect_identical(rows$estimate[[3L]], certificate$variances[["clinic"]])
  expect_equal(rows$fit_estimate[1:2], unname(lme4::fixef(fit_clinics())))
  expect_identical(is.na(rows$std.error), c(FALSE, FALSE, TRUE, TRUE))
})

test_that("rows of certificates with and without a fit bind together", {
  proof <- certify(clinics_model, clinics)
  rows <- rbind(glance(certificate), as.data.frame(proof))
  expect_identical(rows$verdict, c("suboptimal", NA))
  expect_identical(rows$gap, c(certificate$fit$gap, NA))
})

test_that("each kind of picture is drawn, and the layout is restored", {
  labels_drawn <- function(x) {
    path <- tempfile()
    grDevices::pdf(path, compress = FALSE, useKerning = FALSE)
    plot(x)
    expect_identical(graphics::par("mfrow"), c(1L, 1L))
    grDevices::dev.off()
    paste(grep("Tj$", readLines(path), value = TRUE, useBytes = TRUE),
      collapse = " "
    )
  }
  expect_match(labels_drawn(certificate), "ratio of clinic.*local maximum")
  expect_match(labels_drawn(certify(list(fit_clinics()))), "SUBOPTIMAL")
  two <- certify(diameter ~ (1 | plate) + (1 | sample), lme4::Penicillin)
  expect_match(labels_drawn(two), "ratio of plate.*ratio of sample")
  three <- certify(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_match(labels_drawn(three), "Subject.Days.*correlation in.*profiled")
})

test_that("the legend is clear of every panel", {
  # The legend's height on the page, from 0 to 1 across the plot region.
  legend_height <- function(x) {
    path <- tempfile()
    grDevices::pdf(path, compress = FALSE, useKerning = FALSE)
    plot(x)
    panel <- graphics::grconvertY(0:1, "npc", "device")
    grDevices::dev.off()
    line <- grep("Tm \\(fit\\)", readLines(path), value = TRUE, useBytes = TRUE)
    (as.double(sub(".* (\\S+) Tm.*", "\\1", line)) - panel[[1L]]) / diff(panel)
  }
  expect_gt(legend_height(certificate), 1)
  block <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_lt(legend_height(certify(block)), -0.1)
})

test_that("many panels fill one page, or several on a small device", {
  plots <- simulated_plots()
  wide <- certify(y ~ (x + base + w + kind | site), plots, time_limit = 0)
  pages <- function(inches) {
    folder <- tempfile()
    dir.create(folder)
    grDevices::pdf(file.path(folder, "%d.pdf"), inches, inches, onefile = FALSE)
    plot(wide)
    grDevices::dev.off()
    length(dir(folder))
  }
  expect_identical(c(pages(7), pages(4)), c(1L, 3L))
})
