# A fit of nlme, glmmTMB or afex, fitted again from the certified optimum.

# The optimum as the fit's own program takes a start, or NULL if none serves.
own_start <- function(fit, certificate) {
  unlist(call_core(
    "own_start",
    document = document_of(certificate), parts = fit_parts(fit)
  ))
}

refit_other <- function(fit, certificate) {
  program <- program_of(fit)
  judge(certificate, fit)
  start <- own_start(fit, certificate)
  if (is.null(start)) {
    stop_pyvarcomp(
      "DataError", "the optimum cannot be written in the parameters of ",
      program, "; report the estimates of certify(fit) instead"
    )
  }
  again <- switch(program,
    nlme = lme_again, glmmTMB = glmmtmb_again, afex = afex_again
  )
  refuse <- function(kind, cause) {
    stop_pyvarcomp(
      kind, program, " must fit this model again, and ", cause, ". Print ",
      "certify(fit) for a start to fit it with, or report its estimates"
    )
  }
  moved <- tryCatch(again(fit, start), error = function(error) {
    refuse("DataError", paste0("failed (", first_line(error), ")"))
  })
  judged <- tryCatch(
    judge(certificate, moved)$fit,
    ModelMismatchError = function(error) {
      refuse("ModelMismatchError", "its data have changed")
    }
  )
  if (judged$verdict == "suboptimal") {
    warning(
      program, " did not stay at the optimum: the new fit is ",
      signif(judged$gap, 3L), " above it. Report the estimates of ",
      "certify(fit) instead",
      call. = FALSE
    )
  }
  moved
}

lme_again <- function(fit, start) {
  call <- fit$call
  call[[1L]] <- quote(nlme::lme)
  call$fixed <- stats::formula(fit$terms)
  if (!is.null(fit[["data"]])) {
    call$data <- fit[["data"]]
  }
  call$random <- nlme::`coef<-`(fit$modelStruct$reStruct, value = start)
  # What the call names may have changed since, or be gone.
  call$method <- fit$method
  rows <- lme_rows(fit)$used
  fit$contrasts <- fit$contrasts[intersect(names(fit$contrasts), names(rows))]
  call$contrasts <- fit$contrasts
  call$control <- list(
    opt = "optim", niterEM = 0L, msMaxIter = 0L, allow.n.lt.q = TRUE
  )
  moved <- with_contrasts(
    lme_fixed(fit, rows)$contrasts, eval(call, environment(fit$terms))
  )
  moved$call <- fit$call
  moved
}

glmmtmb_again <- function(fit, start) {
  formula <- fit$modelInfo$allForm$formula
  call <- fit$call
  call[[1L]] <- quote(glmmTMB::glmmTMB)
  call$start <- split(start, names(fit$fit$par))
  # glmmTMB checks a start's length before it drops collinear columns.
  dropped <- attr(fit$obj$env$data[["X"]], "col.dropped")
  for (place in if (!is.null(call$start$beta)) sort(dropped)) {
    call$start$beta <- append(call$start$beta, 0, place - 1L)
  }
  eval(call, environment(formula))
}

afex_again <- function(fit, start) {
  call <- fit$call
  call[[1L]] <- quote(afex::mixed)
  call$start <- start
  # afex keeps the data, but not where its call was made.
  home <- environment(stats::formula(afex_model(fit)))
  call$data <- quote(.pyvarcomp_data)
  moved <- eval(call, list(.pyvarcomp_data = fit$data), home)
  moved$call$data <- fit$call$data
  moved
}
