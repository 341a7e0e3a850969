#' The degree of a likelihood equation
#'
#' The number of complex solutions of the ML or REML equation for a generic
#' response. `ml_degree()` and `reml_degree()` are for `y ~ 1 + (1 | group)`.
#' `design_degree()` is for any fixed effects beside one scalar random term.
#'
#' @param sizes The size of each group.
#' @param formula,data,subset,weights As in [lme4::lmer()].
#' @return An integer. `design_degree()` gives a list of `ml`, `reml` and their
#'   conjectured bounds `ml_bound` and `reml_bound`.
#' @examplesIf pyvarcomp:::has_core()
#' ml_degree(c(3, 4, 5, 5, 5, 5))
#' reml_degree(table(clinics$clinic))
#' design_degree(response ~ dose + (1 | clinic), clinics)
#' @export
ml_degree <- function(sizes) {
  call_core("ml_degree", sizes = as_values(sizes))
}

#' @rdname ml_degree
#' @export
reml_degree <- function(sizes) {
  call_core("reml_degree", sizes = as_values(sizes))
}

#' @rdname ml_degree
#' @export
design_degree <- function(formula, data = NULL, subset, weights) {
  if (!inherits(formula, "formula")) {
    stop_pyvarcomp("FormulaError", "pass a formula, such as y ~ x + (1 | g)")
  }
  parts <- formula_parts(formula, data, FALSE, match.call(), parent.frame())
  call_core("design_degree", parts = parts)
}
