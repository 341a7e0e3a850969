# R's start-up file for an audited script, and so for the workers that the
# script starts. Nothing of ours is in the workspace, which stays the script's.
local(envir = new.env(parent = baseenv()), {
  for (path in strsplit(Sys.getenv("PYVARCOMP_CODE"), "\n")[[1L]]) {
    sys.source(path, environment(), keep.source = FALSE)
  }
  folder <- Sys.getenv("PYVARCOMP_FOLDER")
  use_utf8()
  watch_fitters(folder)
  do_without_screen()
  if (!file.exists(file.path(folder, "statement"))) {
    follow_statements(Sys.getenv("PYVARCOMP_FILE"), folder)
    start_in(Sys.getenv("PYVARCOMP_START"), folder)
  }
})
