#' Save, load and verify certificates
#'
#' The file is the JSON that Python and the command line read and write. It
#' holds exact sums for each group, so a group of one shows its row.
#' Loading checks that a file is whole; verifying checks that it is right.
#'
#' @param certificate A [certificate]. `verify_certificate()` also takes the
#'   path of one, or several paths, or a folder.
#' @param path A file's path.
#' @param data A data frame or a table's path. The statistics are then rebuilt
#'   from it and compared. This uses the core's own reading of the formula, with
#'   treatment or polynomial contrasts and every row; to tie a certificate to
#'   any other fit, use [judge()].
#' @return `save_certificate()` gives `path`, invisibly, and
#'   `load_certificate()` a [certificate]. `verify_certificate()` gives a list
#'   of the `outcome` ("verified", "rejected" or "cannot be rebuilt"),
#'   `is_valid` (`TRUE`, `FALSE` or `NA`, in that order), the `reason` for the
#'   last two, the `checks` that were made, and the fields left `unchecked`.
#'   For several paths or a folder it gives a list of those, named by file; a
#'   file that is no certificate then has the outcome "unreadable".
#' @examplesIf pyvarcomp:::has_core()
#' path <- tempfile(fileext = ".json")
#' save_certificate(certify(response ~ dose + (1 | clinic), clinics), path)
#' load_certificate(path)$status
#' verify_certificate(path, clinics)
#' @export
save_certificate <- function(certificate, path) {
  call_core("save", document = document_of(certificate), path = as_path(path))
  invisible(path)
}

#' @rdname save_certificate
#' @export
load_certificate <- function(path) {
  new_certificate(call_core("load", path = as_path(path)))
}

#' @rdname save_certificate
#' @export
verify_certificate <- function(certificate, data = NULL) {
  if (!is.null(data)) {
    data <- if (is.data.frame(data)) as_columns(data) else as_path(data, "data")
  }
  if (is.character(certificate) && length(certificate) > 1L) {
    source <- unname(lapply(certificate, as_path, "each certificate"))
  } else if (is.character(certificate)) {
    source <- as_path(certificate, "certificate")
  } else {
    source <- document_of(certificate)
    refuse_edited(certificate)
  }
  found <- call_core("verify", certificate = source, data = data)
  if (is.null(each <- found[["each"]])) {
    return(new_verification(found))
  }
  structure(
    lapply(each, new_verification),
    names = utf8_names(each), printed = found$printed,
    class = "pyvarcomp_verifications"
  )
}

new_verification <- function(found) {
  structure(
    list(
      is_valid = if (is.null(found$is_valid)) NA else found$is_valid,
      reason = found$reason, checks = as.character(found$checks),
      unchecked = as.character(unlist(found$unchecked)), outcome = found$outcome
    ),
    printed = found$printed, class = "pyvarcomp_verification"
  )
}

# The verifier reads the document, so the list must still say the same.
refuse_edited <- function(certificate) {
  document <- document_of(certificate)
  original <- new_certificate(call_core("reopen", document = document))
  for (key in names(original)) {
    if (!identical(certificate[[key]], original[[key]])) {
      stop_pyvarcomp(
        "CertificateError", "the element '", key, "' was changed after the ",
        "proof; certify the model again"
      )
    }
  }
}

#' @export
print.pyvarcomp_verification <- function(x, ...) {
  print_text(x)
}

#' @export
print.pyvarcomp_verifications <- print.pyvarcomp_verification
