#' Prove whether a fit is the global optimum
#'
#' Finds the global optimum of a linear mixed model's likelihood, with a proof,
#' and says whether a fit has reached it. The fit is never changed, and its
#' data need no longer exist.
#'
#' @param x A fit made by [lme4::lmer()], lmerTest, [nlme::lme()], glmmTMB or
#'   `afex::mixed()`; a formula in lme4's syntax; or a list of fits, such as the
#'   result of [lme4::allFit()].
#' @param ... Must be empty.
#' @param method `"auto"` picks among all the provers. Or one to force:
#'   `"polynomial"` or `"balls"` for one variance ratio, or `"cells"`, which
#'   proves no term with more than two correlated effects.
#' @param tolerance A fit is global if its criterion, -2 log-likelihood, is
#'   proved to be within this of the minimum.
#' @param time_limit Seconds for each proof. After them the status is
#'   `"undecided"`, and the bounds still hold.
#' @param data,REML,subset,weights,na.action,offset,contrasts As in
#'   [lme4::lmer()]. Nothing is fitted.
#' @param variances,residual_variance Another program's estimates, to be
#'   judged. `variances` has a number or a covariance matrix for each term,
#'   under the names of [lme4::VarCorr()]. A matrix with names is read by them.
#' @return A [certificate]. For a list, a list of [certificates]: fits of one
#'   model share one proof, and an error names the element that caused it.
#' @section Other programs:
#' An `lme()` fit may have nested levels, `pdSymm`, `pdLogChol`, `pdNatural`,
#' `pdDiag` and `pdBlocked` of these, and fixed weights. A Gaussian glmmTMB fit
#' may have `us()` and `diag()` terms. Of `afex::mixed()`, the full model is
#' judged. Each is shown in lme4's notation, checked against its program's own
#' log-likelihood, and given a start in that program's terms.
#'
#' Another model is refused, and the feature is named: a correlation structure,
#' an estimated variance function, tied or fixed parameters, a prior, or a
#' dispersion formula.
#' @section Ctrl-C:
#' A call typed at the prompt ends as if its time were up, and returns what it
#' has proved so far. Loops stop: inside a function such as [lapply()] Ctrl-C is
#' an ordinary interrupt, and a `for` at the prompt ends before its next proof.
#' @seealso [refit_global()], [expect_global()], [save_certificate()]
#' @examplesIf pyvarcomp:::has_core()
#' fit <- lme4::lmer(response ~ dose + (1 | clinic), clinics)
#' certificate <- certify(fit)
#' certificate
#' certificate$fit$verdict
#'
#' certify(response ~ dose + (1 | clinic), clinics, REML = FALSE)
#'
#' certify(list(
#'   lmer = fit,
#'   lme = nlme::lme(response ~ dose, clinics, ~ 1 | clinic)
#' ))
#' @export
certify <- function(x, ...) {
  # Dispatch on a subclass would first try to load the package that defines it.
  if (is_mermod(x) && !is_lmer_test(x) && class(x)[[1L]] != "lmerMod") {
    refuse_other_model(x)
  }
  UseMethod("certify")
}

#' @rdname certify
#' @export
certify.lmerMod <- function(x, ..., method = "auto", tolerance = 1e-4,
                            time_limit = 120) {
  refuse_extra_arguments(...)
  certify_fit(x, list(), as_options(method, tolerance, time_limit))
}

#' @export
certify.default <- function(x, ...) {
  if (is.character(x)) {
    stop_pyvarcomp(
      "UnsupportedModelError", "text cannot be certified; write a formula ",
      "without quotes, or pass files of saved fits to audit()"
    )
  }
  # Other programs' fits come here, as does lmerTest's without that package.
  program_of(x)
  certify.lmerMod(x, ...)
}

# nolint start: object_name_linter. The arguments have lmer's names.
#' @rdname certify
#' @export
certify.formula <- function(x, data = NULL, REML = TRUE, ..., subset, weights,
                            na.action, offset, contrasts = NULL,
                            variances = NULL, residual_variance = NULL,
                            method = "auto", tolerance = 1e-4,
                            time_limit = 120) {
  # nolint end
  refuse_extra_arguments(...)
  reml <- as_flag(REML, "REML")
  parts <- formula_parts(x, data, reml, match.call(), parent.frame())
  prove(
    "certify_model",
    parts = parts,
    options = as_options(method, tolerance, time_limit),
    variances = as_variances(variances, residual_variance),
    residual_variance = as_scalar(residual_variance)
  )
}

#' @rdname certify
#' @export
certify.list <- function(x, ..., method = "auto", tolerance = 1e-4,
                         time_limit = 120) {
  refuse_extra_arguments(...)
  fits <- unclass(x)
  # allFit() keeps the error of an optimiser that failed.
  has_failed <- vapply(fits, function(fit) !isS4(fit) && is_failure(fit), NA)
  if (all(has_failed)) {
    stop_pyvarcomp("DataError", "the list holds no fit")
  }
  places <- which(!has_failed)
  parts <- vector("list", length(fits))
  for (place in places) {
    parts[[place]] <- for_element(fits, place, parts_of_fit(fits[[place]]))
  }
  # The best fit goes first, as the search starts from it.
  criteria <- vapply(parts[places], function(each) each$criterion, 0)
  places <- places[order(round(criteria, 2L))]
  options <- as_options(method, tolerance, time_limit)
  # A bad option is the fault of no element.
  call_core("check_options", options = options)
  proofs <- reticulate::r_to_py(list())
  results <- lapply(fits, identity)
  for (place in places) {
    results[[place]] <- for_element(
      fits, place,
      certify_parts(parts_as_buffers(parts[[place]]), proofs, options)
    )
    # One Ctrl-C is for the whole list.
    if (session$was_cut_short) options$time_limit <- 0
  }
  new_certificates(results)
}

#' @rdname certify
#' @export
certify.allFit <- certify.list

certify_fit <- function(fit, proofs, options) {
  certify_parts(fit_parts(fit), proofs, options)
}

certify_parts <- function(parts, proofs, options) {
  prove("certify_fit", parts = parts, proofs = proofs, options = options)
}

#' Judge another fit with a proof that you have
#'
#' @param certificate A [certificate].
#' @param fit A fit of the very model and data that were certified; any other
#'   is refused.
#' @inheritParams certify
#' @return The [certificate], with its verdict on this fit or these variances.
#' @examplesIf pyvarcomp:::has_core()
#' proof <- certify(response ~ dose + (1 | clinic), clinics)
#' judge(proof, variances = c(clinic = 0.0242), residual_variance = 0.575)
#' @export
judge <- function(certificate, fit = NULL, variances = NULL,
                  residual_variance = NULL, tolerance = 1e-4) {
  document <- document_of(certificate)
  variances <- as_variances(variances, residual_variance)
  if (is.null(fit) == is.null(variances)) {
    stop_pyvarcomp(
      "DataError", "give either a fit, or variances and residual_variance"
    )
  }
  new_certificate(if (is.null(fit)) {
    call_core(
      "judge_variances",
      document = document, tolerance = as_scalar(tolerance),
      variances = variances, residual_variance = as_scalar(residual_variance)
    )
  } else {
    call_core(
      "judge_fit",
      document = document, tolerance = as_scalar(tolerance),
      parts = fit_parts(fit)
    )
  })
}
