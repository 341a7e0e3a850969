# What Ctrl-C does to a proof. The core ends it as undecided, with bounds that
# hold. A call at the prompt returns that; no loop or script goes on from it.

# `.request` names a function in pyvarcomp/r_bridge.py that makes a proof.
prove <- function(.request, ...) {
  command <- sys.frame(1L)
  # A `for` at the prompt leaves no trace in the calls, so it stops here.
  if (!is.null(session$cut_short) && !identical(session$cut_short, command)) {
    session$cut_short <- NULL
    pass_on_interrupt()
  }
  certificate <- new_certificate(call_core(.request, ...))
  if (session$was_cut_short) {
    if (!is_called_from_prompt()) {
      pass_on_interrupt()
    }
    session$cut_short <- command
    addTaskCallback(forget_interrupt)
  }
  certificate
}

is_called_from_prompt <- function() {
  outermost <- sys.function(1L)
  any(vapply(c(certify, certify_summary), identical, NA, outermost))
}

# R calls this when the command that was typed has ended. FALSE: only once.
forget_interrupt <- function(...) {
  session$cut_short <- NULL
  FALSE
}
