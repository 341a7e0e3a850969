# What a script expects of its author's computer: a folder, and a screen.

# Scripts often go to a folder that only their author has, or ask RStudio where
# they are. Autoloads is searched just before base, and rm() does not empty it.
start_in <- function(start, folder) {
  setwd(start)
  assign("setwd", envir = .AutoloadEnv, function(dir) {
    if (any(grepl("^get.*Context$", all.names(substitute(dir))))) {
      wanted <- "RStudio's folder"
      found <- start
    } else if (is_foreign_folder(dir)) {
      wanted <- dir
      found <- local_folder(dir, start)
    } else {
      return(base::setwd(dir))
    }
    moved <- list(wanted = wanted, found = found)
    count <- length(list.files(folder, "^moved-"))
    write_message(moved, file.path(folder, sprintf("moved-%05d", count)))
    base::setwd(found)
  })
}

is_foreign_folder <- function(dir) {
  is.character(dir) && length(dir) == 1L &&
    grepl("^([A-Za-z]:|[/\\\\~])", dir) && !dir.exists(dir)
}

# For C:/Users/me/study/data, the folder data here if there is one.
local_folder <- function(dir, start) {
  parts <- Filter(nzchar, strsplit(dir, "[/\\\\]")[[1L]])
  tails <- Reduce(file.path, parts, accumulate = TRUE, right = TRUE)
  Find(dir.exists, c(file.path(start, tails), start))
}

# Else a plot would leave Rplots.pdf behind, and View() would stop the script.
do_without_screen <- function() {
  options(device = function(...) grDevices::pdf(NULL))
  change_when_loaded("utils", "View", function(view) function(...) invisible())
}
