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
for (path in c("build", "inst")) {
  made <- file.path("pyvarcomp", path)
  stopifnot(file.copy(made, file.path(root, "R"), recursive = TRUE))
}

setwd(file.path(root, "vignettes"))
knitr::opts_knit$set(root.dir = work)
knitr::opts_chunk$set(fig.path = "", dpi = 72L)
text <- readLines(source, encoding = "UTF-8")
title <- rmarkdown::yaml_front_matter(source)$title
body <- text[-seq_len(which(text == "---")[[2L]])]
notice <- "<!-- `make vignette` writes this from R/vignettes/. -->"
page <- knitr::knit(text = c(notice, paste("#", title), body), quiet = TRUE)
writeLines(gsub("\n{3,}", "\n\n", page), paste0(name, ".md"))
