# A fit, or a formula with its data, as the parts that the core reads.

fit_parts <- function(fit) {
  parts_as_buffers(parts_of_fit(fit))
}

parts_as_buffers <- function(parts) {
  # The core reads no weights as all 1, and no offset as all 0.
  if (is_always(parts$weights, 1)) parts$weights <- double()
  if (is_always(parts$offset, 0)) parts$offset <- double()
  convert <- function(part) {
    if (is.list(part)) {
      return(lapply(part, convert))
    }
    if (typeof(part) %in% c("double", "integer")) as_buffer(part) else part
  }
  convert(parts)
}

is_always <- function(values, value) {
  length(values) > 0L && isTRUE(min(values) == value && max(values) == value)
}

# `call` is the user's, so that subset, weights and offset are looked up in the
# data, as lmer() does.
formula_parts <- function(formula, data, reml, call, caller) {
  built <- build_model(formula, data, call, caller)
  response <- built$fr[[1L]]
  if (!(is.numeric(response) || is.logical(response)) || NCOL(response) > 1L) {
    stop_pyvarcomp(
      "DataError", "the response must be one numeric column, and this is of ",
      "class '", class(response)[[1L]], "'"
    )
  }
  weights <- stats::model.weights(built$fr)
  if (!is.null(weights) && !is.numeric(weights)) {
    stop_pyvarcomp("DataError", "the weights must be numbers")
  }
  refuse_structured_terms(built$reTrms$reCovs, built$reTrms$cnms)
  model <- list(
    formula = built$formula, call = call, frame = built$fr, reml = reml,
    criterion = NA_real_, response = as.double(response),
    offset = as.double(stats::model.offset(built$fr)),
    weights = as.double(weights), fixed = built$X, random = built$reTrms
  )
  parts_as_buffers(model_parts(model, identity))
}

build_model <- function(formula, data, call, caller) {
  shared <- c("subset", "weights", "na.action", "offset", "contrasts")
  call <- call[c(1L, match(shared, names(call), 0L))]
  call[[1L]] <- quote(lme4::lFormula)
  call$formula <- spell_out_dot(formula, names(data))
  # Under a name, so that the data are neither evaluated again nor deparsed.
  home <- list2env(list(.pyvarcomp_data = data), parent = caller)
  call$data <- if (!is.null(data)) quote(.pyvarcomp_data)
  # What lme4 would stop at gets a verdict, such as flat, or a note.
  call$control <- lme4::lmerControl(
    check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
    check.nlev.gtr.1 = "ignore", check.rankX = "silent.drop.cols",
    check.scaleX = "ignore"
  )
  tryCatch(eval(call, home), error = function(error) {
    stop_pyvarcomp(
      "FormulaError", "lme4 cannot build this model: ",
      conditionMessage(error), nearest_column(formula, names(data))
    )
  })
}

# lme4 would take `.` from the model frame, which also holds the weights and a
# computed response.
spell_out_dot <- function(formula, columns) {
  others <- lapply(setdiff(columns, c("", all.vars(formula[[2L]]))), as.name)
  if (length(formula) == 3L && length(others) > 0L) {
    sum <- Reduce(function(left, right) call("+", left, right), others)
    dot <- list(. = call("(", sum))
    formula[[3L]] <- do.call(substitute, list(formula[[3L]], dot))
  }
  formula
}

nearest_column <- function(formula, columns) {
  is_known <- function(name) exists(name, environment(formula))
  unknown <- Filter(Negate(is_known), setdiff(all.vars(formula), columns))
  if (length(unknown) == 0L || length(columns) == 0L) {
    return("")
  }
  distances <- utils::adist(unknown[[1L]], columns, ignore.case = TRUE)
  if (min(distances) > 2L) {
    return("")
  }
  paste0("; did you mean '", columns[[which.min(distances)]], "'?")
}
