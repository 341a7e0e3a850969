#' Prove whether a linear mixed model fit is the global optimum
#'
#' Call [certify()] on a fit made by [lme4::lmer()]. With reticulate before
#' 1.41, run [install_pyvarcomp()] once first.
#'
#' @section Errors:
#' Errors have the class `PyvarcompError`, and one of `FormulaError`,
#' `DataError`, `UnsupportedModelError`, `ModelMismatchError`,
#' `MissingDependencyError`, `CertificateError` and `InternalError`.
#' @keywords internal
"_PACKAGE"

#' Simulated data on which lmer misses the optimum
#'
#' Simulated responses of 34 patients in six clinics. They were chosen because
#' `lmer(response ~ dose + (1 | clinic), clinics)` stops, with no warning, on a
#' mode of the likelihood where the effect of `dose` has the other sign.
#'
#' @format A data frame with the factor `clinic` and the numbers `dose` and
#'   `response`.
"clinics"
