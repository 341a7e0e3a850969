# Taking a fit of nlme's lme() apart. Python uses this file too.
# The fit keeps its data but no model matrix, so the columns are built again.
# Its fitted values and log-likelihood show whether they are the fit's own.

lme_model <- function(fit) {
  loadNamespace("nlme")
  structure <- fit$modelStruct
  refuse_lme_structures(structure)
  rows <- lme_rows(fit)
  fixed <- lme_fixed(fit, rows$used)
  columns_of <- function(formula) {
    with_contrasts(fixed$contrasts, lme_columns(formula, rows$used, fit))
  }
  blocks <- lme_blocks(fit, columns_of)
  formula <- lme_formula(fit)
  response <- as.double(eval(formula[[2L]], rows$used, environment(formula)))
  fitted <- fit$fitted[, 1L]
  missed <- abs(response - fitted - fit$residuals[, 1L])
  if (!isTRUE(all(missed <= 1e-9 * (abs(response) + abs(fitted))))) {
    refuse_changed_data()
  }
  weights <- lme_weights(fit, rows$used)
  list(
    formula = formula, blocks = blocks, reml = fit$method == "REML",
    criterion = -2 * fit$logLik, response = response, fixed = fixed$columns,
    weights = weights, effects = fit$coefficients$fixed,
    standard_errors = sqrt(diag(fit$varFix)), residual_variance = fit$sigma^2,
    call = list(subset = fit$call$subset),
    dropped_rows = length(fit$na.action),
    warnings = if (is.character(fit$apVar)) {
      grep("Non-positive", fit$apVar, value = TRUE)
    },
    notes = c(
      if (!is.null(weights)) "The weights are those of a fixed varFunc.",
      late_columns_note(fit, rows)
    )
  )
}

refuse_lme_structures <- function(structure) {
  if (!is.null(structure$corStruct)) {
    refuse_feature(
      "lme", "has the residual correlation structure ",
      class(structure$corStruct)[[1L]], "(); only models with independent ",
      "residuals can be certified"
    )
  }
  variances <- structure$varStruct
  if (!is.null(variances) &&
        (length(stats::coef(variances)) > 0L || nlme::needUpdate(variances))) {
    refuse_feature(
      "lme", "has the variance function ", class(variances)[[1L]], "(), ",
      "which is estimated; only fixed weights, as from varFixed(), can be ",
      "certified"
    )
  }
  if (isTRUE(attr(structure, "fixedSigma"))) {
    refuse_feature(
      "lme", "has a fixed sigma, as with known sampling variances; only ",
      "models whose residual variance is estimated can be certified"
    )
  }
}

lme_formula <- function(fit) {
  terms <- fit$terms
  formula <- stats::as.formula(call("~", terms[[2L]], terms[[3L]]))
  environment(formula) <- environment(terms)
  with_model_functions(formula)
}

# A saved fit may be read by an R that has not attached these packages.
with_model_functions <- function(formula) {
  home <- environment(formula)
  home <- new.env(parent = if (is.null(home)) globalenv() else home)
  called <- setdiff(all.names(formula), all.vars(formula))
  for (package in c("stats", "splines")) {
    for (name in intersect(called, getNamespaceExports(package))) {
      if (!exists(name, home, mode = "function")) {
        assign(name, getExportedValue(package, name), home)
      }
    }
  }
  environment(formula) <- home
  formula
}

lme_formulas <- function(fit) {
  unlist(list(lme_formula(fit), stats::formula(fit$modelStruct)))
}

# The model's variables on `all` rows of the data, and on those that were
# `used`, whose `places` are found by their names.
lme_rows <- function(fit) {
  data <- fit[["data"]]
  if (is.null(data) && is.name(fit$call$data)) {
    data <- get0(as.character(fit$call$data), environment(fit$terms))
  }
  all <- tryCatch(
    stats::model.frame(
      nlme::asOneFormula(lme_formulas(fit)), if (is.list(data)) data,
      na.action = stats::na.pass
    ),
    error = function(error) {
      stop_pyvarcomp(
        "DataError", "this lme fit does not hold all of its data (",
        conditionMessage(error), "); fit it again with every variable in a ",
        "data frame, and keep.data = TRUE"
      )
    }
  )
  labels <- rownames(fit$fitted)
  places <- match(labels, rownames(all))
  # A subset that takes a row twice numbers its copies.
  copies <- which(is.na(places))
  places[copies] <- match(sub("[.][0-9]+$", "", labels[copies]), rownames(all))
  if (anyNA(places)) {
    refuse_changed_data()
  }
  used <- all[places, , drop = FALSE]
  for (name in names(Filter(is.factor, used))) {
    used[[name]] <- droplevels(used[[name]])
    if (!is.null(fit$contrasts[[name]])) {
      attr(used[[name]], "contrasts") <- fit$contrasts[[name]]
    }
  }
  list(all = all, used = used, places = places)
}

