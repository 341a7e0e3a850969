# Taking an lme4 fit apart.
# Python (through rpy2) and the R package (through reticulate) both use this
# file. Nothing here evaluates the fit's call, so its data may be long gone.

# The numbers of a linear mixed model, as pyvarcomp/sources/r/mermod.py reads
# them. The large vectors are lme4's own, not copies. With `as_raw`, each
# numeric part is its bytes instead, which reticulate hands to any NumPy.
mermod_parts <- function(fit, as_raw = FALSE) {
  fit <- as_supported_lmer(fit)
  fixed <- fixed_part(fit)
  model <- list(
    formula = stats::formula(fit), call = fit@call, frame = fit@frame,
    reml = fit@devcomp$dims[["REML"]] > 0L,
    criterion = mermod_criterion(fit),
    response = fit@resp$y,
    offset = fit@resp$offset,
    # weights(fit) would be padded with NA under na.exclude.
    weights = fit@resp$weights,
    fixed = fixed$columns, effects = fixed$effects,
    standard_errors = fixed$standard_errors, scaling_notes = fixed$notes,
    residual_variance = mermod_sigma(fit)^2,
    warnings = unlist(
      c(fit@optinfo$warnings, fit@optinfo$conv$lme4$messages)
    ),
    random = list(
      Zt = fit@pp$Zt, Gp = fit@Gp, cnms = fit@cnms, flist = fit@flist,
      theta = fit@theta
    )
  )
  model_parts(model, if (as_raw) as_bytes else identity)
}

# `model` comes from a fit or from lFormula(); `model$random` is lme4's reTrms.
# Each numeric part passes through `numbers`.
model_parts <- function(model, numbers) {
  random <- model$random
  list(
    formula = deparse_formula(model$formula),
    reml = model$reml,
    criterion = numbers(model$criterion),
    theta = numbers(random$theta),
    effects = numbers(as.double(model[["effects"]])),
    standard_errors = numbers(as.double(model[["standard_errors"]])),
    residual_variance = numbers(as.double(model[["residual_variance"]])),
    warnings = as_strings(model[["warnings"]]),
    scaling_notes = as_strings(model[["scaling_notes"]]),
    response = numbers(model$response),
    offset = numbers(model$offset),
    weights = numbers(model$weights),
    weights_name = if (is.name(model$call$weights)) {
      enc2utf8(as.character(model$call$weights))
    },
    fixed = numbers(model$fixed),
    fixed_names = as_strings(colnames(model$fixed)),
    z_starts = numbers(random$Zt@p),
    z_effects = numbers(random$Zt@i),
    z_values = numbers(random$Zt@x),
    z_term_starts = numbers(as.integer(random$Gp)),
    terms = term_parts(random, numbers),
    dropped_columns = as_strings(names(attr(model$fixed, "col.dropped"))),
    dropped_rows = numbers(length(attr(model$frame, "na.action"))),
    subset = !is.null(model$call$subset),
    offset_argument = !is.null(model$call$offset)
  )
}

# Of the model on the user's scale: REML's log det X'V^-1 X moves with X's.
mermod_criterion <- function(fit) {
  if (fit@devcomp$dims[["REML"]] == 0L) {
    return(fit@devcomp$cmp[["dev"]])
  }
  fit@devcomp$cmp[["REML"]] + 2 * sum(log(c(1, autoscaling(fit)$scale)))
}

mermod_sigma <- function(fit) {
  is_reml <- fit@devcomp$dims[["REML"]] > 0L
  fit@devcomp$cmp[[if (is_reml) "sigmaREML" else "sigmaML"]]
}

# The fixed-effect columns, with the fit's own effects and standard errors.
fixed_part <- function(fit) {
  columns <- lme4::getME(fit, "X")
  # Some releases of lme4 append to beta when the columns were scaled.
  effects <- fit@beta[seq_len(ncol(columns))]
  part <- list(columns = columns, effects = effects)
  covariance <- matrix(0, 0L, 0L)
  if (length(effects) > 0L) {
    covariance <- mermod_sigma(fit)^2 * chol2inv(fit@pp$RX())
  }
  if (!is.null(scaling <- autoscaling(fit))) {
    back <- diag(1 / scaling$scale, length(scaling$scale))
    back[scaling$intercept, -scaling$intercept] <-
      -(scaling$center / scaling$scale)[-scaling$intercept]
    covariance <- back %*% covariance %*% t(back)
    part <- list(
      columns = unscaled_columns(fit, scaling),
      effects = as.vector(back %*% effects),
      notes = scaling_notes(fit, scaling)
    )
  }
  c(part, list(standard_errors = sqrt(diag(covariance))))
}

