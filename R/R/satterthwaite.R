# The derivatives behind lmerTest's degrees of freedom. Python uses this file
# too. lmerTest steps each entry of theta by a share of its size, which is far
# too much where a slope is not centred. Here the steps are taken along
# directions in which the likelihood bends about equally. That change of
# coordinates is linear, so it leaves the degrees of freedom as they are.

with_lmer_tests <- function(fit) {
  if (!requireNamespace("lmerTest", quietly = TRUE)) {
    return(fit)
  }
  directions <- even_directions(fit)
  fine <- variation_of_estimates(fit, directions, step = 0.02)
  coarse <- variation_of_estimates(fit, directions, step = 0.05)
  result <- methods::as(fit, "lmerModLmerTest")
  # as() keeps only slots, and lme4 2.x has these two beside them.
  for (name in c("upper", "reCovs")) attr(result, name) <- attr(fit, name)
  result@sigma <- mermod_sigma(fit)
  result@vcov_beta <- as.matrix(stats::vcov(fit))
  result@vcov_varpar <- directions %*% fine$covariance %*% t(directions)
  slopes <- fine$slopes %*% solve(directions, tol = 0)
  result@Jac_list <- lapply(asplit(slopes, 2L), matrix, ncol(fit@pp$X))
  # Rounding shows as a difference between the steps, or the coordinates.
  stored <- uncertainty_of_errors(slopes, result@vcov_varpar)
  checked <- uncertainty_of_errors(coarse$slopes, coarse$covariance)
  is_reliable <- all(abs(stored - checked) <= 0.01 * checked)
  if (!isTRUE(is_reliable && fine$is_minimum)) {
    warning(
      "lmerTest's degrees of freedom and p-values are not reliable for this ",
      "fit, since the curvature of its likelihood cannot be measured. Centre ",
      "and scale the variables that have random slopes, and fit again.",
      call. = FALSE
    )
  }
  result
}

# Steps in c(theta, sigma), as columns. A column of a term's factor L moves the
# likelihood by about its length in the metric (L L' + S^-1)^-1, where S is a
# group's mean Z'WZ.
even_directions <- function(fit) {
  count <- length(fit@theta)
  directions <- diag(mermod_sigma(fit), count + 1L)
  is_split <- is_diagonal(attr(fit, "reCovs"), fit@cnms)
  done <- 0L
  for (term in seq_along(fit@cnms)) {
    root <- information_root(fit, term)
    width <- ncol(root)
    factor <- matrix(0, width, width)
    is_free <- free_entries(width, is_split[[term]])
    factor[is_free] <- fit@theta[done + seq_len(sum(is_free))]
    spread <- upper_factor(rbind(t(root %*% factor), diag(width)))
    metric <- backsolve(spread, root, transpose = TRUE)
    for (column in seq_len(width)) {
      free <- upper_factor(metric[, is_free[, column], drop = FALSE])
      places <- done + seq_len(ncol(free))
      directions[places, places] <- backsolve(free, diag(ncol(free)))
      done <- done + ncol(free)
    }
  }
  directions
}

# A square root of S. Dependent columns are only brought to one size.
information_root <- function(fit, term) {
  columns <- term_columns(fit, term) * sqrt(fit@resp$weights)
  levels <- diff(fit@Gp)[[term]] / ncol(columns)
  if (qr(columns, tol = 1e-10)$rank == ncol(columns)) {
    return(upper_factor(columns) / sqrt(levels))
  }
  sizes <- sqrt(colSums(columns^2) / levels)
  diag(replace(sizes, sizes == 0, 1), ncol(columns))
}

# R with R'R = A'A, found without squaring A's condition, and with no pivoting.
upper_factor <- function(columns) {
  qr.R(qr(columns, tol = 0))
}

# In the coordinates of `directions`: the asymptotic `covariance` of the
# variance parameters, and the `slopes` of each entry of vcov(fit) in them.
variation_of_estimates <- function(fit, directions, step) {
  count <- ncol(directions)
  found <- numDeriv::genD(
    criterion_and_vcov(fit, directions), numeric(count),
    method.args = list(eps = step, r = 2L)
  )$D
  hessian <- matrix(0, count, count)
  hessian[upper.tri(hessian, diag = TRUE)] <- found[1L, -seq_len(count)]
  parts <- eigen(t(hessian), symmetric = TRUE)
  # A singular block leaves directions that change nothing.
  noise <- 1e-7 * parts$values[[1L]]
  is_bent <- parts$values > noise
  axes <- parts$vectors[, is_bent, drop = FALSE]
  list(
    covariance = 2 * axes %*% (t(axes) / parts$values[is_bent]),
    slopes = found[-1L, seq_len(count), drop = FALSE],
    is_minimum = all(parts$values > -100 * noise)
  )
}

# A function of a step from the fit. It gives the criterion, up to a constant
# and with sigma free, followed by the covariance matrix of the fixed effects.
criterion_and_vcov <- function(fit, directions) {
  fixed <- lme4::getME(fit, "X")
  has_effects <- ncol(fixed) > 0L
  if (has_effects) {
    # Orthonormal columns keep rounding out of the differences.
    back <- backsolve(upper_factor(fixed), diag(ncol(fixed)))
    fixed <- fixed %*% back
  }
  move_to <- unshared_criterion(fit, unshared_terms(fit, fit@theta), fixed)
  state <- environment(move_to)
  is_reml <- lme4::isREML(fit)
  freedom <- nrow(fixed) - is_reml * ncol(fixed)
  function(step) {
    point <- c(fit@theta, mermod_sigma(fit)) + as.vector(directions %*% step)
    variance <- point[[length(point)]]^2
    move_to(point[-length(point)])
    determinant <- state$pp$ldL2() + is_reml * state$pp$ldRX2()
    squares <- state$resp$wrss() + state$pp$sqrL(1)
    c(
      determinant + squares / variance + freedom * log(variance),
      if (has_effects) variance * tcrossprod(back %*% state$pp$RXi())
    )
  }
}

# The variance of each squared standard error, which its degrees of freedom
# are inversely proportional to.
uncertainty_of_errors <- function(slopes, covariance) {
  is_variance <- as.vector(diag(sqrt(nrow(slopes))) == 1)
  own <- slopes[is_variance, , drop = FALSE]
  rowSums((own %*% covariance) * own)
}
