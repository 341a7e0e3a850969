# The core writes the summaries when it makes a certificate. R only wraps them,
# so printing needs no Python.

#' @rdname certificate
#' @export
print.pyvarcomp_certificate <- function(x, ...) {
  print_summary(x, "short")
}

#' @rdname certificate
#' @export
summary.pyvarcomp_certificate <- function(object, ...) {
  points <- object$critical_points
  if (!is.null(object$boundary)) {
    points <- rbind(object$boundary, points)
  }
  texts <- attr(object, "texts")
  structure(
    list(
      overview = glance(object), critical_points = points,
      estimates = tidy(object), methods_sentence = texts$methods_sentence
    ),
    texts = texts, printed = attr(object, "printed"),
    class = "pyvarcomp_summary"
  )
}

#' @export
print.pyvarcomp_summary <- function(x, ...) {
  print_summary(x, "long")
  if (is.null(attr(x, "texts"))) print_tables(x)
  invisible(x)
}

# Each paragraph is one line. Tables and code are indented, and stay whole.
print_summary <- function(x, which) {
  text <- attr(x, "texts")[[which]]
  if (is.null(text)) {
    return(print_text(x))
  }
  for (line in strsplit(text, "\n", fixed = TRUE)[[1L]]) {
    is_whole <- startsWith(line, "  ")
    writeLines(if (is_whole) line else strwrap(line, getOption("width") + 1L))
  }
  invisible(x)
}

print_text <- function(x) {
  writeLines(attr(x, "printed"))
  invisible(x)
}

# A certificate that the first release saved has no long summary.
print_tables <- function(x) {
  overview <- x$overview
  cat(sprintf(
    "\nStatus %s, by method %s: the minimum is in [%.17g, %.17g].\n",
    overview$status, overview$method, overview$criterion_lower,
    overview$criterion_upper
  ))
  points <- x$critical_points
  if (nrow(points) > 0L) {
    cat("\nCritical points of the criterion, the boundary included:\n")
    points$criterion <- points$criterion_upper
    print(points[!grepl("_(lower|upper)$", names(points))], row.names = FALSE)
  }
  if (nrow(x$estimates) > 0L) {
    cat("\nAll estimates:\n")
    print(Filter(function(v) !all(is.na(v)), x$estimates), row.names = FALSE)
  }
}
