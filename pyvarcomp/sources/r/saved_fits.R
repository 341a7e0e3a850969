# The R half of saved_fits.py: find the fits in one saved file, and write their
# parts to the working folder. It runs in a process of its own, after
# messages.R and the files that define is_fit() and parts_of_fit().

# Each fit gets a numbered file as soon as it is found, so that what was read
# before a crash or the time limit is kept. The file "end" says how it ended.
export_saved_fits <- function(path) {
  compiler::enableJIT(0L)
  use_utf8()
  folder <- getwd()
  count <- 0L
  export <- function(fit, name) {
    count <<- count + 1L
    write_fit(fit, name, file.path(folder, count))
  }
  end <- tryCatch(list(holds = visit_file(path, export)), error = as_failure)
  write_message(end, file.path(folder, "end"))
}

# Returns a few words on what the file holds, for when that is no fit.
visit_file <- function(path, export) {
  if (!is_workspace(path)) {
    value <- readRDS(path)
    visit_value(value, "", export)
    return(paste0("an R object of class '", class(value)[[1L]], "'"))
  }
  objects <- new.env(parent = emptyenv())
  names <- sort(enc2utf8(load(path, objects)), method = "radix")
  for (name in names) {
    visit_value(objects[[name]], as_r_name(name), export)
  }
  paste(length(names), "R object(s)")
}

# By content, since save() is often given a name in .rds, and the reverse.
is_workspace <- function(path) {
  file <- gzfile(path, "rb")
  on.exit(close(file))
  identical(readBin(file, "raw", 2L), charToRaw("RD"))
}

visit_value <- function(value, name, export) {
  if (is_fit(value)) {
    export(value, name)
  } else if (typeof(value) == "list") {
    labels <- element_labels(attr(value, "names"), length(unclass(value)))
    attributes(value) <- NULL
    for (i in which(!vapply(value, is.atomic, NA))) {
      inner <- paste0(name, labels[[i]])
      visit_value(value[[i]], sub("^[$]", "", inner), export)
    }
  }
}

# How R code would reach each element: by name where that is unambiguous.
element_labels <- function(names, count) {
  labels <- sprintf("[[%d]]", seq_len(count))
  named <- which(!is.na(names) & nzchar(names) & !duplicated(names))
  labels[named] <- paste0("$", as_r_name(names[named]))
  labels
}

as_r_name <- function(names) {
  names <- iconv(enc2utf8(as.character(names)), "UTF-8", "UTF-8", sub = "byte")
  ifelse(make.names(names) == names, names, paste0("`", names, "`"))
}
