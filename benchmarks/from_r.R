# Median seconds of certify(fit) and of the lmer call, in an R session.
# Arguments: fits.R, then the four arguments of lmer_call().

arguments <- commandArgs(TRUE)
fits <- new.env()
sys.source(arguments[[1L]], fits)
fit_model <- fits$lmer_call(
  arguments[[2L]], arguments[[3L]], as.logical(arguments[[4L]]), arguments[[5L]]
)
seconds <- function(job) {
  start <- Sys.time()
  force(job)
  as.numeric(Sys.time() - start, units = "secs")
}
fit <- fit_model()
stopifnot(pyvarcomp::certify(fit)$status == "proved")
times <- replicate(
  7L, c(seconds(pyvarcomp::certify(fit)), seconds(fit_model()))
)
cat(apply(times, 1L, stats::median), "\n")
