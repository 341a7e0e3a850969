# Renders the R vignette twice, with the installed package: as Markdown, to be
# read in the repository, and as the page that the package installs. Both are
# committed, so that installing needs neither Python nor pandoc.

name <- "is-my-lmer-fit-global"
source <- normalizePath(file.path("R", "vignettes", paste0(name, ".Rmd")))
stopifnot("the Python core is needed" = pyvarcomp:::has_core())
root <- getwd()
dir.create(work <- tempfile())
setwd(work)

stopifnot(tools::Rcmd(c("build", shQuote(file.path(root, "R")))) == 0L)
utils::untar(Sys.glob("*.tar.gz"))
page <- file.path("pyvarcomp", "inst", "doc", paste0(name, ".html"))
stopifnot(file.copy(page, file.path(root, "R/inst/doc"), overwrite = TRUE))
index <- readRDS("pyvarcomp/build/vignette.rds")
index$R <- "" # no script of the code is kept
saveRDS(index, file.path(root, "R/build/vignette.rds"))

setwd(file.path(root, "vignettes"))
knitr::opts_knit$set(root.dir = work)
knitr::opts_chunk$set(fig.path = "", dpi = 72L)
text <- readLines(source, encoding = "UTF-8")
title <- rmarkdown::yaml_front_matter(source)$title
body <- text[-seq_len(which(text == "---")[[2L]])]
made <- "<!-- `make vignette` writes this from R/vignettes/. -->"
page <- knitr::knit(text = c(made, paste("#", title), body), quiet = TRUE)
writeLines(gsub("\n{3,}", "\n\n", page), paste0(name, ".md"))