# The fixed `columns` that give the fit's fitted values, and the `contrasts` of
# options() that make them. It records none for text or logical predictors. Its
# likelihood cannot tell, since that is the same for recentred or recoded ones.
lme_fixed <- function(fit, data) {
  effects <- fit$coefficients$fixed
  is_own <- function(fixed) {
    identical(colnames(fixed), names(effects)) && isTRUE(all(
      abs(fixed %*% as.double(effects) - fit$fitted[, 1L]) <=
        1e-9 * abs(fixed) %*% abs(as.double(effects))
    ))
  }
  usual <- paste0("contr.", c("treatment", "sum", "helmert", "SAS"))
  tried <- c(list(getOption("contrasts")), lapply(usual, c, "contr.poly"))
  for (contrasts in tried) {
    fixed <- with_contrasts(contrasts, lme_columns(lme_formula(fit), data, fit))
    if (is_own(fixed)) {
      return(list(columns = fixed, contrasts = contrasts))
    }
  }
  refuse_changed_data()
}

with_contrasts <- function(contrasts, code) {
  before <- options(contrasts = contrasts)
  on.exit(options(before))
  code
}

refuse_changed_data <- function() {
  stop_pyvarcomp(
    "ModelMismatchError", "the data of this lme fit, or options(contrasts), ",
    "have changed since it was fitted; fit it again"
  )
}

lme_frame <- function(formula, data) {
  stats::model.frame(
    with_model_functions(formula), data,
    na.action = stats::na.pass
  )
}

lme_columns <- function(formula, data, fit) {
  frame <- lme_frame(formula, data)
  known <- intersect(names(fit$contrasts), names(frame))
  contrasts <- if (length(known) > 0L) fit$contrasts[known]
  stats::model.matrix(stats::terms(frame), frame, contrasts)
}

# lmer() computes scale(x) or poly(x, 2) before it drops any row, lme() after.
late_columns_note <- function(fit, rows) {
  if (length(fit$na.action) == 0L) {
    return(NULL)
  }
  values <- function(frame) lapply(frame, as.vector)
  is_same <- function(formula) {
    early <- lme_frame(formula, rows$all)[rows$places, , drop = FALSE]
    identical(values(early), values(lme_frame(formula, rows$used)))
  }
  if (!isTRUE(try(all(vapply(lme_formulas(fit), is_same, NA)), TRUE))) {
    "lme computed its columns from the complete rows alone."
  }
}

# The levels come innermost first. Each is nested in all that follow it.
lme_blocks <- function(fit, columns_of) {
  levels <- fit$modelStruct$reStruct
  factors <- lapply(names(levels), function(name) {
    is_column <- name %in% names(fit[["data"]])
    tryCatch(
      if (is_column) as.name(name) else str2lang(name),
      error = function(error) as.name(name)
    )
  })
  do.call(c, lapply(seq_along(levels), function(level) {
    nested <- Reduce(
      function(inner, outer) call(":", inner, outer),
      unique(factors[level:length(levels)])
    )
    group <- as.integer(fit$groups[[length(levels) + 1L - level]])
    lapply(pd_blocks(levels[[level]]), function(block) {
      formula <- stats::formula(block)
      values <- columns_of(formula)
      if (!identical(colnames(values), nlme::Names(block))) {
        refuse_changed_data()
      }
      list(
        factor = deparse_formula(nested), group = group, values = values,
        bar = call("|", formula[[2L]], nested), coding = pd_coding(block),
        parameters = as.vector(unclass(block))
      )
    })
  }))
}

pd_blocks <- function(matrix) {
  if (class(matrix)[[1L]] != "pdBlocked") {
    return(list(matrix))
  }
  do.call(c, lapply(unclass(matrix), pd_blocks))
}

pd_coding <- function(block) {
  name <- class(block)[[1L]]
  if (name %in% c("pdLogChol", "pdSymm", "pdNatural")) {
    return(name)
  }
  is_scalar <- length(nlme::Names(block)) == 1L
  if (name != "pdDiag" && !(name == "pdIdent" && is_scalar)) {
    refuse_feature(
      "lme", "has the covariance structure ", name, "(), which ties its ",
      "parameters together; only pdSymm, pdLogChol, pdNatural, pdDiag, and ",
      "pdBlocked of these can be certified"
    )
  }
  "diagonal"
}

# lme() takes a multiple of each row's variance, and lmer() its inverse.
lme_weights <- function(fit, data) {
  variances <- fit$modelStruct$varStruct
  if (is.null(variances)) {
    return(NULL)
  }
  if (class(variances)[[1L]] != "varFixed") {
    # These are in the rows' order, but their last bits depend on sigma.
    rounded <- fit$sigma / attr(fit$residuals, "std")
    exact <- sort(as.double(nlme::varWeights(variances)))
    return(exact[rank(rounded, ties.method = "first")]^2)
  }
  formula <- with_model_functions(stats::formula(variances))
  1 / abs(as.double(eval(formula[[2L]], data, environment(formula))))
}
