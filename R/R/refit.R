#' The same fit, at the certified optimum
#'
#' Nothing is optimised again, and the fit's data need no longer exist.
#'
#' @param fit A fit made by [lme4::lmer()] or by lmerTest. It is not changed.
#' @param certificate Its [certificate], if you have one already.
#' @return A new fit of the same class. If the proof ended undecided, it is at
#'   the best point found, and there is a warning.
#' @section Using the new fit:
#' It serves wherever the old one did. [update()] starts from the optimum while
#' the random terms stay the same, and from lmer's default when they change; an
#' updated fit is not certified. A fit of lmerTest's keeps its tests, with
#' degrees of freedom that do not depend on how the slopes are scaled.
#'
#' A random slope on a variable far from 0, such as a calendar year, defeats
#' whatever fits the model again. `refit_global()` then warns, and says how to
#' centre or rescale the variable.
#' @examplesIf pyvarcomp:::has_core()
#' fit <- lme4::lmer(response ~ dose + (1 | clinic), clinics)
#' lme4::fixef(fit)
#' lme4::fixef(refit_global(fit))
#' @export
refit_global <- function(fit, certificate = certify(fit)) {
  as_supported_lmer(fit)
  document_of(certificate)
  if (is.null(certificate$theta)) {
    stop_pyvarcomp(
      "DataError", "there is no optimum to refit at. ", certificate$explanation
    )
  }
  moved <- mermod_at_theta(fit, certificate$theta)
  found <- mermod_criterion(moved)
  certified <- certificate$criterion$upper
  # Where the two differ, lme4 has lost digits or this is another model. The
  # exact statistics tell which.
  is_same_model <- function() {
    tryCatch(
      is_certificate(judge(certificate, moved)),
      ModelMismatchError = function(error) FALSE
    )
  }
  is_near <- isTRUE(abs(found - certified) <= max(1e-4, 1e-9 * abs(certified)))
  if (!is_near && !is_same_model()) {
    stop_pyvarcomp(
      "ModelMismatchError", "at the certified optimum lme4's criterion is ",
      sprintf("%.6f, not %.6f", found, certified), ": the certificate is for ",
      "another model, other data, or the other of ML and REML; use the ",
      "result of certify(fit) for this fit"
    )
  }
  if (certificate$status == "undecided") {
    warning(
      "the new fit is at the best point found, which is not proved to be the ",
      "optimum. ", certificate$explanation,
      call. = FALSE
    )
  }
  moved
}
