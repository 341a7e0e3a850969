# Taking an lme4 fit apart.
# Python (through rpy2) and the R package (through reticulate) both use this
# file. Nothing here evaluates the fit's call, so its data may be long gone.

# The numbers of a linear mixed model, as pyvarcomp/sources/r/parts.py reads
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
    standard_errors = fixed$standard_errors, notes = fixed$notes,
    residual_variance = mermod_sigma(fit)^2,
    warnings = unlist(
      c(fit@optinfo$warnings, fit@optinfo$conv$lme4$messages)
    ),
    random = list(
      Zt = fit@pp$Zt, Gp = fit@Gp, cnms = fit@cnms, flist = fit@flist,
      theta = fit@theta, reCovs = attr(fit, "reCovs")
    )
  )
  model_parts(model, if (as_raw) as_bytes else identity)
}

# `model` comes from a fit or from lFormula(); `model$random` is lme4's reTrms.
# Each numeric part passes through `numbers`.
model_parts <- function(model, numbers) {
  random <- model$random
  is_split <- is_diagonal(random$reCovs, random$cnms)
  written <- list(text = deparse_formula(model$formula))
  if (any(is_split)) {
    written <- split_formula(model$formula, random$cnms, is_split)
  }
  model$notes <- c(model[["notes"]], written$notes)
  model$weights_name <- weights_name(model$call)
  model$dropped_rows <- length(attr(model$frame, "na.action"))
  model$dropped_columns <- names(attr(model$fixed, "col.dropped"))
  c(
    list(
      formula = written$text,
      theta = numbers(random$theta),
      z_starts = numbers(random$Zt@p),
      z_effects = numbers(random$Zt@i),
      z_values = numbers(random$Zt@x),
      z_term_starts = numbers(as.integer(random$Gp)),
      terms = term_parts(random, is_split, numbers)
    ),
    shared_parts(model, numbers)
  )
}

# What every program's model has beside its random terms.
shared_parts <- function(model, numbers) {
  doubles <- function(key) numbers(as.double(model[[key]]))
  list(
    reml = model$reml,
    criterion = doubles("criterion"),
    effects = doubles("effects"),
    standard_errors = doubles("standard_errors"),
    residual_variance = doubles("residual_variance"),
    warnings = as_strings(model[["warnings"]]),
    notes = as_strings(model[["notes"]]),
    response = numbers(model$response),
    offset = doubles("offset"),
    weights = doubles("weights"),
    weights_name = model[["weights_name"]],
    fixed = numbers(model$fixed),
    fixed_names = as_strings(colnames(model$fixed)),
    dropped_columns = as_strings(model[["dropped_columns"]]),
    dropped_rows = numbers(model$dropped_rows),
    subset = !is.null(model$call$subset),
    offset_argument = !is.null(model$call$offset)
  )
}

weights_name <- function(call) {
  if (is.name(call$weights)) enc2utf8(as.character(call$weights))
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
# A diagonal term has a name for each column.
term_parts <- function(random, is_split, numbers) {
  factors <- enc2utf8(names(random$cnms))
  counts <- ifelse(is_split, lengths(random$cnms), 1L)
  owners <- rep(seq_along(factors), counts)
  labels <- split(term_names(factors[owners]), owners)
  factor_of_term <- attr(random$flist, "assign")
  lapply(seq_along(factors), function(term) {
    list(
      names = as_strings(labels[[term]]),
      factor = factors[[term]],
      columns = as_strings(random$cnms[[term]]),
      codes = numbers(random$flist[[factor_of_term[[term]]]])
    )
  })
}

# The formula with a term for each column of a diagonal one.
split_formula <- function(formula, columns, is_split) {
  term <- function(columns, factor) list(columns = columns, factor = factor)
  terms <- do.call(c, lapply(seq_along(columns), function(place) {
    own <- if (is_split[[place]]) columns[[place]] else columns[place]
    lapply(unname(own), term, names(columns)[[place]])
  }))
  written_formula(formula, terms, bars_in(formula[[3L]]))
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
    stop_pyvarcomp(
      "UnsupportedModelError", "this is a fit of ", program_of(fit), ", and ",
      "only one of lmer() can be moved here; print its certificate for a ",
      "start to fit it again with, or use refit_global() in R"
    )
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

# lme4's modular functions let a user bound theta, or tie its entries together.
# The optimum over all of theta then says nothing about the optimiser's work.
refuse_other_parameters <- function(fit) {
  is_split <- is_diagonal(attr(fit, "reCovs"), fit@cnms)
  usual <- usual_parameters(lengths(fit@cnms), diff(fit@Gp), is_split)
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
usual_parameters <- function(widths, effects, is_split) {
  counts <- ifelse(is_split, widths, choose(widths + 1L, 2L))
  first_place <- cumsum(c(0L, counts))
  first_row <- cumsum(c(0L, effects))
  terms <- lapply(seq_along(widths), function(term) {
    width <- widths[[term]]
    levels <- effects[[term]] %/% width
    place <- matrix(0L, width, width)
    is_free <- free_entries(width, is_split[[term]])
    place[is_free] <- first_place[[term]] + seq_len(sum(is_free))
    corners <- first_row[[term]] + width * (seq_len(levels) - 1L)
    list(
      lower = ifelse(row(place) == col(place), 0, -Inf)[is_free],
      index = rep(t(place)[t(is_free)], levels),
      row = outer(row(place)[t(is_free)] - 1L, corners, "+"),
      count = rep(rowSums(is_free), levels)
    )
  })
  keys <- stats::setNames(nm = names(terms[[1L]]))
  lapply(keys, function(key) unlist(lapply(terms, `[[`, key)))
}

# The entries of a term's factor that theta holds, column by column.
free_entries <- function(width, is_split) {
  square <- diag(width)
  square == 1 | (lower.tri(square) & !is_split)
}

# lme4 2.x keeps one object of class Covariance.<structure> for each term.
# On a single column every structure is the same one variance.
structures_of <- function(covariances, columns) {
  names <- vapply(covariances, function(term) {
    name <- sub("Covariance.", "", class(term)[[1L]], fixed = TRUE)
    is_tied <- name == "diag" && isTRUE(attr(term, "hom"))
    if (is_tied) "homogeneous diag" else name
  }, "")
  ifelse(lengths(columns) > 1L & length(names) > 0L, names, "us")
}

is_diagonal <- function(covariances, columns) {
  structures_of(covariances, columns) == "diag"
}

refuse_structured_terms <- function(covariances, columns) {
  structures <- structures_of(covariances, columns)
  for (term in which(!structures %in% c("us", "diag"))) {
    stop_pyvarcomp(
      "UnsupportedModelError",
      "the term on '", names(columns)[[term]], "' has the covariance ",
      "structure ", structures[[term]], "(), which ties its parameters ",
      "together; only unstructured terms, as (x | g), and diag(x | g) with ",
      "unequal variances can be certified"
    )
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