# What lmerControl(autoscale = TRUE) did to each column of X, or NULL.
autoscaling <- function(fit) {
  columns <- lme4::getME(fit, "X")
  if (is.null(attr(columns, "scaled:scale"))) {
    return(NULL)
  }
  is_scaled <- colnames(columns) != "(Intercept)"
  for_columns <- function(values, otherwise) {
    all <- stats::setNames(rep(otherwise, ncol(columns)), colnames(columns))
    if (length(values) == sum(is_scaled)) {
      all[is_scaled] <- values
    } else {
      known <- intersect(names(values), colnames(columns))
      all[known] <- values[known]
    }
    unname(all)
  }
  list(
    center = for_columns(attr(columns, "scaled:center"), 0),
    scale = for_columns(attr(columns, "scaled:scale"), 1),
    intercept = which(!is_scaled)
  )
}

# Undoing the scaling rounds, so the columns come from the fit's frame if they
# can. With no intercept the centring is part of the model, and stays.
unscaled_columns <- function(fit, scaling) {
  scaled <- lme4::getME(fit, "X")
  columns <- sweep(scaled, 2L, scaling$scale, "*")
  if (length(scaling$intercept) == 0L) {
    return(columns)
  }
  columns <- sweep(columns, 2L, scaling$center, "+")
  original <- tryCatch(
    stats::model.matrix(
      stats::terms(fit), fit@frame, attr(scaled, "contrasts")
    )[, colnames(scaled), drop = FALSE],
    error = function(error) NULL
  )
  size <- rep(abs(scaling$center) + scaling$scale, each = nrow(columns))
  if (length(original) == length(columns) &&
        all(abs(original - columns) <= 1e-13 * (size + abs(columns)))) {
    columns[] <- original
  }
  columns
}

scaling_notes <- function(fit, scaling) {
  c(
    "lme4 scaled the fixed-effect columns; effects are on the data's scale.",
    if (length(scaling$intercept) == 0L && any(scaling$center != 0)) {
      "With no intercept, its centring of the columns is part of the model."
    },
    if (fit@devcomp$dims[["REML"]] > 0L) {
      sprintf(
        "For the REML criterion that lme4 prints, add %.6f to those shown.",
        -2 * sum(log(scaling$scale))
      )
    }
  )
}

# lme4 sorts terms by their number of levels, so the formula is no guide.
term_parts <- function(random, numbers) {
  factors <- enc2utf8(names(random$cnms))
  labels <- factors
  if (anyDuplicated(factors)) {
    labels <- enc2utf8(make.names(factors, unique = TRUE))
  }
  factor_of_term <- attr(random$flist, "assign")
  lapply(seq_along(factors), function(term) {
    list(
      name = labels[[term]],
      factor = factors[[term]],
      columns = as_strings(random$cnms[[term]]),
      codes = numbers(random$flist[[factor_of_term[[term]]]])
    )
  })
}

is_mermod <- function(value) {
  isS4(value) && all(c("devcomp", "Gp", "pp") %in% names(attributes(value)))
}

is_lmer_test <- function(fit) {
  identical(as.vector(attr(fit, "class")), "lmerModLmerTest")
}

# `fit` as a plain lmerMod, or an error that says why it cannot be certified.
as_supported_lmer <- function(fit) {
  if (is_lmer_test(fit)) {
    # Dispatch on its own class would attach lmerTest, or fail without it.
    attr(fit, "class") <- structure("lmerMod", package = "lme4")
  }
  if (!identical(as.vector(attr(fit, "class")), "lmerMod")) {
    refuse_other_model(fit)
  }
  refuse_structured_terms(attr(fit, "reCovs"), fit@cnms)
  refuse_other_parameters(fit)
  counted <- fit@devcomp$dims[["REML"]]
  columns <- ncol(fit@pp$X)
  if (counted > 0L && counted != columns) {
    stop_pyvarcomp(
      "ModelMismatchError",
      "this fit's REML criterion counts ", counted, " fixed effect(s) where ",
      "the model has ", columns, ", as lme4's refit() does in some ",
      "releases; fit the new response with lmer() instead"
    )
  }
  fit
}

