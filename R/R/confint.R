#' Which variance ratios do the data allow?
#'
#' For a model with one variance ratio, the group variance over the residual
#' variance: every value at which the criterion is within `qchisq(level, 1)` of
#' its minimum. This likelihood-ratio set is proved, with its ends rounded
#' outwards. Where the likelihood has several modes it can have several pieces,
#' which a profile search does not show.
#'
#' The criterion is the certificate's own, REML or ML, whereas lme4's
#' `confint()` always uses ML. What is proved is the set; its coverage rests on
#' the usual chi-squared approximation, which is conservative at a ratio of 0.
#'
#' @param object A [certificate].
#' @param parm `"ratio"`, or `"icc"` for the intraclass correlation, which is
#'   `ratio / (1 + ratio)`.
#' @param level The confidence level.
#' @param ... Ignored.
#' @return A numeric matrix with the columns `lower` and `upper`, and a row for
#'   each piece. If the first starts at 0, the data allow a variance of 0.
#' @examplesIf pyvarcomp:::has_core()
#' certificate <- certify(response ~ dose + (1 | clinic), clinics)
#' confint(certificate)
#' confint(certificate, "icc", level = 0.999)
#' @importFrom stats confint
#' @export
confint.pyvarcomp_certificate <- function(object, parm = "ratio", level = 0.95,
                                          ...) {
  if (!is_string(parm) || !parm %in% c("ratio", "icc")) {
    stop_pyvarcomp("DataError", 'parm must be "ratio" or "icc"')
  }
  set <- object[["ratio_set"]]
  if (is.null(set) || !identical(level, set$level)) {
    set <- with_pieces_frame(call_core(
      "ratio_set",
      document = document_of(object), level = as_scalar(level)
    ))
  }
  ends <- as.matrix(set$pieces[paste0(parm, c("_lower", "_upper"))])
  if (anyNA(ends)) {
    stop_pyvarcomp(
      "UnsupportedModelError", "a random slope has no intraclass correlation; ",
      'use parm = "ratio"'
    )
  }
  dimnames(ends) <- list(rep(parm, nrow(ends)), c("lower", "upper"))
  ends
}

with_pieces_frame <- function(set) {
  set$pieces <- records_frame(lapply(set$pieces, function(piece) {
    list(
      ratio_lower = piece$ratio$lower,
      ratio_upper = or_else(piece$ratio$upper, Inf),
      icc_lower = or_else(piece$icc$lower, NA_real_),
      icc_upper = or_else(piece$icc$upper, NA_real_)
    )
  }))
  set
}
