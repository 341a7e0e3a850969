# Packs the Python core into the package, so that an archive from `R CMD build`
# holds it. pkgbuild runs this by itself, in this folder, and so does
# `make r-package`.

source("R/bundle.R")
if (!is.null(core_at_install)) {
  dir.create("inst", showWarnings = FALSE)
  saveRDS(core_at_install, "inst/core.rds")
}
