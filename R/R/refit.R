#' The same fit, at the certified optimum
#'
#' For a fit of lme4's, nothing is optimised again, and its data need no longer
#' exist. A fit of `lme()`, `glmmTMB()` or `afex::mixed()` is fitted again
#' by its own program, from the optimum, and the new fit is checked.
#'
#' @param fit Any fit that [certify()] takes. It is not changed.
#' @param certificate Its [certificate], if you have one already.
#' @return A new fit of the same class. If the proof ended undecided, it is at
#'   the best point found, and there is a warning.
#' @section Using a new lmer fit:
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
  is_lmer <- program_of(fit) == "lme4"
  document_of(certificate)
  if (is.null(certificate$theta)) {
    stop_pyvarcomp(
      "DataError", "there is no optimum to refit at. ", certificate$explanation
    )
  }
  refit <- if (is_lmer) refit_lmer else refit_other
  moved <- refit(fit, certificate)
  if (certificate$status == "undecided") {
    warning(
      "the new fit is at the best point found, which is not proved to be the ",
      "optimum. ", certificate$explanation,
      call. = FALSE
    )
  }
  moved
}

refit_lmer <- function(fit, certificate) {
  moved <- mermod_at_theta(fit, own_start(fit, certificate))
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
  moved
}
