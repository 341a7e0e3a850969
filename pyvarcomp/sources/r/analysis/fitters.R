# Catching each fit as the function that makes it returns. lmerTest, afex,
# update() and the like all call these functions.

# Only the outermost of these counts, so the models that glmmPQL() or a
# bootstrap fits on its way are left out. Those of unsupported models are here
# so that the audit lists them.
fitters <- list(
  lme4 = c(
    "lmer", "glmer", "glmer.nb", "nlmer", "mkMerMod", "refit.merMod",
    "refitML.merMod", "bootMer"
  ),
  nlme = c("lme.formula", "nlme.formula"),
  glmmTMB = c("glmmTMB", "fitTMB"),
  blme = c("blmer", "bglmer"),
  brms = "brm",
  GLMMadaptive = "mixed_model",
  MASS = "glmmPQL",
  metafor = c("rma", "rma.uni", "rma.mv", "rma.glmm"),
  ordinal = "clmm",
  pbkrtest = c("PBrefdist.merMod", "PBmodcomp.merMod"),
  robustlmm = "rlmer"
)

most_fits <- 10000L
most_bytes <- 2^31

watch_fitters <- function(folder) {
  export <- fit_exporter(folder)
  for (package in names(fitters)) {
    change_when_loaded(package, fitters[[package]], function(fitter) {
      structure(with_exit(fitter, export), pyvarcomp_fitter = TRUE)
    })
  }
}

# The change is made before any other package can import or attach the function.
change_when_loaded <- function(package, names, change) {
  force(names)
  apply_change <- function(...) {
    space <- asNamespace(package)
    methods <- getNamespaceInfo(space, "S3methods")
    for (name in intersect(names, names(space))) {
      changed <- change(space[[name]])
      unlockBinding(name, space)
      assign(name, changed, space)
      lockBinding(name, space)
      for (row in which(methods[, 3L] == name)) {
        registerS3method(methods[[row, 1L]], methods[[row, 2L]], changed, space)
      }
    }
  }
  setHook(packageEvent(package, "onLoad"), apply_change)
  if (isNamespaceLoaded(package)) {
    apply_change()
  }
}

# A wrapper would change the call and the caller that the function sees. And
# trace() loses its exit code in a function that sets its own.
with_exit <- function(fitter, export) {
  on_exit <- bquote(on.exit(.(export)(returnValue()), add = TRUE))
  renewed <- function(code) {
    if (identical(code[[1L]], quote(on.exit))) {
      return(call("{", code, on_exit))
    }
    for (i in seq_along(code)) {
      if (is.call(code[[i]]) && "on.exit" %in% all.names(code[[i]]) &&
            !identical(code[[i]][[1L]], quote(`function`))) {
        code[[i]] <- renewed(code[[i]])
      }
    }
    code
  }
  body(fitter) <- renewed(call("{", on_exit, body(fitter)))
  fitter
}

# Each fit gets a file at once, so that a later failure does not lose it. Its
# name sorts by time, and no two processes share it.
fit_exporter <- function(folder) {
  count <- bytes <- 0
  last <- NULL
  export <- function(fit, depth) {
    # An exit can be set twice, and glmer() hands a Gaussian model to lmer().
    is_repeat <- identical(last$fit, fit) &&
      (depth < last$depth || identical(last$frame, sys.frame(depth)))
    if (is_repeat || is_step(depth) || is_handed_back(fit, depth)) {
      return()
    }
    if (count >= most_fits || bytes >= most_bytes) {
      return(file.create(file.path(folder, "full")))
    }
    last <<- list(fit = fit, depth = depth, frame = sys.frame(depth))
    count <<- count + 1
    name <- sprintf("fit-%017.6f-%d-%05d", Sys.time(), Sys.getpid(), count)
    statement <- readLines(file.path(folder, "statement"), encoding = "UTF-8")
    write_fit(with_data(fit, last$frame), statement, file.path(folder, name))
    bytes <<- bytes + file.size(file.path(folder, name))
  }
  function(value) {
    depth <- sys.parent()
    if (is_fit(value)) {
      suppressMessages(suppressWarnings(export(value, depth)))
    }
  }
}

# By callers, not by the stack: in bootMer(lmer(...)) the script calls lmer().
is_step <- function(depth) {
  parents <- sys.parents()
  while (parents[[depth]] > 0L && parents[[depth]] < depth) {
    depth <- parents[[depth]]
    if (isTRUE(attr(sys.function(depth), "pyvarcomp_fitter"))) {
      return(TRUE)
    }
  }
  FALSE
}

# refitML() returns a fit by maximum likelihood as it is.
is_handed_back <- function(fit, depth) {
  first <- names(formals(sys.function(depth)))[[1L]]
  is_mermod(fit) && first == "x" && identical(sys.frame(depth)$x, fit)
}

# lme() keeps no model matrices, and with keep.data = FALSE no data either.
with_data <- function(fit, frame) {
  if (identical(class(fit), "lme") && !is.null(fit$call[["data"]]) &&
        is.null(fit[["data"]])) {
    fit$data <- frame$data
  }
  fit
}
