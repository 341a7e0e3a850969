# The R half of messages.py: writing the parts of a fit to a file, for Python.

# A fit that cannot be taken apart is written as the reason.
write_fit <- function(fit, name, path) {
  found <- tryCatch(list(parts = saved_parts(fit)), error = as_failure)
  write_message(c(list(name = name), found), path)
}

# In the C locale R would rewrite a column with accents in its name as escapes.
use_utf8 <- function() {
  if (Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) {
    Sys.setlocale("LC_CTYPE", "C.UTF-8")
  }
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
