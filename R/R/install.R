#' Install the Python core
#'
#' Builds a private Python environment under [tools::R_user_dir()], and installs
#' the core in it. pip downloads the libraries that the core needs. Run it once,
#' and again after each upgrade of this package. If it fails, the environment
#' that you had is kept.
#'
#' The package uses the Python that reticulate has already started, if there is
#' one; else the one in `RETICULATE_PYTHON`; else the private environment.
#'
#' @param source By default, the core that came with this package. Or the path
#'   of a checkout or a wheel, or a git URL.
#' @param python The Python, 3.11 or later, to build the environment from. By
#'   default, the first on the `PATH` that suits.
#' @param into The Python program of an environment of your own. The core is
#'   installed there, and no private environment is built.
#' @return The path of the Python that has the core, invisibly.
#' @examples
#' \dontrun{
#' install_pyvarcomp()
#' }
#' @export
install_pyvarcomp <- function(source = NULL, python = NULL, into = NULL) {
  if (!is.null(python) && !is.null(into)) {
    stop_pyvarcomp("DataError", "give python or into, not both")
  }
  folder <- tempfile("core")
  on.exit(unlink(folder, recursive = TRUE))
  requirement <- if (is.null(source)) {
    own_core(folder)
  } else {
    core_requirement(source)
  }
  if (is.null(into)) {
    build_private_environment(find_python(python), requirement)
    into <- private_python()
    if (is_python_chosen()) {
      message("RETICULATE_PYTHON is set; unset it to use this environment.")
    }
  } else {
    install_core(as_path(into, "into"), requirement)
  }
  message(
    "The core is installed.",
    if (reticulate::py_available()) " Restart R, as Python is already running."
  )
  invisible(into)
}

private_folder <- function() {
  file.path(tools::R_user_dir("pyvarcomp", "data"), "python")
}

private_python <- function() {
  is_windows <- .Platform$OS.type == "windows"
  program <- if (is_windows) "Scripts/python.exe" else "bin/python"
  file.path(private_folder(), program)
}

# The project is on no index, so a bare name would fetch a stranger's package.
core_requirement <- function(source) {
  source <- as_path(source, "source")
  if (file.exists(source)) {
    return(normalizePath(source))
  }
  git_requirement(source)
}

git_requirement <- function(source) {
  url <- sub("^([[:alnum:]._-]+@[[:alnum:].-]+):", "ssh://\\1/", source)
  url <- sub("^git[+]", "", url)
  if (!grepl("^(https?|ssh|git|file)://", url)) {
    stop_pyvarcomp(
      "DataError", "source must be a path that exists or a git URL, and '",
      source, "' is neither"
    )
  }
  paste0("git+", gsub(" ", "%20", url, fixed = TRUE))
}

# reticulate embeds Python through its shared library.
python_probe <- paste(
  "import ensurepip, glob, os, sys, sysconfig, venv",
  "get = sysconfig.get_config_var",
  "folders = [get('LIBPL') or '', get('LIBDIR') or '']",
  "stem = 'libpython3.%d*' % sys.version_info[1]",
  "names = [f + '/' + stem + e for f in folders for e in ('.so', '.dylib')]",
  "shared = os.name == 'nt' or any(map(glob.glob, names))",
  "sys.exit(sys.version_info < (3, 11) or not shared)",
  sep = "; "
)

find_python <- function(python) {
  candidates <- if (is.null(python)) {
    names <- c("python3", paste0("python3.", 15:11), "python")
    c(Sys.which(names), "/usr/bin/python3")
  } else {
    as_path(python, "python")
  }
  for (candidate in unique(candidates[nzchar(candidates)])) {
    if (run_python(candidate, "-c", python_probe)$has_succeeded) {
      return(candidate)
    }
  }
  stop_pyvarcomp(
    "MissingDependencyError",
    if (is.null(python)) "no Python was found that" else python,
    if (is.null(python)) " suits" else " does not suit",
    ": it must be 3.11 or later, with its shared library and venv module. ",
    "On Debian or Ubuntu, run `apt-get install python3-venv python3-dev`; ",
    "elsewhere, install_pyvarcomp(python = reticulate::install_python())"
  )
}

build_private_environment <- function(python, requirement) {
  folder <- private_folder()
  dir.create(dirname(folder), recursive = TRUE, showWarnings = FALSE)
  previous <- tempfile("previous", dirname(folder))
  if (dir.exists(folder) && !file.rename(folder, previous)) {
    stop_pyvarcomp(
      "MissingDependencyError", folder, " cannot be replaced; close the R ",
      "sessions that use it, and try again"
    )
  }
  is_built <- FALSE
  on.exit({
    unlink(if (is_built) previous else folder, recursive = TRUE)
    if (dir.exists(previous) && !is_built) file.rename(previous, folder)
  })
  message("Creating a Python environment in ", folder)
  run_step("the environment could not be created", python, "-m", "venv", folder)
  install_core(private_python(), requirement)
  is_built <- TRUE
}

install_core <- function(python, requirement) {
  message("Installing the core and its libraries; this takes a minute or two.")
  # matplotlib draws the plots in an audit's report.
  run_step(
    "pip could not install the core", python,
    "-m", "pip", "install", "--quiet", "--no-input", requirement, "matplotlib"
  )
  said <- run_step(
    "the core was installed, but does not load", python,
    "-I", "-c", "import pyvarcomp.r_bridge; print(pyvarcomp.__version__)"
  )
  if (!own_version() %in% said) {
    stop_pyvarcomp(
      "MissingDependencyError", "this is pyvarcomp ", own_version(),
      ", but that source holds the core ", utils::tail(said, 1L),
      "; leave out `source` to install the core that came with the package"
    )
  }
}

run_step <- function(failure, python, ...) {
  outcome <- run_python(python, ...)
  if (!outcome$has_succeeded) {
    said <- paste(utils::tail(outcome$said, 25L), collapse = "\n")
    stop_pyvarcomp("MissingDependencyError", failure, ":\n", said)
  }
  outcome$said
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
