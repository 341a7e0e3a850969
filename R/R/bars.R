# A model's random terms in lme4's notation, whichever program fitted it.
# Python uses this file too.

# The `text` of the formula, and `notes` on it. Each of `terms` has a `factor`,
# `columns`, and its `bar` unless it is one column of a diagonal block. `bars`
# are all that the user wrote.
written_formula <- function(formula, terms, bars) {
  has_bar <- !vapply(terms, function(term) is.null(term$bar), NA)
  is_spelled <- !has_bar
  variables <- c("(Intercept)", unlist(lapply(bars, bar_labels)))
  singles <- unlist(lapply(terms[is_spelled], `[[`, "columns"))
  # A factor's single column is no variable. The verifier takes columns in
  # place of variables only if every term has them.
  has_columns <- !all(singles %in% variables)
  random <- vapply(seq_along(terms), function(place) {
    term <- terms[[place]]
    if (has_bar[[place]] && !has_columns) {
      return(deparse_formula(term$bar))
    }
    slopes <- setdiff(term$columns, "(Intercept)")
    constant <- as.integer("(Intercept)" %in% term$columns)
    paste(paste(c(constant, slopes), collapse = " + "), "|", term$factor)
  }, "")
  fixed <- without_bars(formula[[3L]])
  fixed <- call("~", formula[[2L]], if (is.null(fixed)) 1 else fixed)
  list(
    text = enc2utf8(paste0(
      deparse_formula(fixed), paste0(" + (", random, ")", collapse = "")
    )),
    notes = if (has_columns) {
      "The formula names the columns of a diagonal term, not its variables."
    }
  )
}

bar_labels <- function(bar) {
  effects <- stats::as.formula(call("~", bar[[2L]]))
  attr(stats::terms(effects), "term.labels")
}

is_call_to <- function(code, functions) {
  is.call(code) && deparse(code[[1L]], nlines = 1L) %in% functions
}

# The calls `x | g` and `x || g` among the summands of a formula's right side.
bars_in <- function(code) {
  if (is_call_to(code, c("|", "||"))) {
    return(list(code))
  }
  around <- c("+", "-", "(", "us", "diag", "homdiag", "cs", "ar1")
  if (is_call_to(code, around)) do.call(c, lapply(as.list(code)[-1L], bars_in))
}

# The other summands, or NULL.
without_bars <- function(code) {
  if (length(bars_in(code)) == 0L) {
    return(code)
  }
  if (!is_call_to(code, c("+", "-", "("))) {
    return(NULL)
  }
  operands <- lapply(as.list(code)[-1L], without_bars)
  kept <- Filter(Negate(is.null), operands)
  if (length(kept) == length(operands)) {
    as.call(c(code[[1L]], kept))
  } else if (length(kept) == 0L) {
    NULL
  } else if (is_call_to(code, "-") && is.null(operands[[1L]])) {
    call("-", 1, kept[[1L]])
  } else {
    kept[[1L]]
  }
}

# As in lme4's VarCorr(): "g", then "g.1" for a second term on g.
term_names <- function(factors) {
  if (anyDuplicated(factors)) {
    factors <- make.names(factors, unique = TRUE)
  }
  enc2utf8(factors)
}
