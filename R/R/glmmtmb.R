# Taking a Gaussian fit of glmmTMB apart. Python uses this file too.
# The fit holds all its numbers, so glmmTMB itself need not be installed.

glmmtmb_model <- function(fit) {
  info <- fit$modelInfo
  data <- fit$obj$env$data
  refuse_glmmtmb_features(fit)
  refuse_glmmtmb_constraints(fit)
  estimates <- glmmtmb_estimates(fit)
  fixed <- if (length(data[["X"]]) > 0L) data[["X"]] else dense(data[["XS"]])
  if (length(fixed) == 0L) {
    fixed <- matrix(0, length(data$yobs), 0L)
  }
  blocks <- glmmtmb_blocks(fit, estimates)
  power <- dispersion_power(fit)
  weighting <- glmmtmb_weighting(as.double(data$weights))
  rows <- weighting$rows
  list(
    formula = info$allForm$formula, reml = isTRUE(info$REML),
    blocks = lapply(blocks, function(block) {
      block$group <- block$group[rows]
      block$values <- block$values[rows, , drop = FALSE]
      block
    }),
    criterion = 2 * fit$fit$objective - sum(log(c(1, weighting$weights))),
    response = as.double(data$yobs)[rows], fixed = fixed[rows, , drop = FALSE],
    offset = as.double(data$offset)[rows], weights = weighting$weights,
    effects = estimates$shown_beta, standard_errors = glmmtmb_errors(fit),
    residual_variance = exp(power * estimates$shown_dispersion),
    best_seen = c(exp(power * estimates$dispersion), estimates$beta),
    dispersion_power = power, call = list(subset = fit$call$subset),
    weights_name = if (!is.null(weighting$weights)) weights_name(fit$call),
    dropped_rows = length(attr(fit$frame, "na.action")),
    dropped_columns = glmmtmb_dropped(fit, fixed),
    warnings = glmmtmb_warnings(fit), notes = weighting$notes
  )
}

refuse_glmmtmb_features <- function(fit) {
  refuse <- function(...) refuse_feature("glmmTMB", ...)
  family <- fit$modelInfo$family
  if (family$family != "gaussian" || family$link != "identity") {
    refuse(
      "has the family ", family$family, " with the ", family$link, " link; ",
      "only the gaussian family with the identity link can be certified"
    )
  }
  zeros <- fit$modelInfo$allForm$ziformula
  if (!deparse_formula(zeros) %in% c("~0", "~-1")) {
    refuse(
      "has the zero-inflation formula ", deparse_formula(zeros), "; only ",
      "models without one can be certified"
    )
  }
  dispersion <- deparse_formula(fit$modelInfo$allForm$dispformula)
  if (dispersion != "~1") {
    refuse(
      "has the dispersion formula ", dispersion, "; only models with one ",
      "estimated residual variance can be certified"
    )
  }
  if (length(fit$modelInfo$reStruc$condReStruc) == 0L) {
    refuse("has no random term, so it has no other optimum to miss")
  }
}

refuse_glmmtmb_constraints <- function(fit) {
  refuse <- function(...) refuse_feature("glmmTMB", ...)
  if (length(fit$obj$env$data[["prior_distrib"]]) > 0L) {
    refuse("has priors, so it does not maximise the likelihood")
  }
  holds <- function(map) anyNA(map) || is.unsorted(map, strictly = TRUE)
  if (length(held <- names(Filter(holds, fit$obj$env$map))) > 0L) {
    refuse(
      "fixes or ties parameters with map= (", toString(held), "), so it is ",
      "the fit of a restricted model"
    )
  }
  if (has_bounds(fit)) {
    refuse("has bounds in optArgs, so it is the fit of a restricted model")
  }
}

# The fit keeps only the call for its control, which may name lists.
has_bounds <- function(fit) {
  control <- fit$call$control
  home <- environment(fit$modelInfo$allForm$formula)
  bounds <- function(value) {
    is.list(value) && !is.data.frame(value) &&
      any(names(value) %in% c("lower", "upper"), vapply(value, bounds, NA))
  }
  named <- if (is.environment(home)) lapply(all.vars(control), get0, home)
  grepl("\\b(lower|upper) = ", deparse_formula(control)) || bounds(named)
}

# `parfull` is the best point that the optimiser saw, and `par` the one that it
# returned. VarCorr() shows the first, and fixef() and sigma() the second.
glmmtmb_estimates <- function(fit) {
  full <- fit$fit$parfull
  returned <- fit$fit$par
  named <- function(values, ...) unname(values[names(values) %in% c(...)])
  has_effects <- "beta" %in% names(returned)
  list(
    beta = named(full, "beta"), theta = named(full, "theta"),
    dispersion = named(full, "betad", "betadisp"),
    shown_beta = named(if (has_effects) returned else full, "beta"),
    shown_dispersion = named(returned, "betad", "betadisp")
  )
}

