# The R half of session.py.

# Calls `action` and reports how it ended, so that R itself prints nothing.
call_quietly <- function(action, arguments) {
  # Compiling our small functions on their second call would cost more than it
  # ever saves: 80 ms, where a call takes one. lme4 comes compiled.
  level <- compiler::enableJIT(0L)
  on.exit(compiler::enableJIT(level))
  said <- character()
  keep <- function(restart) {
    function(condition) {
      said <<- c(said, trimws(conditionMessage(condition)))
      tryInvokeRestart(restart)
    }
  }
  outcome <- tryCatch(
    withCallingHandlers(
      list(value = do.call(action, arguments, quote = TRUE)),
      warning = keep("muffleWarning"),
      message = keep("muffleMessage")
    ),
    error = as_failure,
    interrupt = function(condition) list(error = "interrupt", text = "")
  )
  c(outcome, list(said = as_strings(unique(said))))
}

# Its own code runs before it can switch the compiler off.
call_quietly <- compiler::cmpfun(call_quietly)

load_lme4 <- function() {
  loadNamespace("lme4")
  NULL
}

# NULL unless `value` is a list of fits. allFit() keeps the error of an
# optimiser that failed, and that is left out.
listed_fits <- function(value) {
  if (!class(value)[[1L]] %in% c("list", "allFit")) {
    return(NULL)
  }
  labels <- names(value)
  if (!is.null(labels)) {
    is_unnamed <- is.na(labels) | !nzchar(labels)
    labels[is_unnamed] <- which(is_unnamed)
    labels <- make.unique(labels)
  }
  has_failed <- function(fit) !isS4(fit) && inherits(fit, "error")
  is_kept <- !inherits(value, "allFit") | !vapply(value, has_failed, NA)
  list(unclass(value)[is_kept], as_strings(labels[is_kept]))
}
