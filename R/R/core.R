# Loading the Python core, and calling it.

session <- new.env(parent = emptyenv())

# `.request` names a function in pyvarcomp/r_bridge.py.
call_core <- function(.request, ...) {
  arguments <- list(...)
  outcome <- core_answer()(.request, arguments)
  if (isTRUE(outcome[["interrupted"]])) {
    pass_on_interrupt()
  }
  if (!is.null(outcome[["error"]])) {
    stop_pyvarcomp(outcome[["error"]], outcome[["message"]])
  }
  session$was_cut_short <- outcome[["was_cut_short"]]
  outcome[["value"]]
}

# Python took the signal, so do what R would have done with it.
pass_on_interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

core_answer <- function() {
  if (is.null(session$answer)) {
    start_python()
    session$answer <- import_bridge()$answer
  }
  session$answer
}

# For examples and tests, which are skipped without a core. Unless somebody is
# there to ask for it, nothing is downloaded.
has_core <- function() {
  is_at_hand <- interactive() || reticulate::py_available() ||
    !is.null(mend_of_choice()) || !is.null(prepared_python())
  is_at_hand && tryCatch(
    !is.null(core_answer()),
    MissingDependencyError = function(error) FALSE
  )
}

# The core that is installed in the Python, if it is of this version; else the
# one that came with this package.
import_bridge <- function() {
  # reticulate searches the working folder first, and a clone or any other
  # folder called pyvarcomp may be there.
  sys <- reticulate::import("sys")
  set_path <- function(x) reticulate::py_set_attr(sys, "path", as.list(x))
  folders <- unlist(sys$path)
  on.exit(set_path(folders))
  set_path(setdiff(folders, ""))
  if (!is_core_installed(folders) && !is.null(bundled_core())) {
    if (length(unmet <- unmet_needs(running_python())) > 0L) {
      refuse_import(paste("it lacks", toString(unmet)))
    }
    # It stays in front, since an audit's workers inherit this path.
    folders <- c(own_core(tempfile("core")), folders)
    set_path(setdiff(folders, ""))
  }
  import <- function(module) {
    tryCatch(
      reticulate::import(module),
      error = function(error) refuse_import(first_line(error))
    )
  }
  check_core_version(import("pyvarcomp"))
  import("pyvarcomp.r_bridge")
}

is_core_installed <- function(folders) {
  # The core may have been installed since the last try.
  reticulate::import("importlib")$invalidate_caches()
  find <- function() reticulate::import("importlib.util")$find_spec("pyvarcomp")
  # Debian's Python, once embedded, skips the hooks of editable installs.
  if (is.null(find())) {
    sites <- grep("site-packages$", folders, value = TRUE)
    lapply(sites, reticulate::import("site")$addsitedir)
  }
  folder <- dirname(as.character(find()$origin))
  path <- file.path(folder, "storage", "version.py")
  isTRUE(file.exists(path)) &&
    sprintf('__version__ = "%s"', own_version()) %in% readLines(path)
}

refuse_import <- function(cause) {
  stop_pyvarcomp(
    "MissingDependencyError", "the Python core cannot be loaded into ",
    running_python(), " (", cause, "). Run ", mending_command()
  )
}

check_core_version <- function(core) {
  found <- "an unknown version"
  if (reticulate::py_has_attr(core, "__version__")) {
    found <- core$`__version__`
  }
  if (!identical(found, own_version())) {
    stop_pyvarcomp(
      "MissingDependencyError",
      "this is pyvarcomp ", own_version(), ", but its Python core is ", found,
      ". Run ", mending_command(), " and restart R"
    )
  }
}

mending_command <- function() {
  folders <- normalizePath(
    dirname(c(running_python(), private_python())),
    mustWork = FALSE
  )
  is_managed <- isTRUE(reticulate::py_config()$ephemeral)
  if (is_managed || folders[[1L]] == folders[[2L]]) {
    return("pyvarcomp::install_pyvarcomp()")
  }
  paste0("pyvarcomp::install_pyvarcomp(into = ", deparse(running_python()), ")")
}

own_version <- function() {
  format(utils::packageVersion("pyvarcomp"))
}

first_line <- function(condition) {
  sub("\n.*", "", trimws(conditionMessage(condition)))
}
