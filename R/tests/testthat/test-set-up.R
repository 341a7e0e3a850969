# The only tests that run on a machine without the Python core.

test_that("the core is there, or else the other tests are skipped", {
  skip_if_not(has_core(), "there is no Python core")
  expect_equal(ml_degree(c(3, 4, 5, 5, 5, 5)), 7)
})

test_that("the bundled core asks for its libraries, and never for itself", {
  skip_if(is.null(bundled_core()), "this build has no bundled core")
  expect_match(core_libraries(), "^[[:alnum:]-]+>=[0-9.]+$")
  expect_true("python-flint" %in% library_name(core_libraries()))
  expect_false("pyvarcomp" %in% library_name(core_libraries()))
})

test_that("a source is a path or a git URL, and never a bare name", {
  expect_identical(
    core_requirement("git@example.invalid:a/b"),
    "git+ssh://git@example.invalid/a/b"
  )
  expect_error(core_requirement("no-such-source"), class = "DataError")
})
