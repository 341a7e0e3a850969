library(testthat)
library(pyvarcomp)

test_check("pyvarcomp", filter = if (!pyvarcomp:::has_core()) "^set-up$")
