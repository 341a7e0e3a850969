# Which Python runs the core. It starts at the first call that needs it.

start_python <- function() {
  if (reticulate::py_available()) {
    if (isTRUE(reticulate::py_config()$ephemeral)) require_libraries()
    return(invisible())
  }
  if (can_manage_python()) require_libraries()
  if (!is.null(mend <- mend_of_choice())) {
    return(bind_python(mend))
  }
  python <- prepared_python()
  if (is.null(python) && can_manage_python()) {
    if (with_own_libpython(reticulate::py_available(initialize = TRUE))) {
      return(invisible())
    }
    # As with reticulate 1.41 and uv 0.8, or where uv cannot be downloaded.
    message("reticulate could not set up Python, so pyvarcomp does it, once.")
    python <- install_pyvarcomp()
  }
  mend <- "Run pyvarcomp::install_pyvarcomp()"
  # Left to itself, an older reticulate would bind this session for good to a
  # Python without the libraries.
  if (is.null(python)) {
    stop_pyvarcomp(
      "MissingDependencyError", "the Python core is not installed. ", mend
    )
  }
  Sys.setenv(RETICULATE_PYTHON = python)
  on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  bind_python(mend)
}

bind_python <- function(mend) {
  refuse <- function(error) {
    stop_pyvarcomp(
      "MissingDependencyError",
      "Python cannot be started (", first_line(error), "). ", mend
    )
  }
  tryCatch(with_own_libpython(reticulate::py_config()), error = refuse)
}

# How to change the Python that the user has chosen; NULL if they chose none.
mend_of_choice <- function() {
  for (name in c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")) {
    if (nzchar(Sys.getenv(name))) {
      return(paste0("Correct ", name, ", or unset it"))
    }
  }
  if (!is.null(requests_to_reticulate()$required_python_version)) {
    "Correct the call of use_python(), use_virtualenv() or use_condaenv()"
  }
}

# reticulate has no public way to ask what use_virtualenv() and its relatives
# were given: py_discover_config() goes on to search, and may install conda.
requests_to_reticulate <- function() {
  get0(".globals", asNamespace("reticulate"), inherits = FALSE)
}

# An environment that is only suggested must have the libraries, since other
# packages suggest theirs too. The private one comes last.
prepared_python <- function() {
  active <- Sys.getenv("VIRTUAL_ENV")
  suggested <- c(
    requests_to_reticulate()$use_python_versions,
    if (nzchar(active)) python_in(active)
  )
  for (python in suggested[file.exists(as.character(suggested))]) {
    if (length(unmet_needs(python)) == 0L) {
      return(python)
    }
  }
  if (file.exists(private_python())) private_python()
}

# From 1.41, reticulate builds an environment from what packages require.
can_manage_python <- function() {
  is_refused <- tolower(Sys.getenv("RETICULATE_USE_MANAGED_VENV")) %in%
    c("false", "0", "no")
  utils::packageVersion("reticulate") >= "1.41" && !is_refused
}

# The core is on no index, so it is never required by name.
require_libraries <- function() {
  py_require <- getExportedValue("reticulate", "py_require")
  needed <- c(
    if (is.null(bundled_core())) core_origin() else core_libraries(),
    report_library
  )
  if (reticulate::py_available()) {
    # A running Python takes new packages, but no new terms for those it has.
    held <- library_name(py_require()$packages)
    needed <- needed[!library_name(needed) %in% held]
  }
  py_require(needed, python_version = paste0(">=", oldest_python))
}

oldest_python <- "3.11"
report_library <- "matplotlib" # draws the plots in an audit's report

library_name <- function(requirement) {
  tolower(gsub("[_.]", "-", sub("[^[:alnum:]_.-].*", "", requirement)))
}

version_listing <- paste(
  "import importlib.metadata as m, platform",
  "print('Python', platform.python_version())",
  "[print(d.metadata.get('Name'), d.version) for d in m.distributions()]",
  sep = "; "
)

# What the core needs and this Python lacks, or has too old.
unmet_needs <- function(python) {
  needs <- c(
    paste0("Python>=", oldest_python),
    if (is.null(bundled_core())) "pyvarcomp>=0.0" else core_libraries()
  )
  said <- run_python(python, "-c", version_listing)$said
  found <- said[match(library_name(needs), library_name(said))]
  version <- function(text) {
    numbers <- sub("^[^ =]*[ =]([0-9]+([.][0-9]+)*).*", "\\1", text)
    numeric_version(numbers, strict = FALSE)
  }
  needs[!(version(found) >= version(needs)) %in% TRUE]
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

run_python <- function(python, ...) {
  log <- tempfile()
  on.exit(unlink(log))
  file.create(log)
  status <- with_own_libpython(suppressWarnings(
    system2(python, shQuote(c(...)), stdout = log, stderr = log)
  ))
  list(has_succeeded = status == 0L, said = readLines(log, warn = FALSE))
}

running_python <- function() {
  reticulate::py_config()$python
}

private_folder <- function() {
  file.path(tools::R_user_dir("pyvarcomp", "data"), "python")
}

private_python <- function() {
  python_in(private_folder())
}

python_in <- function(environment) {
  is_windows <- .Platform$OS.type == "windows"
  file.path(environment, if (is_windows) "Scripts/python.exe" else "bin/python")
}
