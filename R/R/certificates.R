#' The certificates of several fits
#'
#' The result of [certify()] for a list: a list with a [certificate] under the
#' name, or else the position, of each fit. Where an optimiser of
#' [lme4::allFit()] failed, its error stands in place of a certificate.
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

#' @rdname certificates
#' @export
print.pyvarcomp_certificates <- function(x, ...) {
  rows <- glance(x)
  rows$verdict[is.na(rows$verdict)] <- "failed to fit"
  counts <- table(rows$verdict)
  cat("Verdicts: ", toString(paste(counts, names(counts))), ".\n\n", sep = "")
  rows$gap <- formatC(rows$gap, digits = 3L, format = "g")
  columns <- c("name", "verdict", "gap", "fit_criterion", "status")
  print(rows[columns], row.names = FALSE)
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
