# The lme4 calls that certify() is timed against.

lmer_call <- function(source, formula, reml, weights) {
  place <- strsplit(source, "::", fixed = TRUE)[[1L]]
  data <- if (length(place) == 2L) {
    getExportedValue(place[[1L]], place[[2L]])
  } else {
    utils::read.csv(source)
  }
  arguments <- list(stats::as.formula(formula), data, REML = reml)
  if (weights == "random") {
    set.seed(1)
    arguments$weights <- stats::runif(nrow(data), 0.5, 2)
  }
  quiet_lmer(arguments)
}

# Simulated, with full-precision doubles.
large_lmer_call <- function(rows, groups, columns) {
  set.seed(1)
  covariates <- matrix(stats::rnorm(rows * (columns - 1)), rows)
  data <- data.frame(covariates, g = factor(sample(groups, rows, TRUE)))
  data$y <- rowSums(covariates) + stats::rnorm(groups)[data$g] +
    stats::rnorm(rows)
  terms <- c(names(data)[seq_len(columns - 1)], "(1 | g)")
  quiet_lmer(list(stats::reformulate(terms, "y"), data))
}

# The call names its data, so that allFit() can evaluate it again.
quiet_lmer <- function(arguments) {
  home <- environment(arguments[[1L]])
  home$table <- arguments[[2L]]
  arguments[[2L]] <- quote(table)
  call <- as.call(c(quote(lme4::lmer), arguments))
  function() suppressWarnings(suppressMessages(eval(call, home)))
}

# How many optimisers gave a fit.
all_fit <- function(fit) {
  fits <- suppressWarnings(suppressMessages(lme4::allFit(fit, verbose = FALSE)))
  sum(vapply(fits, inherits, NA, "merMod"))
}

# The most that R's heap grew by, in bytes. lme4's C++ memory is not seen.
peak_bytes <- function(job) {
  before <- sum(gc(reset = TRUE)[, 2L])
  job()
  after <- gc()
  (sum(after[, ncol(after)]) - before) * 2^20
}
