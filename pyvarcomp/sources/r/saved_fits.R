# The R half of saved_fits.py: find the fits in one saved file, and write their
# parts to the working folder. It runs in a process of its own, after the
# scripts that define is_fit() and parts_of_fit().

# Each fit gets a numbered file as soon as it is found, so that what was read
# before a crash or the time limit is kept. The file "end" says how it ended.
export_saved_fits <- function(path) {
  compiler::enableJIT(0L)
  if (Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) {
    Sys.setlocale("LC_CTYPE", "C.UTF-8")
  }
  folder <- getwd()
  count <- 0L
  export <- function(fit, name) {
    found <- tryCatch(list(parts = saved_parts(fit)), error = as_failure)
    count <<- count + 1L
    write_message(c(list(name = name), found), file.path(folder, count))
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

saved_parts <- function(fit) {
  if (is_mermod(fit) && !requireNamespace("lme4", quietly = TRUE)) {
    stop_pyvarcomp("MissingDependencyError", "lme4")
  }
  parts_of_fit(fit, as_raw = TRUE)
}

as_failure <- function(condition) {
  list(error = class(condition)[[1L]], text = conditionMessage(condition))
}

write_message <- function(value, path) {
  unfinished <- paste0(path, ".part")
  file <- file(unfinished, "wb")
  tryCatch(write_value(value, file), finally = close(file))
  file.rename(unfinished, path)
}

# A letter for the type, a count as a double, and then the content.
write_value <- function(value, file) {
  start <- function(letter, count) {
    writeBin(c(charToRaw(letter), writeBin(as.double(count), raw())), file)
  }
  if (is.null(value)) {
    start("N", 0L)
  } else if (is.logical(value)) {
    start("B", value)
  } else if (is.list(value)) {
    keys <- names(value)
    start(if (is.null(keys)) "L" else "D", length(value))
    for (item in c(as.list(keys), value)) write_value(item, file)
  } else {
    bytes <- if (is.raw(value)) value else charToRaw(enc2utf8(value[[1L]]))
    start(if (is.raw(value)) "R" else "S", length(bytes))
    writeBin(bytes, file)
  }
}
