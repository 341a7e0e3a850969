# An lme4 fit put together again at another theta. Python uses this file too.
# Nothing here evaluates the fit's call, so its data may be long gone.

# The same model as a new fit whose theta is exactly `theta`.
mermod_at_theta <- function(fit, theta) {
  has_tests <- is_lmer_test(fit)
  fit <- as_supported_lmer(fit)
  theta <- as.double(theta)
  check_theta(fit, theta)
  terms <- unshared_terms(fit, theta)
  criterion_at <- unshared_criterion(fit, terms)
  optimum <- structure(
    list(par = theta, fval = criterion_at(theta), conv = 0L, feval = 1L),
    # lme4's refit(), profile() and bootMer() look these up.
    optimizer = fit@optinfo$optimizer,
    control = fit@optinfo$control,
    warnings = list()
  )
  moved <- lme4::mkMerMod(
    environment(criterion_at), optimum, terms,
    fr = fit@frame, mc = call_with_start(fit, theta),
    lme4conv = list()
  )
  warn_of_poor_scaling(moved)
  if (has_tests) with_lmer_tests(moved) else moved
}

check_theta <- function(fit, theta) {
  if (length(theta) != length(fit@theta)) {
    stop_pyvarcomp(
      "ModelMismatchError",
      "the fit has ", length(fit@theta), " covariance parameter(s), but ",
      length(theta), " were given; they belong to another model"
    )
  }
  if (!all(is.finite(theta) & theta >= fit@lower)) {
    stop_pyvarcomp(
      "DataError",
      "theta must be finite, and not negative where it is a standard deviation"
    )
  }
}

# lme4's compiled code writes into theta and Lambdat in place, behind R's back.
# Arithmetic gives them memory of their own, which keeps the user's fit intact.
unshared_terms <- function(fit, theta) {
  factor <- fit@pp$Lambdat
  factor@x <- theta[fit@pp$Lind]
  list(
    Zt = fit@pp$Zt, Lambdat = factor, Lind = fit@pp$Lind, theta = theta + 0,
    flist = fit@flist, cnms = fit@cnms, Gp = fit@Gp, lower = fit@lower,
    # Only lme4 2.x has these two.
    upper = attr(fit, "upper"), reCovs = attr(fit, "reCovs")
  )
}

unshared_criterion <- function(fit, terms, fixed = lme4::getME(fit, "X")) {
  lme4::mkLmerDevfun(
    X = fixed, reTrms = terms, REML = lme4::isREML(fit),
    start = terms$theta, y = fit@resp$y + 0, weights = fit@resp$weights + 0,
    offset = fit@resp$offset + 0
  )
}

# With `start`, update() stays at this optimum. But update(), ranova() and
# step() reuse the call with other random terms too, where theta does not fit.
# So the start is an expression, which looks at the terms that lmer() has just
# built, in its variable `lmod`. It needs base R alone, wherever the fit goes.
call_with_start <- function(fit, theta) {
  call <- fit@call
  if (is_lmer_call(call, environment(stats::formula(fit)))) {
    call$start <- bquote(local({
      terms <- tryCatch(dynGet("lmod")$reTrms$cnms, error = function(e) NULL)
      if (is.null(terms) || identical(terms, .(fit@cnms))) .(theta) + 0
    }))
  }
  call
}

# do.call() leaves the function itself in the call, and an alias its own name.
is_lmer_call <- function(call, home) {
  called <- call[[1L]]
  if (grepl("(^|:)lmer$", deparse(called, nlines = 1L))) {
    return(TRUE)
  }
  if (is.name(called) && is.environment(home)) {
    called <- get0(as.character(called), home, mode = "function")
  }
  is.function(called) && all(c("REML", "start") %in% names(formals(called)))
}

# A term's columns, with a row for each observation.
term_columns <- function(fit, term) {
  design <- fit@pp$Zt
  width <- length(fit@cnms[[term]])
  effect <- design@i - fit@Gp[[term]]
  is_own <- effect >= 0L & design@i < fit@Gp[[term + 1L]]
  row <- rep(seq_len(ncol(design)), diff(design@p))
  columns <- matrix(0, ncol(design), width)
  columns[cbind(row, effect %% width + 1L)[is_own, , drop = FALSE]] <-
    design@x[is_own]
  colnames(columns) <- fit@cnms[[term]]
  columns
}

# The new fit is right, but whatever is fitted from it meets the same trouble.
warn_of_poor_scaling <- function(fit) {
  advice <- unlist(lapply(seq_along(fit@cnms), function(term) {
    columns <- term_columns(fit, term)
    has_intercept <- "(Intercept)" %in% colnames(columns)
    Map(scaling_advice, asplit(columns, 2L), colnames(columns), has_intercept)
  }))
  if (length(advice) > 0L) {
    warning(
      "a random slope is poorly scaled, so whatever fits this model again or ",
      "differentiates it, such as update(), ranova(), profile() or ",
      "as_lmerModLmerTest(), may miss the optimum or give wrong degrees of ",
      "freedom. ", paste(unique(advice), collapse = " "),
      call. = FALSE
    )
  }
}

# Beside an intercept, centring a slope changes the parameters but not the
# model. Rescaling never changes the model.
scaling_advice <- function(values, name, has_intercept) {
  centre <- mean(values)
  spread <- stats::sd(values)
  size <- sqrt(mean(values^2))
  if (has_intercept && spread > 0 && abs(centre) > 10 * spread) {
    shown <- round(centre, 1 - floor(log10(spread)))
    sprintf("Centre '%s', by subtracting %.15g, and fit again.", name, shown)
  } else if (size > 1e4 || (size > 0 && size < 1e-4)) {
    unit <- 10^round(log10(size))
    sprintf("Rescale '%s', by dividing it by %g, and fit again.", name, unit)
  }
}
