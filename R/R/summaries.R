# nolint start: object_name_linter. REML has lmer's name.

#' Certify a one-way layout from a published table
#'
#' Certifies `y ~ 1 + (1 | group)` with no data but each group's size and mean,
#' and the spread within the groups. Exact fractions may be given as text, such
#' as `"116487/421"`.
#'
#' @param sizes,means The size and the mean of each group.
#' @param within_ss,sds Either the within-group sum of squares, or the standard
#'   deviation of each group.
#' @param REML `FALSE` for maximum likelihood.
#' @inheritParams certify
#' @return A [certificate].
#' @examplesIf pyvarcomp:::has_core()
#' certify_summary(c(3, 4, 5), c("1.5", "4", "13/2"), within_ss = 12)
#' @export
certify_summary <- function(sizes, means, within_ss = NULL, sds = NULL,
                            REML = TRUE, method = "auto", time_limit = 120) {
  prove(
    "certify_summary",
    sizes = as_values(sizes), means = as_values(means),
    within_ss = as_scalar(within_ss), sds = as_values(sds),
    reml = as_flag(REML, "REML"), method = as_scalar(method),
    time_limit = as_scalar(time_limit)
  )
}

#' Certify a balanced two-way layout from its sums of squares
#'
#' The factors A and B are random. Exact fractions may be given as text.
#'
#' @param r,q,n The numbers of levels of A and B, and of rows in each cell.
#' @param ssa,ssb,ssab,sse The sums of squares. The additive model needs only
#'   `ssab + sse`, which may be given as either.
#' @param interaction Is there a random term for A:B?
#' @param mean The grand mean, to be reported as the intercept.
#' @inheritParams certify_summary
#' @return A [certificate].
#' @seealso [two_way_algebra()]
#' @examplesIf pyvarcomp:::has_core()
#' certify_two_way(4, 3, 2, ssa = 30, ssb = 20, sse = "25/2", REML = FALSE)
#' @export
certify_two_way <- function(r, q, n, ssa, ssb, ssab = NULL, sse = NULL,
                            interaction = FALSE, mean = NULL, REML = TRUE) {
  new_certificate(call_core(
    "certify_two_way",
    r = as_scalar(r), q = as_scalar(q), n = as_scalar(n),
    ssa = as_scalar(ssa), ssb = as_scalar(ssb), ssab = as_scalar(ssab),
    sse = as_scalar(sse), interaction = as_flag(interaction, "interaction"),
    mean = as_scalar(mean), reml = as_flag(REML, "REML")
  ))
}

# nolint end
