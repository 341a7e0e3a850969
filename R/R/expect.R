#' Expect that a fit is proved to be the global optimum
#'
#' A testthat expectation. An undecided verdict fails it, as does a list in
#' which any fit is not global.
#'
#' @param object A fit, a list of fits, or the result of [certify()] for one.
#' @param ... Passed to [certify()].
#' @return `object`, invisibly.
#' @examplesIf pyvarcomp:::has_core() && requireNamespace("testthat")
#' expect_global(lme4::lmer(Yield ~ 1 + (1 | Batch), lme4::Dyestuff))
#' @export
expect_global <- function(object, ...) {
  label <- deparse(substitute(object), nlines = 1L)
  results <- c("pyvarcomp_certificate", "pyvarcomp_certificates")
  result <- object
  if (isS4(object) || !inherits(object, results)) {
    result <- certify(object, ...)
  } else {
    refuse_extra_arguments(...)
  }
  if (is_certificate(result) && is.null(result[["fit"]])) {
    stop_pyvarcomp("DataError", "no fit was judged; pass a fit, not a formula")
  }
  testthat::expect(
    all(glance(result)$verdict %in% "global"),
    paste(
      c(
        paste0("`", label, "` is not proved to be the global optimum."),
        utils::capture.output(print(result))
      ),
      collapse = "\n"
    )
  )
  invisible(object)
}
