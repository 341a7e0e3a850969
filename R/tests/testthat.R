library(testthat)
library(pyvarcomp)

test_check("pyvarcomp")
