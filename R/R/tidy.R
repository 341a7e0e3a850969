#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @rdname certificate
#' @export
tidy.pyvarcomp_certificate <- function(x, ...) {
  optimum <- estimates_of(x)
  fitted <- estimates_of(x[["fit"]])
  # A likelihood without a maximum leaves only the fit's estimates.
  shown <- if (is.null(x$residual_variance)) fitted else optimum
  count <- sum(lengths(shown))
  column <- function(values) as.double(unlist(values))[seq_len(count)]
  data.frame(
    effect = rep(names(shown), lengths(shown)),
    term = as.character(unlist(lapply(shown, names))),
    estimate = column(optimum),
    std.error = column(x$standard_errors[names(x$fixed_effects)]),
    fit_estimate = column(fitted),
    fit_std.error = column(x[["fit"]]$standard_errors[names(fitted$fixed)])
  )
}

estimates_of <- function(record) {
  list(
    fixed = record$fixed_effects,
    variance = c(record$variances, Residual = record$residual_variance),
    covariance = record$covariances
  )
}

#' @rdname certificate
#' @export
glance.pyvarcomp_certificate <- function(x, ...) {
  overview_row(x)
}

#' @rdname certificate
#' @export
as.data.frame.pyvarcomp_certificate <- function(x, ...) {
  overview_row(x)
}

# The columns and their types are the same for every certificate, and for NULL.
overview_row <- function(x) {
  fit <- x[["fit"]]
  data.frame(
    formula = or_else(x$formula, NA_character_),
    reml = or_else(x$reml, NA),
    status = or_else(x$status, NA_character_),
    verdict = or_else(fit$verdict, NA_character_),
    gap = or_else(fit$gap, NA_real_),
    fit_criterion = or_else(fit$criterion, NA_real_),
    criterion_lower = or_else(x$criterion$lower, NA_real_),
    criterion_upper = or_else(x$criterion$upper, NA_real_),
    method = or_else(x$method, NA_character_),
    singular = or_else(x$singular, NA),
    impact = or_else(fit$impact, NA_character_),
    is_local_optimum = or_else(fit$is_local_optimum, NA)
  )
}

#' @rdname certificates
#' @export
tidy.pyvarcomp_certificates <- function(x, ...) {
  stack_by_name(lapply(Filter(is_certificate, x), tidy))
}

#' @rdname certificates
#' @export
glance.pyvarcomp_certificates <- function(x, ...) {
  stack_by_name(lapply(x, function(each) {
    overview_row(if (is_certificate(each)) each)
  }))
}

#' @rdname certificates
#' @export
as.data.frame.pyvarcomp_certificates <- function(x, ...) {
  glance(x)
}

stack_by_name <- function(frames) {
  name <- rep(names(frames), vapply(frames, nrow, 0L))
  cbind(name, do.call(rbind, unname(frames)))
}
