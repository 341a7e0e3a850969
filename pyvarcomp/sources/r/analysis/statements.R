# Which statement of the script is running, and the first that failed. Rscript
# itself runs the script, so these are counted from the side.

follow_statements <- function(path, folder) {
  labels <- statement_labels(readLines(path, warn = FALSE, encoding = "UTF-8"))
  finished <- 0L
  label <- function() c(labels, "")[[min(finished, length(labels)) + 1L]]
  publish <- function() {
    unfinished <- file.path(folder, "next")
    writeLines(label(), unfinished, useBytes = TRUE)
    file.rename(unfinished, file.path(folder, "statement"))
  }
  advance <- function(...) {
    finished <<- finished + 1L
    publish()
    TRUE
  }
  publish()
  addTaskCallback(advance)
  globalCallingHandlers(error = function(error) {
    if (!file.exists(failure <- file.path(folder, "failure"))) {
      write_message(list(where = label(), text = error_text(error)), failure)
    }
    advance()
  })
  globalCallingHandlers(warning = remember_warning)
}

statement_labels <- function(lines) {
  parse_first <- function(count) {
    tryCatch(
      suppressWarnings(parse(text = lines, n = count, keep.source = TRUE)),
      error = conditionMessage
    )
  }
  whole <- parse_first(-1L)
  if (is.expression(whole)) {
    return(labels_of(whole))
  }
  # The statements before a syntax error still run.
  count <- 0L
  for (step in 2L^(16:0)) {
    if (is.expression(parse_first(count + step))) count <- count + step
  }
  line <- regmatches(whole, regexec("^<text>:([0-9]+)", whole))[[1L]][-1L]
  c(if (count > 0L) labels_of(parse_first(count)), sprintf("line %s", line))
}

labels_of <- function(statements) {
  vapply(seq_along(statements), function(i) {
    place <- attr(statements, "srcref")[[i]]
    code <- sub("\\s*[{(,]?\\s*$", "", as.character(place)[[1L]])
    statement <- statements[[i]]
    if (class(statement)[[1L]] %in% c("<-", "=")) {
      code <- deparse(statement[[2L]], backtick = TRUE)[[1L]]
    }
    if (nchar(code) > 40L) {
      code <- paste0(substr(code, 1L, 37L), "...")
    }
    enc2utf8(paste0("line ", place[[7L]], if (nzchar(code)) ": ", code))
  }, "")
}

# R's error says "cannot open the connection"; only its warning names the file.
latest <- new.env()

remember_warning <- function(warning) {
  latest$warning <- warning
}

error_text <- function(error) {
  call <- conditionCall(error)
  text <- paste(conditionMessage(error), collapse = " ")
  if (is.null(call) || !identical(call, latest$warning$call)) {
    return(text)
  }
  cause <- conditionMessage(latest$warning)[[1L]]
  if (grepl(cause, text, fixed = TRUE)) text else paste0(text, " (", cause, ")")
}