refuse_other_model <- function(fit) {
  # inherits() would try to load the package that defines a subclass.
  name <- class(fit)[[1L]]
  kind <- if (name == "glmerMod") {
    "a glmer fit, a generalised linear mixed model"
  } else if (name == "nlmerMod") {
    "an nlmer fit, a nonlinear mixed model"
  } else if (is_mermod(fit)) {
    stop_pyvarcomp(
      "UnsupportedModelError",
      "this fit is of class '", name, "', which extends lme4's and may ",
      "optimise another objective than the likelihood, as with a prior or a ",
      "penalty; pass a fit made by lmer() itself"
    )
  } else {
    paste0("an R object of class '", name, "'")
  }
  stop_pyvarcomp(
    "UnsupportedModelError",
    "this is ", kind, "; only linear mixed models can be certified, ",
    "so pass a fit made by lmer()"
  )
}

# lme4's modular functions let a user bound theta, or tie its entries together.
# The optimum over all of theta then says nothing about the optimiser's work.
refuse_other_parameters <- function(fit) {
  usual <- usual_parameters(lengths(fit@cnms), diff(fit@Gp))
  same <- function(a, b) length(a) == length(b) && isTRUE(all(a == b))
  factor <- fit@pp$Lambdat
  if (!(same(fit@pp$Lind, usual$index) && same(factor@i, usual$row) &&
          same(diff(factor@p), usual$count))) {
    stop_pyvarcomp(
      "UnsupportedModelError",
      "this fit has its own Lind or Lambdat pattern, which ties or removes ",
      "covariance parameters, so it is the fit of a restricted model; pass a ",
      "fit made by lmer() itself"
    )
  }
  if (!same(fit@lower, usual$lower) || any(is.finite(attr(fit, "upper")))) {
    stop_pyvarcomp(
      "UnsupportedModelError",
      "this fit has other bounds on theta than lmer() sets, so it is the fit ",
      "of a restricted model; pass a fit made by lmer() itself"
    )
  }
}

# lmer()'s lower bounds, and its sparse Lambdat: for each entry the place in
# theta and the row from 0, and for each column the count of entries.
usual_parameters <- function(widths, effects) {
  first_place <- cumsum(c(0L, choose(widths + 1L, 2L)))
  first_row <- cumsum(c(0L, effects))
  terms <- lapply(seq_along(widths), function(term) {
    width <- widths[[term]]
    levels <- effects[[term]] %/% width
    place <- matrix(0L, width, width)
    is_free <- lower.tri(place, diag = TRUE)
    place[is_free] <- first_place[[term]] + seq_len(sum(is_free))
    corners <- first_row[[term]] + width * (seq_len(levels) - 1L)
    list(
      lower = ifelse(row(place) == col(place), 0, -Inf)[is_free],
      index = rep(t(place)[t(is_free)], levels),
      row = outer(row(place)[t(is_free)] - 1L, corners, "+"),
      count = rep(seq_len(width), levels)
    )
  })
  keys <- stats::setNames(nm = names(terms[[1L]]))
  lapply(keys, function(key) unlist(lapply(terms, `[[`, key)))
}

# lme4 2.x keeps one object of class Covariance.<structure> for each term.
# On a single column every structure is the same one variance.
refuse_structured_terms <- function(covariances, columns) {
  classes <- vapply(covariances, function(term) class(term)[[1L]], "")
  for (term in which(classes != "Covariance.us")) {
    if (length(columns[[term]]) > 1L) {
      stop_pyvarcomp(
        "UnsupportedModelError",
        "the term on '", names(columns)[[term]], "' has the covariance ",
        "structure ", sub("Covariance.", "", classes[[term]], fixed = TRUE),
        "(), which is not supported; write it unstructured, as (x | g), ",
        "or as separate terms, as (1 | g) + (0 + x | g)"
      )
    }
  }
}

# `kind` is the name of a class in pyvarcomp/errors.py.
stop_pyvarcomp <- function(kind, ...) {
  stop(errorCondition(paste0(...), class = c(kind, "PyvarcompError")))
}

deparse_formula <- function(formula) {
  lines <- deparse(formula, width.cutoff = 500L)
  if (length(lines) > 1L) {
    lines <- paste(trimws(lines), collapse = " ")
  }
  enc2utf8(lines)
}

# A list, because reticulate turns a vector of one string into a bare string.
as_strings <- function(strings) {
  as.list(enc2utf8(as.character(strings)))
}

as_bytes <- function(values) {
  writeBin(as.vector(unclass(values)), raw())
}
