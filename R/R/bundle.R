# The Python core that belongs to this package. It lies outside the package's
# folder, in the repository around it, and is found in one of three ways.

# The files that pip needs, as raw vectors by path; NULL if `root` is not the
# repository.
read_core <- function(root) {
  if (!file.exists(file.path(root, "pyvarcomp", "r_bridge.py"))) {
    return(NULL)
  }
  code <- list.files(file.path(root, "pyvarcomp"), recursive = TRUE)
  shared <- scan(file.path(root, "MANIFEST.in"), "", quiet = TRUE)[-1L]
  paths <- c(
    "LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py", shared,
    file.path("pyvarcomp", code[!grepl("__pycache__", code, fixed = TRUE)])
  )
  read <- function(path) readBin(path, "raw", file.size(path))
  stats::setNames(lapply(file.path(root, paths), read), paths)
}

# First: R runs this line once, in the package's folder, while it installs the
# package, and keeps the value. That needs no link and no shell.
core_at_install <- read_core("..")

# Second: bootstrap.R has packed the core into the package's archive.
bundled_core <- function() {
  packed <- system.file("core.rds", package = "pyvarcomp")
  if (is.null(core_at_install) && nzchar(packed)) {
    return(readRDS(packed))
  }
  core_at_install
}

# Third: remotes builds the package away from the repository, but records where
# that was, and which commit.
core_origin <- function(record = utils::packageDescription("pyvarcomp")) {
  field <- function(name) record[[paste0("Remote", name)]]
  at_commit <- function(source) paste(c(source, field("Sha")), collapse = "@")
  url <- field("Url")
  switch(c(field("Type"), "none")[[1L]],
    git = ,
    git2r = ,
    xgit = at_commit(git_requirement(
      if (dir.exists(url)) file_url(url) else url
    )),
    github = at_commit(paste0(
      "git+https://", sub("^api[.]|/api/v3/?$", "", field("Host")), "/",
      field("Username"), "/", field("Repo")
    )),
    local = core_requirement(
      if (file.exists(file.path(url, "DESCRIPTION"))) dirname(url) else url
    ),
    url = url,
    stop_pyvarcomp(
      "MissingDependencyError", "this copy of the package was built without ",
      "its Python core. Give the path or git URL of the whole repository, as ",
      "in install_pyvarcomp(source = \"path/to/pyvarcomp\")"
    )
  )
}

file_url <- function(path) {
  paste0("file:///", sub("^/", "", normalizePath(path, winslash = "/")))
}

# The libraries that the bundled core needs, as pip writes them.
core_libraries <- function() {
  settings <- rawToChar(bundled_core()[["pyproject.toml"]])
  block <- "(?s).*\ndependencies = \\[(.*?)\n].*"
  listed <- sub(block, "\\1", settings, perl = TRUE)
  entries <- scan(text = listed, what = "", comment.char = "#", quiet = TRUE)
  setdiff(entries, ",")
}

# What pip should install. A bundled core is written to `folder`, where pip can
# build it and Python can import it.
own_core <- function(folder) {
  files <- bundled_core()
  if (is.null(files)) {
    return(core_origin())
  }
  for (name in names(files)) {
    path <- file.path(folder, name)
    dir.create(dirname(path), recursive = TRUE, showWarnings = FALSE)
    writeBin(files[[name]], path)
  }
  normalizePath(folder)
}
