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
#' * `residual_variance`, `variances`, `covariances`, `fixed_effects`,
#'   `standard_errors`, `theta`: the estimates at the optimum, under lme4's
#'   names; `NULL` where there is no optimum.
#' * `fit`, if a fit was judged: its `verdict` (`"global"`, `"suboptimal"` or
#'   `"undecided"`), its `criterion`, its `gap` above the optimum, and its own
#'   estimates.
#' * `critical_points` and `boundary`: data frames, for one variance ratio or
#'   a balanced two-way layout. Intervals are exact fractions, as text.
#' * `formula`, `reml`, `method`, `tied`, `degree`, `generic_degree`,
#'   `sign_changes` and `notes`.
#'
#' @param x,object A certificate.
#' @param ... Ignored.
#' @return `tidy()` gives a row for each parameter, with its `estimate` at the
#'   optimum and its `fit_estimate`. `glance()` and `as.data.frame()` give one
#'   row. `summary()` adds the bounds, the critical points and every estimate
#'   to what `print()` shows.
#' @seealso [plot.pyvarcomp_certificate()]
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
    printed = answer$printed, document = answer$document,
    class = "pyvarcomp_certificate"
  )
}

with_estimate_vectors <- function(record) {
  named <- c("variances", "covariances", "fixed_effects", "standard_errors")
  for (key in named[!vapply(record[named], is.null, NA)]) {
    # Older releases of reticulate leave the encoding of names unmarked.
    labels <- as.character(names(record[[key]]))
    Encoding(labels) <- "UTF-8"
    values <- lapply(record[[key]], or_else, NA_real_)
    record[[key]] <- stats::setNames(as.double(values), labels)
  }
  record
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

#' @rdname certificate
#' @export
print.pyvarcomp_certificate <- function(x, ...) {
  print_text(x)
}

print_text <- function(x) {
  writeLines(attr(x, "printed"))
  invisible(x)
}

#' @rdname certificate
#' @export
summary.pyvarcomp_certificate <- function(object, ...) {
  points <- object$critical_points
  if (!is.null(object$boundary)) {
    points <- rbind(object$boundary, points)
  }
  structure(
    list(
      overview = glance(object), critical_points = points,
      estimates = tidy(object)
    ),
    printed = attr(object, "printed"), class = "pyvarcomp_summary"
  )
}

#' @export
print.pyvarcomp_summary <- function(x, ...) {
  print_text(x)
  overview <- x$overview
  cat(sprintf(
    "\nStatus %s, by method %s: the minimum is in [%.17g, %.17g].\n",
    overview$status, overview$method, overview$criterion_lower,
    overview$criterion_upper
  ))
  points <- x$critical_points
  if (nrow(points) > 0L) {
    cat("\nCritical points of the criterion, the boundary included:\n")
    points$criterion <- points$criterion_upper
    print(points[!grepl("_(lower|upper)$", names(points))], row.names = FALSE)
  }
  if (nrow(x$estimates) > 0L) {
    cat("\nAll estimates:\n")
    print(Filter(function(v) !all(is.na(v)), x$estimates), row.names = FALSE)
  }
  invisible(x)
}
