#' Certify every fit in some saved files, folders or R scripts
#'
#' Finds the mixed models in `.rds`, `.RData` and `.rda` files, lists of fits
#' included. Each file is read in a process of its own, so one that is broken
#' costs one row.
#'
#' **A `.R` file among `paths` is run**, with your rights, in an R process of
#' its own, and every mixed model that it fits is judged. A script that only
#' lies in a folder is not run. R can also run code while it loads a file.
#' Audit a stranger's files in a container.
#'
#' @param paths Saved files, folders to search, and scripts to run.
#' @param jobs The number of processes that work at once.
#' @param read_time_limit Seconds for reading each file.
#' @param script_time_limit Seconds for running each script. The fits made
#'   before it is stopped, or before it fails, are still judged.
#' @inheritParams certify
#' @param x The result of `audit()`.
#' @param report,csv,json Files to write. `report` is one self-contained HTML
#'   page, with the worst verdicts first.
#' @param certificates A folder for the certificates.
#' @param ... Ignored.
#' @return A list. `rows` has an element for each fit, and for each file that
#'   gave none, with its `file`, `object`, `formula`, `status`, `message`,
#'   `verdict`, `gap`, `sign_changes`, `impact`, `singular`,
#'   `is_local_optimum`, `warnings`, the `reason` for an undecided verdict, and
#'   its [certificate]. `exit_status` is 0 if all is proved global, 1 if a fit
#'   is suboptimal, and else 3.
#'   `as.data.frame()` gives the rows as a table.
#' @examplesIf pyvarcomp:::has_core()
#' \donttest{
#' file <- tempfile(fileext = ".rds")
#' saveRDS(lme4::lmer(response ~ dose + (1 | clinic), clinics), file)
#' found <- audit(file)
#' found
#' save_audit(found, report = tempfile(fileext = ".html"))
#' }
#' @export
audit <- function(paths, jobs = 1, tolerance = 1e-4, time_limit = 120,
                  read_time_limit = 120, script_time_limit = 600) {
  found <- call_core(
    "audit",
    paths = unname(lapply(paths, as_path, "each path")),
    jobs = as_scalar(jobs), tolerance = as_scalar(tolerance),
    time_limit = as_scalar(time_limit),
    read_time_limit = as_scalar(read_time_limit),
    script_time_limit = as_scalar(script_time_limit)
  )
  rows <- lapply(found$rows, function(row) {
    row$sign_changes <- as.character(row$sign_changes)
    if (!is.null(row$certificate)) {
      row$certificate <- new_certificate(row$certificate)
    }
    row
  })
  structure(
    list(rows = rows, exit_status = found$exit_status),
    printed = found$printed, class = "pyvarcomp_audit"
  )
}

#' @rdname audit
#' @export
save_audit <- function(x, report = NULL, csv = NULL, json = NULL,
                       certificates = NULL) {
  paths <- Filter(Negate(is.null), list(
    report = report, csv = csv, json = json, certificates = certificates
  ))
  if (!inherits(x, "pyvarcomp_audit") || length(paths) == 0L) {
    stop_pyvarcomp(
      "DataError", "pass the result of audit(), and at least one of report, ",
      "csv, json and certificates"
    )
  }
  rows <- lapply(x$rows, function(row) {
    row$sign_changes <- as_strings(row$sign_changes)
    row["certificate"] <- list(attr(row$certificate, "document"))
    row
  })
  call_core(
    "save_audit",
    rows = unname(rows), paths = Map(as_path, paths, names(paths))
  )
  invisible(x)
}

#' @export
print.pyvarcomp_audit <- function(x, ...) {
  print_text(x)
}

#' @rdname audit
#' @export
as.data.frame.pyvarcomp_audit <- function(x, ...) {
  records_frame(lapply(x$rows, function(row) {
    list(
      file = row$file, object = row$object,
      formula = or_else(row$formula, NA_character_), status = row$status,
      verdict = or_else(row$verdict, NA_character_),
      gap = or_else(row$gap, NA_real_),
      sign_changes = toString(row$sign_changes), message = row$message,
      impact = or_else(row$impact, NA_character_),
      singular = or_else(row$singular, NA),
      is_local_optimum = or_else(row$is_local_optimum, NA),
      warnings = or_else(row$warnings, ""), reason = or_else(row$reason, "")
    )
  }))
}
