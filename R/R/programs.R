# Which program made a fit, and the one way to take any fit apart.
# Python uses this file too, with the file of each program.

# Whether `value` is some program's mixed model, supported or not. It loads no
# package, as inherits() would for an S4 object.
is_fit <- function(value) {
  others <- c(
    "lme", "glmmTMB", "mixed", "rlmerMod", "mer", "brmsfit", "clmm", "MixMod",
    "rma"
  )
  is_mermod(value) || any(attr(value, "class", exact = TRUE) %in% others)
}

# The numbers of any fit, as pyvarcomp/sources/r/mermod.py reads them, or an
# error that says why it cannot be certified.
parts_of_fit <- function(fit, as_raw = FALSE) {
  mermod_parts(fit, as_raw)
}
