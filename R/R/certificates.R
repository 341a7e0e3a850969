#' The certificates of several fits
#'
#' The result of [certify()] for a list: a list with a [certificate] under the
#' name, or else the position, of each fit. Where an optimiser of
#' [lme4::allFit()] failed, its error stands in place of a certificate.
#'
#' Fits of one model share one proof, also if their programs order or name its
#' columns and terms differently. Their certificates all show the formula and
#' the names of the best of them.
#'
#' @param x,object The result of [certify()] for a list of fits.
#' @param ... Ignored.
#' @return `glance()` and `as.data.frame()` give a row for each fit, and
#'   `tidy()` one for each parameter of each fit. `summary()` gives a list of
#'   summaries. `plot()` draws the worst fit.
#' @examplesIf pyvarcomp:::has_core()
#' model <- response ~ dose + (1 | clinic)
#' certify(list(
#'   default = lme4::lmer(model, clinics),
#'   restarted = lme4::lmer(model, clinics, start = 0.2)
#' ))
#' @name certificates
NULL

new_certificates <- function(results) {
  labels <- or_else(names(results), character(length(results)))
  is_unnamed <- is.na(labels) | !nzchar(labels)
  labels[is_unnamed] <- which(is_unnamed)
  structure(results, names = labels, class = "pyvarcomp_certificates")
}

# The value of `code`. Its errors keep their class, and name the element.
for_element <- function(fits, place, code) {
  withCallingHandlers(code, error = function(error) {
    name <- names(fits)[place]
    error$message <- paste0(
      "element ", place, if (is_string(name)) paste0(" ('", name, "')"),
      " of the list: ", conditionMessage(error)
    )
    stop(error)
  })
}

is_failure <- function(x) {
  inherits(x, c("error", "try-error"))
}

worst_certificate <- function(certificates) {
  rows <- glance(certificates)
  rank <- match(rows$verdict, c("suboptimal", "undecided", "global"))
  certificates[[order(rank, -rows$gap)[[1L]]]]
}

# Certificates of one proof have the same formula, bounds and optimum.
model_numbers <- function(certificates, rows) {
  effects <- vapply(certificates, function(each) {
    toString(sprintf("%a", if (is_certificate(each)) each$fixed_effects else 0))
  }, "")
  bounds <- sprintf("%a %a", rows$criterion_lower, rows$criterion_upper)
  keys <- paste(rows$formula, rows$reml, bounds, effects)
  match(keys, unique(keys[!is.na(rows$formula)]))
}

who_is_right <- function(rows, models) {
  titles <- c(
    global = "At the global optimum", suboptimal = "Suboptimal",
    undecided = "Undecided"
  )
  shared <- Filter(function(fits) nrow(fits) > 1L, split(rows, models))
  said <- vapply(names(shared), function(model) {
    fits <- shared[[model]]
    named <- split(fits$name, factor(fits$verdict, names(titles)))
    if (all(fits$verdict == "suboptimal")) named$global <- "none"
    named <- Filter(length, named)
    paste0(
      "One proof serves the ", nrow(fits), " fits of model ", model, ".",
      paste0(
        " ", titles[names(named)], ": ", vapply(named, toString, ""), ".",
        collapse = ""
      )
    )
  }, "")
  c(said, if (max(models, na.rm = TRUE) > 1L) {
    paste(
      "Each fit is judged within its own model. Other data, terms or contrasts",
      "make another model, as does the other of ML and REML."
    )
  })
}

#' @rdname certificates
#' @export
print.pyvarcomp_certificates <- function(x, ...) {
  rows <- glance(x)
  rows$verdict[is.na(rows$verdict)] <- "failed to fit"
  counts <- table(rows$verdict)
  cat("Verdicts: ", toString(paste(counts, names(counts))), ".\n\n", sep = "")
  rows$gap <- formatC(rows$gap, digits = 3L, format = "g")
  rows$program <- vapply(x, function(each) {
    if (is_certificate(each)) each$fit$program else ""
  }, "")
  models <- model_numbers(x, rows)
  rows$model <- paste0(models, ifelse(rows$reml, " (REML)", " (ML)"))
  rows$model[is.na(models)] <- ""
  columns <- c(
    "name", "program", "model", "verdict", "gap", "fit_criterion", "status"
  )
  print(rows[columns], row.names = FALSE)
  if (length(said <- who_is_right(rows, models)) > 0L) {
    writeLines(c("", strwrap(said)))
  }
  if (any(rows$verdict %in% c("suboptimal", "undecided"))) {
    cat("\nThe worst of them:\n")
    print(worst_certificate(x))
  }
  invisible(x)
}

#' @rdname certificates
#' @export
summary.pyvarcomp_certificates <- function(object, ...) {
  lapply(Filter(is_certificate, object), summary)
}

#' @rdname certificates
#' @export
plot.pyvarcomp_certificates <- function(x, ...) {
  plot(worst_certificate(x), ...)
  invisible(x)
}