glmmtmb_blocks <- function(fit, estimates) {
  structures <- fit$modelInfo$reStruc$condReStruc
  random <- fit$modelInfo$reTrms$cond
  count <- function(key) vapply(structures, function(term) term[[key]] + 0, 0)
  widths <- count("blockSize")
  effects <- cumsum(c(0, widths * count("blockReps")))
  edges <- cumsum(c(0, count("blockNumTheta")))
  entries <- triplets(fit$obj$env$data[["Z"]])
  lapply(seq_along(structures), function(term) {
    coding <- glmmtmb_coding(structures[[term]], names(structures)[[term]])
    group <- as.integer(random$flist[[attr(random$flist, "assign")[[term]]]])
    width <- widths[[term]]
    effect <- entries$column - 1 - effects[[term]]
    is_own <- effect >= 0 & entries$column <= effects[[term + 1L]]
    row <- entries$row[is_own]
    if (any(effect[is_own] %/% width + 1 != group[row])) {
      refuse_feature("glmmTMB", "has random effects that follow no groups")
    }
    values <- matrix(0, length(group), width)
    values[cbind(row, effect[is_own] %% width + 1)] <- entries$value[is_own]
    colnames(values) <- random$cnms[[term]]
    bar <- str2lang(names(structures)[[term]])
    list(
      factor = deparse_formula(bar[[3L]]), group = group, values = values,
      bar = bar, coding = coding,
      parameters = estimates$theta[(edges[[term]] + 1):edges[[term + 1L]]]
    )
  })
}

glmmtmb_coding <- function(structure, bar) {
  name <- names(structure$blockCode)
  if (name == "diag" || (name == "homdiag" && structure$blockSize == 1)) {
    return("diagonal")
  }
  if (name != "us") {
    refuse_feature(
      "glmmTMB", "has the covariance structure ", name, "(", bar, "); only ",
      "us() and diag() terms can be certified"
    )
  }
  "us"
}

triplets <- function(sparse) {
  columns <- attr(sparse, "j")
  if (is.null(columns)) {
    counts <- diff(attr(sparse, "p"))
    columns <- rep(seq_along(counts) - 1L, counts)
  }
  list(
    row = attr(sparse, "i") + 1L, column = columns + 1L,
    value = attr(sparse, "x")
  )
}

dense <- function(sparse) {
  entries <- triplets(sparse)
  values <- array(0, attr(sparse, "Dim"), attr(sparse, "Dimnames"))
  values[cbind(entries$row, entries$column)] <- entries$value
  values
}

# The residual variance is exp(power * dispersion). From 1.1.9 on, a fit records
# its release, and its dispersion is the log of the standard deviation, not of
# the variance. Later the parameter was renamed, also in updated fits.
dispersion_power <- function(fit) {
  has_release <- !is.null(fit$modelInfo[["packageVersion"]])
  if (has_release || "betadisp" %in% names(fit$fit$par)) 2 else 1
}

# glmmTMB multiplies each row's log-density by its weight, which repeats the
# row. lmer() divides its variance, and the two agree, up to a constant, only
# where the weights add up to the number of rows.
glmmtmb_weighting <- function(weights) {
  rows <- seq_along(weights)
  if (all(weights == 1)) {
    return(list(rows = rows))
  }
  if (all(weights > 0) && abs(mean(weights) - 1) <= 2^-50) {
    note <- "For -2 logLik as glmmTMB prints it, add %.6f to the criteria."
    note <- sprintf(note, sum(log(weights)))
    return(list(rows = rows, weights = weights, notes = note))
  }
  if (any(weights != round(weights) | weights < 0) || sum(weights) > 1e7) {
    refuse_feature(
      "glmmTMB", "has weights, which there multiply each row's log-density, ",
      "unlike lmer()'s; they can be certified only if they average 1, or are ",
      "whole numbers that add up to at most ten million"
    )
  }
  list(
    rows = rep(rows, weights),
    notes = "glmmTMB's weights are counts, so each row is repeated that often."
  )
}

# Under REML, TMB counts the fixed effects among the random ones.
glmmtmb_errors <- function(fit) {
  report <- fit[["sdr"]]
  if (is.null(report)) {
    return(NULL)
  }
  variances <- c(
    diag(report$cov.fixed)[names(report$par.fixed) == "beta"],
    report$diag.cov.random[names(report$par.random) == "beta"]
  )
  sqrt(ifelse(variances >= 0, variances, NaN))
}

glmmtmb_dropped <- function(fit, fixed) {
  dropped <- names(attr(fixed, "col.dropped"))
  if (!is.null(dropped)) {
    return(dropped)
  }
  all <- tryCatch(
    colnames(stats::model.matrix(
      fit$modelInfo$terms$cond$fixed, fit$frame[0L, , drop = FALSE],
      fit$modelInfo$contrasts
    )),
    error = function(error) NULL
  )
  if (length(all) > ncol(fixed)) setdiff(all, colnames(fixed))
}

# The fit keeps no warning, but it keeps what glmmTMB warns of.
glmmtmb_warnings <- function(fit) {
  c(
    if (isFALSE(fit[["sdr"]]$pdHess)) "non-positive-definite Hessian matrix",
    if (isTRUE(fit$fit$convergence != 0)) {
      c(fit$fit$message, "the optimiser did not converge")[[1L]]
    }
  )
}
