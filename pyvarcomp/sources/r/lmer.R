# Running lme4::lmer on a formula and columns that come from Python.

# A factor among the `columns` comes as list(codes, levels, ordered).
# `weights` is NULL, a column's name, or a number for each row.
fit_lmer <- function(text, functions, names, columns, reml, weights, start) {
  formula <- parse_formula(text, functions)
  # The call finds its data here, so update() and allFit() work on the fit.
  home <- list2env(
    list(ns = splines::ns, bs = splines::bs, dummy = lme4::dummy),
    parent = asNamespace("stats")
  )
  home$model_data <- list2DF(stats::setNames(lapply(columns, as_column), names))
  call <- quote(lme4::lmer(formula = NULL, data = model_data))
  call$formula <- structure(formula, class = "formula", .Environment = home)
  call$REML <- reml
  if (is.character(weights)) {
    call$weights <- as.name(weights)
  } else if (!is.null(weights)) {
    # A bare name would be reported as a column of the user's table.
    name <- make.unique(c(names, "prior_weights"))[[length(names) + 1L]]
    home$model_data[[name]] <- weights
    call$weights <- bquote(c(.(as.name(name))))
  }
  if (!is.null(start)) {
    call$start <- start
  }
  fit <- eval(call, home)
  if (any(fit@resp$weights == 0)) {
    stop("a zero weight makes its criterion infinite")
  }
  fit
}

as_column <- function(column) {
  if (is.list(column)) {
    codes <- column[[1L]] + 1L
    codes[codes == 0L] <- NA_integer_
    kind <- c(if (column[[3L]]) "ordered", "factor")
    return(structure(codes, levels = column[[2L]], class = kind))
  }
  # Python has only NaN for a missing number, and factor() makes that a level.
  if (anyNA(column)) {
    column[is.na(column)] <- NA
  }
  column
}

# Python has checked the text already. This checks what R's own parser makes of
# it, so that no difference between the two can let another function be called.
parse_formula <- function(text, functions) {
  # Between parentheses, a line break does not end the formula.
  enclosed <- paste0("(", text, "\n)")
  parsed <- tryCatch(str2lang(enclosed), error = function(error) {
    stop_pyvarcomp(
      "FormulaError", "R cannot parse the formula; put unusual column names ",
      "in backticks. R says: ", conditionMessage(error)
    )
  })
  pending <- list(parsed)
  while (length(pending) > 0L) {
    calls <- Filter(is.call, pending)
    for (call in calls) {
      check_function(call[[1L]], functions)
    }
    pending <- do.call(c, lapply(calls, function(call) as.list(call)[-1L]))
  }
  parsed[[2L]]
}

check_function <- function(called, functions) {
  name <- if (is.name(called)) as.character(called) else deparse_formula(called)
  if (!sub("^(base|stats|splines|lme4)::", "", name) %in% functions) {
    stop_pyvarcomp(
      "FormulaError", "a formula cannot call ", name,
      "(); compute it as a column of the table"
    )
  }
}

lmer_estimates <- function(fit) {
  fit <- as_supported_lmer(fit)
  part <- fixed_part(fit)
  list(
    formula = deparse_formula(stats::formula(fit)),
    reml = lme4::isREML(fit),
    criterion = mermod_criterion(fit),
    theta = fit@theta,
    fixed_names = as_strings(colnames(part$columns)),
    fixed_effects = as.double(part$effects)
  )
}

lmer_summary <- function(fit) {
  as_strings(utils::capture.output(print(summary(fit))))
}
