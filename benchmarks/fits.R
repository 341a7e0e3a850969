# The lme4 calls that certify() is timed against.

simulated <- list(
  crossed = function(rows, first, second) {
    a <- factor(sample(first, rows, TRUE))
    b <- factor(sample(second, rows, TRUE))
    x <- stats::rnorm(rows)
    effects <- 0.5 * stats::rnorm(first)[a] + 0.3 * stats::rnorm(second)[b]
    data.frame(a, b, x, y = x + effects + stats::rnorm(rows))
  },
  # Every subject meets every condition equally often.
  experiment = function(subjects, conditions, repeats) {
    data <- expand.grid(
      trial = seq_len(repeats),
      condition = factor(seq_len(conditions)),
      subject = factor(seq_len(subjects))
    )
    cell <- interaction(data$condition, data$subject)
    data$y <- stats::rnorm(subjects)[data$subject] +
      0.6 * stats::rnorm(nlevels(cell))[cell] + stats::rnorm(nrow(data))
    data
  }
)

lmer_call <- function(source, formula, reml, weights) {
  place <- strsplit(source, "::", fixed = TRUE)[[1L]]
  data <- if (length(place) == 2L) {
    getExportedValue(place[[1L]], place[[2L]])
  } else if (startsWith(source, "simulated:")) {
    parts <- strsplit(source, ":", fixed = TRUE)[[1L]]
    set.seed(1)
    do.call(simulated[[parts[[2L]]]], as.list(as.numeric(parts[-(1:2)])))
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

# The call names its data, as a user's does.
quiet_lmer <- function(arguments) {
  home <- environment(arguments[[1L]])
  home$table <- arguments[[2L]]
  arguments[[2L]] <- quote(table)
  call <- as.call(c(quote(lme4::lmer), arguments))
  function() suppressWarnings(suppressMessages(eval(call, home)))
}

# The most that R's heap grew by, in bytes. lme4's C++ memory is not seen.
peak_bytes <- function(job) {
  before <- sum(gc(reset = TRUE)[, 2L])
  job()
  after <- gc()
  (sum(after[, ncol(after)]) - before) * 2^20
}
