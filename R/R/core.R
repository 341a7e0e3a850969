# Finding the Python core, and calling it. Python starts at the first call.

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
    check_core_version(import_core("pyvarcomp"))
    session$answer <- import_core("pyvarcomp.r_bridge")$answer
  }
  session$answer
}

is_python_chosen <- function() {
  any(nzchar(Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV"))))
}

# Left to itself, reticulate would bind this session for good to a Python
# without the core, and might download one.
start_python <- function() {
  if (reticulate::py_available()) {
    return(invisible())
  }
  mend <- "Correct RETICULATE_PYTHON, or unset it"
  if (!is_python_chosen()) {
    mend <- "Run pyvarcomp::install_pyvarcomp()"
    if (!file.exists(private_python())) {
      stop_pyvarcomp(
        "MissingDependencyError", "the Python core is not installed. ", mend
      )
    }
    Sys.setenv(RETICULATE_PYTHON = private_python())
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  }
  refuse <- function(error) {
    stop_pyvarcomp(
      "MissingDependencyError",
      "Python cannot be started (", first_line(error), "). ", mend
    )
  }
  tryCatch(with_own_libpython(reticulate::py_config()), error = refuse)
}

# R puts the system's library folders in LD_LIBRARY_PATH, where they make a
# Python from pyenv or the like load the system's libpython, and lose modules
# such as ssl. Left out, they are still searched, but last.
with_own_libpython <- function(code) {
  before <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(before)) {
    folders <- strsplit(before, ":", fixed = TRUE)[[1L]]
    is_system <- grepl("^(/usr)?/lib(64|/[^/]+-linux-[^/]+)?/?$", folders)
    on.exit(Sys.setenv(LD_LIBRARY_PATH = before))
    Sys.setenv(LD_LIBRARY_PATH = paste(folders[!is_system], collapse = ":"))
  }
  code
}

import_core <- function(module) {
  # The core may have been installed since the last try.
  reticulate::import("importlib")$invalidate_caches()
  # reticulate searches the working folder first, and a clone or any other
  # folder called pyvarcomp may be there.
  sys <- reticulate::import("sys")
  folders <- sys$path
  on.exit(reticulate::py_set_attr(sys, "path", as.list(folders)))
  reticulate::py_set_attr(sys, "path", as.list(setdiff(folders, "")))
  # Debian's Python, once embedded, skips the hooks of editable installs.
  if (is.null(reticulate::import("importlib.util")$find_spec("pyvarcomp"))) {
    sites <- grep("site-packages$", folders, value = TRUE)
    lapply(sites, reticulate::import("site")$addsitedir)
  }
  tryCatch(reticulate::import(module), error = function(error) {
    stop_pyvarcomp(
      "MissingDependencyError",
      "the Python core cannot be loaded into ", running_python(), " (",
      first_line(error), "). Run ", mending_command()
    )
  })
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
  if (folders[[1L]] == folders[[2L]]) {
    return("pyvarcomp::install_pyvarcomp()")
  }
  paste0("pyvarcomp::install_pyvarcomp(into = ", deparse(running_python()), ")")
}

running_python <- function() {
  reticulate::py_config()$python
}

own_version <- function() {
  format(utils::packageVersion("pyvarcomp"))
}

first_line <- function(condition) {
  sub("\n.*", "", trimws(conditionMessage(condition)))
}
