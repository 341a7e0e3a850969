#' The likelihood polynomial of a model with one variance ratio
#'
#' The numerator, in lowest terms, of minus the criterion's slope in the
#' variance ratio `t`, the square of lme4's theta. For thousands of groups it
#' is slow to build.
#'
#' @param x A [certificate], or a fit to be certified.
#' @return `likelihood_polynomial()` gives the exact integer coefficients as
#'   text, named from `t^0` upwards.
#'
#'   `likelihood_roots()` gives all complex roots, the real ones first.
#'
#'   `galois_proof()` gives a proof that the Galois group is the full symmetric
#'   group: the `degree`, the degrees of the factors modulo some primes
#'   (`patterns`), the `argument`, and whether the roots can be written with
#'   radicals (`is_solvable`). `NULL` means that no proof was found.
#' @examplesIf pyvarcomp:::has_core()
#' unbalanced <- lme4::Dyestuff[-c(1, 2, 6), ]
#' certificate <- certify(Yield ~ 1 + (1 | Batch), unbalanced)
#' likelihood_polynomial(certificate)
#' likelihood_roots(certificate)
#' galois_proof(certificate)
#' @export
likelihood_polynomial <- function(x) {
  coefficients <- as.character(ask_about(x, "polynomial"))
  stats::setNames(coefficients, paste0("t^", seq_along(coefficients) - 1L))
}

#' @rdname likelihood_polynomial
#' @export
likelihood_roots <- function(x) {
  as.complex(ask_about(x, "roots"))
}

#' @rdname likelihood_polynomial
#' @export
galois_proof <- function(x) {
  ask_about(x, "galois_proof")
}

#' The ML equations of a balanced two-way layout
#'
#' `omega` is the residual variance, and `tau1`, `tau2` and `tau12` are the
#' variances of the random terms.
#'
#' @inheritParams likelihood_polynomial
#' @return A list. `terms` says which term each `tau` belongs to. `quartic` and
#'   `basis`, the lexicographic Groebner basis, are exact polynomials as text.
#'   `solutions` is a data frame of every real solution and whether it is
#'   feasible, and `intervals` has an exact box that isolates each.
#'   `reml_estimates` is the one solution of the REML equations, as fractions.
#' @examplesIf pyvarcomp:::has_core()
#' fit <- lme4::lmer(diameter ~ (1 | plate) + (1 | sample), lme4::Penicillin)
#' two_way_algebra(fit)$quartic
#' @export
two_way_algebra <- function(x) {
  algebra <- ask_about(x, "two_way_algebra")
  algebra$terms <- unlist(algebra$terms)
  algebra$solutions <- records_frame(algebra$solutions)
  algebra$intervals <- records_frame(algebra$intervals)
  algebra$reml_estimates <- unlist(algebra$reml_estimates)
  algebra
}

ask_about <- function(x, request) {
  if (isS4(x) || is_fit(x) || inherits(x, "mixed")) {
    x <- certify(x)
  }
  call_core(request, document = document_of(x))
}
