# Which program made a fit, and the one way to take any fit apart.
# Python uses this file too, with the file of each program.

# Whether `value` is some program's mixed model, supported or not. It loads no
# package, as inherits() would for an S4 object. A result of afex is a list of
# several such fits.
is_fit <- function(value) {
  known <- c("lme", "glmmTMB", names(other_models()))
  is_mermod(value) || any(attr(value, "class", exact = TRUE) %in% known)
}

# "lme4", "afex", "nlme" or "glmmTMB". Any other object is refused.
program_of <- function(fit) {
  programs <- c(
    lmerMod = "lme4", lmerModLmerTest = "lme4", mixed = "afex", lme = "nlme",
    glmmTMB = "glmmTMB"
  )
  name <- class(fit)[[1L]]
  if (!name %in% names(programs)) {
    refuse_other_model(fit)
  }
  programs[[name]]
}

# The numbers of any fit, as pyvarcomp/sources/r/parts.py reads them, or an
# error that says why it cannot be certified.
parts_of_fit <- function(fit, as_raw = FALSE) {
  program <- program_of(fit)
  numbers <- if (as_raw) as_bytes else identity
  parts <- switch(program,
    lme4 = mermod_parts(fit, as_raw),
    afex = afex_parts(fit, as_raw),
    nlme = block_parts(lme_model(fit), numbers),
    glmmTMB = block_parts(glmmtmb_model(fit), numbers)
  )
  c(list(program = program), parts)
}

# afex drops incomplete rows before lmer() computes scale(x) or poly(x, 2).
afex_parts <- function(fit, as_raw) {
  model <- afex_model(fit)
  parts <- mermod_parts(model, as_raw)
  variables <- as.list(attr(attr(model@frame, "terms"), "variables"))[-1L]
  if (any(vapply(variables, is.call, NA))) {
    note <- "afex computed its columns from the complete rows alone."
    parts$notes <- c(parts$notes, note)
  }
  parts
}

# For type 2 tests afex keeps a model for each order of effects.
afex_model <- function(fit) {
  full <- fit[["full_model"]]
  if (is.list(full)) full[[length(full)]] else full
}

# The parts of a model whose random terms are `model$blocks`, in the order of
# the program's parameters. A block has its `factor`'s name, each row's `group`,
# its columns' `values`, its `bar` in lme4's notation, and `parameters` in a
# `coding` that pyvarcomp/sources/r/codings.py knows.
block_parts <- function(model, numbers) {
  blocks <- do.call(c, lapply(model$blocks, as_unstructured))
  levels <- vapply(blocks, function(block) length(unique(block$group)), 0L)
  places <- order(-levels)
  blocks <- blocks[places]
  factors <- vapply(blocks, `[[`, "", "factor")
  written <- written_formula(model$formula, lapply(blocks, function(block) {
    c(block[c("factor", "bar")], list(columns = colnames(block$values)))
  }), lapply(model$blocks, `[[`, "bar"))
  term <- function(block, name, place) {
    list(
      name = name, factor = enc2utf8(block$factor),
      columns = as_strings(colnames(block$values)),
      codes = numbers(match(block$group, unique(block$group))),
      values = numbers(as.double(block$values)), coding = block$coding,
      parameters = numbers(as.double(block$parameters)), place = numbers(place)
    )
  }
  model$notes <- c(model$notes, written$notes)
  c(
    list(
      formula = written$text,
      terms = unname(Map(term, blocks, term_names(factors), places)),
      dispersion_power = numbers(as.double(model[["dispersion_power"]])),
      best_seen = numbers(as.double(model[["best_seen"]]))
    ),
    shared_parts(model, numbers)
  )
}

# A diagonal block is a scalar term for each column.
as_unstructured <- function(block) {
  if (block$coding != "diagonal" || ncol(block$values) == 1L) {
    return(list(block))
  }
  lapply(seq_len(ncol(block$values)), function(column) {
    block$values <- block$values[, column, drop = FALSE]
    block$parameters <- block$parameters[[column]]
    block["bar"] <- list(NULL)
    block
  })
}

refuse_feature <- function(program, ...) {
  stop_pyvarcomp("UnsupportedModelError", "this ", program, " fit ", ...)
}

# Mixed models that have another likelihood, or none, by their class.
other_models <- function() {
  not_linear <- "; only linear mixed models can be certified"
  bayesian <- "a Bayesian fit, which maximises no likelihood"
  c(
    glmerMod = paste0(
      "a glmer fit, a generalised linear mixed model", not_linear
    ),
    nlmerMod = paste0("an nlmer fit, a nonlinear mixed model", not_linear),
    nlme = paste0("a fit of nlme(), a nonlinear mixed model", not_linear),
    clmm = paste0("a clmm fit, an ordinal mixed model", not_linear),
    MixMod = paste0(
      "a GLMMadaptive fit, a generalised linear mixed model", not_linear
    ),
    glmmPQL = "a glmmPQL fit, whose quasi-likelihood is no likelihood",
    rlmerMod = "a robust fit, which does not maximise the likelihood",
    rma = paste(
      "a metafor fit, a model with known sampling variances; only models",
      "whose residual variance is estimated can be certified"
    ),
    mer = "a fit of lme4 before its version 1; fit it again with lmer()",
    brmsfit = bayesian, stanreg = bayesian, MCMCglmm = bayesian
  )
}

refuse_other_model <- function(fit) {
  # inherits() would try to load the package that defines a subclass.
  classes <- as.vector(class(fit))
  known <- other_models()[intersect(classes, names(other_models()))]
  kind <- paste0("an R object of class '", classes[[1L]], "'")
  supported <- "pass a fit of lmer(), lme(), glmmTMB() or afex's mixed()"
  why <- if (length(known) > 0L) {
    known[[1L]]
  } else if (is_fit(fit)) {
    paste0(
      "a fit of class '", classes[[1L]], "', which extends another program's ",
      "and may optimise another objective than the likelihood, as with a ",
      "prior or a penalty; ", supported, " itself"
    )
  } else if (any(classes %in% c("lm", "gls"))) {
    paste0(kind, ", a model without random terms; ", supported)
  } else {
    paste0(kind, "; ", supported)
  }
  stop_pyvarcomp("UnsupportedModelError", "this is ", why)
}
