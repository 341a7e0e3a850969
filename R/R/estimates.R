#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

#' The estimates at the optimum, as lme4 gives them
#'
#' These need no Python. If the proof ended undecided, they are the estimates
#' at the best point found, and there is a warning. The judged fit's own
#' estimates are in `certificate$fit`, and in [tidy()][certificate].
#'
#' @param x,object A [certificate].
#' @param sigma,... Ignored.
#' @return `fixef()` and `coef()` give the fixed effects. A certificate does not
#'   know the names of the groups, so for each group's coefficients use
#'   `coef(refit_global(fit))`. `VarCorr()` gives the same object as for a fit,
#'   which can be printed or passed to [as.data.frame()].
#' @examplesIf pyvarcomp:::has_core()
#' certificate <- certify(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
#' fixef(certificate)
#' VarCorr(certificate)
#' coef(certificate)
#' @name estimates
NULL

#' @rdname estimates
#' @export
fixef.pyvarcomp_certificate <- function(object, ...) {
  with_optimum(object)$fixed_effects
}

#' @rdname estimates
#' @importFrom stats coef
#' @export
coef.pyvarcomp_certificate <- fixef.pyvarcomp_certificate

#' @rdname estimates
#' @export
VarCorr.pyvarcomp_certificate <- function(x, sigma = 1, ...) {
  x <- with_optimum(x)
  terms <- jsonlite::parse_json(document_text(x))$model$terms
  columns <- lapply(terms, function(term) unlist(term$columns))
  names(columns) <- vapply(terms, `[[`, "", "name")
  residual <- sqrt(x$residual_variance)
  term_of_entry <- rep(seq_along(columns), choose(lengths(columns) + 1L, 2L))
  blocks <- Map(
    covariance_block, columns, split(residual * x$theta, term_of_entry)
  )
  loadNamespace("lme4") # for its methods
  structure(blocks, sc = residual, useSc = TRUE, class = "VarCorr.merMod")
}

document_text <- function(certificate) {
  text <- rawToChar(document_of(certificate))
  Encoding(text) <- "UTF-8"
  text
}

# `entries` are those of the block's lower triangular root, column by column.
covariance_block <- function(columns, entries) {
  root <- matrix(0, length(columns), length(columns), dimnames = list(columns))
  root[lower.tri(root, diag = TRUE)] <- entries
  covariance <- tcrossprod(root)
  deviations <- sqrt(diag(covariance))
  correlation <- pmax(pmin(covariance / tcrossprod(deviations), 1), -1)
  diag(correlation) <- 1
  structure(covariance, stddev = deviations, correlation = correlation)
}

with_optimum <- function(certificate) {
  if (is.null(certificate$theta)) {
    stop_pyvarcomp(
      "DataError", "there is no optimum, and so no estimates. ",
      certificate$explanation
    )
  }
  is_global <- identical(certificate[["fit"]]$verdict, "global")
  if (certificate$status == "undecided" && !is_global) {
    warning(
      "these estimates are those of the best point found, which is not ",
      "proved to be the optimum",
      call. = FALSE
    )
  }
  certificate
}
