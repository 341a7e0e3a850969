# R values in the forms that reticulate carries to Python unchanged.

# reticulate would make NA into TRUE, "NA" or a number, and a matrix into an
# array, which needs a NumPy that it knows. The core checks the values.
as_scalar <- function(value) {
  if (is.null(value)) {
    return(NULL)
  }
  if (length(value) != 1L || is.list(value)) {
    return(as_values(value))
  }
  if (is.atomic(value) && is.na(value)) {
    return(NaN)
  }
  if (is.numeric(value)) as.vector(value) else enc2utf8(format(value))
}

as_values <- function(values) {
  if (!is.null(values)) unname(lapply(values, as_scalar))
}

as_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) {
    stop_pyvarcomp("DataError", name, " must be TRUE or FALSE")
  }
  isTRUE(value)
}

as_path <- function(path, name = "path") {
  if (!is_string(path)) {
    stop_pyvarcomp("DataError", name, " must be the name of one file or folder")
  }
  enc2utf8(path.expand(as.vector(path)))
}

is_string <- function(value) {
  is.character(value) && length(value) == 1L && !is.na(value) && nzchar(value)
}

as_options <- function(method, tolerance, time_limit) {
  list(
    method = as_scalar(method), tolerance = as_scalar(tolerance),
    time_limit = as_scalar(time_limit)
  )
}

# Each term's variance, or its covariance matrix as a list of rows, with any
# labels.
as_variances <- function(variances, residual_variance) {
  if (is.null(variances) && is.null(residual_variance)) {
    return(NULL)
  }
  if (is.null(names(variances)) || is.null(residual_variance)) {
    stop_pyvarcomp(
      "DataError", "give residual_variance, and variances named by their ",
      "terms, as in variances = c(clinic = 0.5)"
    )
  }
  lapply(as.list(variances), function(value) {
    if (is.data.frame(value) || inherits(value, "Matrix")) {
      value <- as.matrix(value)
    }
    if (!is.matrix(value)) {
      return(as_scalar(value))
    }
    rows <- unname(lapply(asplit(value, 1L), as_values))
    labels <- as_values(or_else(colnames(value), rownames(value)))
    if (length(labels) != ncol(value)) {
      return(rows)
    }
    list(labels = labels, rows = rows)
  })
}

# A misspelt option must not be ignored by something that claims a proof.
refuse_extra_arguments <- function(...) {
  if (...length() > 0L) {
    name <- c(...names(), "")[[1L]]
    stop_pyvarcomp(
      "DataError", "certify() has no ",
      if (nzchar(name)) paste0("argument '", name, "'") else "further argument",
      " for this kind of input; see ?certify"
    )
  }
}

# The bytes of a numeric vector or matrix. A long one goes over in pieces, so
# that the only whole copy is Python's, and writeBin()'s 2 GB is no limit.
as_buffer <- function(values, piece = 2^18) {
  count <- length(values)
  if (count <= piece) {
    return(as_bytes(values))
  }
  core_answer()
  buffer <- reticulate::import_builtins(convert = FALSE)$bytearray()
  extend <- buffer$extend
  for (first in seq(1, count, by = piece)) {
    extend(as_bytes(.subset(values, first:min(first + piece - 1, count))))
  }
  buffer
}

as_columns <- function(data) {
  is_plain <- function(column) is.atomic(column) && NCOL(column) == 1L
  columns <- Filter(is_plain, as.list(data))
  unname(Map(as_column_parts, columns, enc2utf8(names(columns))))
}

as_column_parts <- function(column, name) {
  if (is.character(column)) {
    column <- factor(column)
  }
  kinds <- c(
    ordered = is.ordered(column), factor = is.factor(column),
    logical = is.logical(column), numeric = TRUE
  )
  list(
    name = name, kind = names(which(kinds))[[1L]],
    values = as_buffer(as.double(column)), levels = as_strings(levels(column))
  )
}
