#' Install the Python core
#'
#' Builds a private Python environment under [tools::R_user_dir()], and installs
#' the core in it, with the libraries that it needs. If it fails, the
#' environment that you had is kept.
#'
#' With reticulate 1.41 or later this is optional: the first call that needs
#' Python has reticulate fetch it, through `py_require()`, and runs this
#' function if that fails.
#'
#' @section Which Python is used:
#' The first of these:
#' 1. the one that reticulate has already started;
#' 2. the one that you chose with `RETICULATE_PYTHON`,
#'    [reticulate::use_virtualenv()], `use_condaenv()` or `use_python()`;
#' 3. one suggested with `required = FALSE`, or an activated virtual
#'    environment, if it has the core's libraries;
#' 4. the private environment;
#' 5. with reticulate 1.41 or later, the one that reticulate finds or builds.
#'
#' That Python needs only the libraries. Unless it holds a core of this version,
#' the one that came with the package is used.
#'
#' @param source By default, the core that came with this package. Or the path
#'   of a checkout or a wheel, or a git URL.
#' @param python The Python, 3.11 or later, to build the environment from. By
#'   default, the first on the `PATH` that suits.
#' @param into The Python program of an environment of your own. The core is
#'   installed there, and no private environment is built. The environment needs
#'   no pip, and gets none: uv or a borrowed pip does the work.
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
    if (!is.null(mend <- mend_of_choice())) {
      message("You have chosen another Python than this one. ", mend, ".")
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
  "import glob, os, sys, sysconfig, venv",
  "get = sysconfig.get_config_var",
  "folders = [get('LIBPL') or '', get('LIBDIR') or '']",
  "stem = 'libpython3.%d*' % sys.version_info[1]",
  "names = [f + '/' + stem + e for f in folders for e in ('.so', '.dylib')]",
  "shared = os.name == 'nt' or any(map(glob.glob, names))",
  "sys.exit(sys.version_info < (3, 11) or not shared)",
  sep = "; "
)

system_pythons <- function() {
  names <- c("python3", paste0("python3.", 15:11), "python")
  found <- unique(c(Sys.which(names), "/usr/bin/python3"))
  found[file.exists(found)]
}

find_python <- function(python) {
  candidates <- system_pythons()
  if (!is.null(python)) candidates <- as_path(python, "python")
  for (candidate in candidates) {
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
  if (!run_python(python, "-m", "venv", folder)$has_succeeded) {
    run_step(
      "the environment could not be created", python,
      "-m", "venv", "--clear", "--without-pip", folder
    )
  }
  install_core(private_python(), requirement)
  is_built <- TRUE
}

install_core <- function(python, requirement) {
  message("Installing the core and its libraries; this takes a minute or two.")
  scratch <- tempfile("pip")
  on.exit(unlink(scratch, recursive = TRUE))
  command <- install_command(python, scratch)
  run_step(
    "pip could not install the core", command[[1L]],
    command[-1L], "--quiet", requirement, report_library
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

# Environments made by uv, and some of conda's, have no pip. One may be borrowed
# from another Python, or from a new environment in the folder `scratch`.
install_command <- function(python, scratch) {
  pip <- c("-m", "pip", "--no-input")
  works <- function(...) run_python(...)$has_succeeded
  if (!works(python, "-c", "pass")) {
    stop_pyvarcomp("DataError", "'", python, "' is not a Python program")
  }
  if (works(python, pip, "--version")) {
    return(c(python, pip, "install"))
  }
  if (nzchar(uv <- Sys.which("uv"))) {
    again <- c("--reinstall-package", "pyvarcomp")
    return(c(uv, "pip", "install", "--python", python, again))
  }
  borrowed <- c(pip, "--python", python)
  for (lender in c(system_pythons(), python)) {
    if (!works(lender, borrowed, "--version")) {
      run_python(lender, "-m", "venv", "--clear", scratch)
      lender <- python_in(scratch)
    }
    if (works(lender, borrowed, "--version")) {
      return(c(lender, borrowed, "install"))
    }
  }
  stop_pyvarcomp(
    "MissingDependencyError", python, " has no pip, and neither uv nor ",
    "another pip was found. On Debian or Ubuntu, run ",
    "`apt-get install python3-venv`"
  )
}

run_step <- function(failure, python, ...) {
  outcome <- run_python(python, ...)
  if (!outcome$has_succeeded) {
    said <- paste(utils::tail(outcome$said, 25L), collapse = "\n")
    stop_pyvarcomp("MissingDependencyError", failure, ":\n", said)
  }
  outcome$said
}
