#' A certificate
#'
#' The result of [certify()]: a plain list, with the keys that
#' `pyvarcomp certify --json` prints. [saveRDS()] keeps it whole, evidence
#' included. The methods on this page need no Python.
#'
#' @section Elements:
#' * `status`: `"proved"`, `"flat"`, `"unbounded"`, `"unattained"` or
#'   `"undecided"`, and `explanation`, a sentence on why.
#' * `criterion`: `lower` and `upper` bounds on the global minimum of -2
#'   log-likelihood, on lme4's scale.
#' * `residual_variance`, `variances`, `standard_deviations`, `covariances`,
#'   `correlations`, `fixed_effects`, `standard_errors`, `theta`: the estimates
#'   at the optimum, under lme4's names; `NULL` where there is no optimum. A
#'   correlation with something that does not vary is `NA`.
#' * `singular`: whether the optimum has a variance of 0, or a block of
#'   deficient rank, as with a correlation of 1 or -1.
#' * `neighbourhood`: its `radius` says how far around it the best point is
#'   proved optimal. `variance_bounds` has a `lower` and an `upper` bound on
#'   each variance of every global optimum. Either can be `NULL`.
#' * `ratio_set`: with one variance ratio, its 95% likelihood-ratio set; see
#'   [confint()][confint.pyvarcomp_certificate].
#' * `fit`, if a fit was judged, holds its own estimates under the names above,
#'   its `criterion`, its `gap` above the optimum, and:
#'   * `verdict`: `"global"`, `"suboptimal"` or `"undecided"`.
#'   * `warnings`: what the program that made the fit warned of.
#'   * `impact`: for a suboptimal fit, `"negligible"` if neither the gap nor any
#'     change in an effect or standard error could matter to a reader, else
#'     `"material"`.
#'   * `is_local_optimum`: `TRUE` if the fit is proved to be within `tolerance`
#'     of the best point of a neighbourhood, or is global.
#' * `critical_points` and `boundary`: data frames, for one variance ratio or
#'   a balanced two-way layout. Intervals are exact fractions, as text.
#' * `formula`, `reml`, `method`, `tied`, `degree`, `generic_degree`,
#'   `sign_changes`, `rounding_gap` and `notes`.
#'
#' A certificate that an earlier release made lacks the newer elements.
#'
#' @param x,object A certificate.
#' @param ... Ignored.
#' @return `tidy()` gives a row for each parameter, with its `estimate` and
#'   `std.error` at the optimum, and its `fit_estimate` and `fit_std.error`.
#'   `glance()` and `as.data.frame()` give one row. `summary()` adds the proof,
#'   its bounds and every estimate to what `print()` shows, and holds a
#'   `methods_sentence` for a paper. Both wrap to `getOption("width")`.
#' @seealso [plot()][plot.pyvarcomp_certificate], [fixef()][estimates]
#' @examplesIf pyvarcomp:::has_core()
#' certificate <- certify(lme4::lmer(response ~ dose + (1 | clinic), clinics))
#' summary(certificate)
#' tidy(certificate)
#' glance(certificate)
#' @name certificate
NULL

new_certificate <- function(answer) {
  record <- with_estimate_vectors(answer$record)
  if (!is.null(record[["fit"]])) {
    record$fit <- with_estimate_vectors(record$fit)
    if (!is.null(record$fit[["warnings"]])) {
      record$fit$warnings <- as.character(record$fit$warnings)
    }
  }
  if (!is.null(bounds <- record[["variance_bounds"]]$variances)) {
    names(record$variance_bounds$variances) <- utf8_names(bounds)
  }
  record$notes <- as.character(record$notes)
  record$critical_points <- points_frame(record$critical_points)
  if (!is.null(record$boundary)) {
    record$boundary <- points_frame(list(record$boundary))
  }
  if (!is.null(record[["ratio_set"]])) {
    record$ratio_set <- with_pieces_frame(record$ratio_set)
  }
  structure(
    record,
    texts = answer$texts, document = answer$document,
    class = "pyvarcomp_certificate"
  )
}

with_estimate_vectors <- function(record) {
  named <- c(
    "variances", "standard_deviations", "covariances", "correlations",
    "fixed_effects", "standard_errors"
  )
  for (key in named[!vapply(record[named], is.null, NA)]) {
    values <- as.double(lapply(record[[key]], or_else, NA_real_))
    record[[key]] <- stats::setNames(values, utf8_names(record[[key]]))
  }
  record
}

# Older releases of reticulate leave the encoding of names unmarked.
utf8_names <- function(x) {
  labels <- as.character(names(x))
  Encoding(labels) <- "UTF-8"
  labels
}

points_frame <- function(points) {
  records_frame(lapply(points, function(point) {
    ratios <- as.list(point[["ratios"]])
    ends <- as.list(point[["interval"]])
    c(
      stats::setNames(ratios, sprintf("ratio_%d", seq_along(ratios))),
      point[setdiff(names(point), c("ratios", "interval", "criterion"))],
      criterion_lower = or_else(point$criterion$lower, -Inf),
      criterion_upper = or_else(point$criterion$upper, Inf),
      stats::setNames(ends, c("interval_lower", "interval_upper")[
        seq_along(ends)
      ])
    )
  }))
}

# A row for each of some lists, which hold scalars under the same names.
records_frame <- function(records) {
  keys <- as.character(if (length(records) > 0L) names(records[[1L]]))
  column <- function(key) unlist(lapply(records, `[[`, key), use.names = FALSE)
  list2DF(lapply(stats::setNames(nm = keys), column))
}

or_else <- function(value, otherwise) {
  if (is.null(value)) otherwise else value
}

is_certificate <- function(x) {
  !isS4(x) && inherits(x, "pyvarcomp_certificate")
}

# The bytes of the certificate's file, from which the core can rebuild it.
document_of <- function(certificate) {
  document <- if (is_certificate(certificate)) attr(certificate, "document")
  if (!is.raw(document)) {
    stop_pyvarcomp(
      "CertificateError", "an object of class '", class(certificate)[[1L]],
      "' is not a certificate; pass the result of certify() for one model"
    )
  }
  document
}
