BIN := .venv/bin
R_CODE = $(shell find . -name '.?*' -prune -o -name '*.Rcheck' -prune -o -name build -prune \
	-o -path ./R/inst -prune -o -type f \( -name '*.R' -o -name '*.Rmd' \) -print)

# Files that only define functions are read first, so that lintr knows the calls between them.
LINT_R := invisible(require(generics, warn.conflicts = FALSE, quietly = TRUE)); \
	for (file in Sys.glob(c("pyvarcomp/sources/r/*.R", "pyvarcomp/sources/r/analysis/[fs]*.R", \
		"R/R/*.R"))) source(file); \
	found <- Filter(length, lapply(commandArgs(TRUE), lintr::lint)); \
	for (lints in found) print(lints); \
	quit(status = length(found) > 0)

.PHONY: demo setup setup-dev lint test r-package vignette check-r check-install check-oldest bench soak

demo: setup
	@$(BIN)/python -m pyvarcomp.demo

setup:
	@scripts/setup

setup-dev: setup
	@scripts/setup --dev

lint: setup-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	@if Rscript -e 'library(lintr)' >/dev/null 2>&1 || [ -n "$$CI" ]; then \
		echo lintr $(R_CODE); Rscript -e '$(LINT_R)' $(R_CODE); \
	else echo "lintr is not installed, so the R code was not linted"; fi

test: lint
	$(BIN)/pytest -n 2

# An archive of the R package that holds the Python core.
r-package:
	cd R && Rscript bootstrap.R
	R CMD build --no-build-vignettes R; status=$$?; rm -f R/inst/core.rds; exit $$status

# Rewrites the committed output of the R vignette.
vignette: setup-dev
	library=$$(mktemp -d) && trap 'rm -rf "$$library"' EXIT && R CMD INSTALL -l "$$library" R && \
		R_LIBS="$$library" RETICULATE_PYTHON="$(CURDIR)/$(BIN)/python" Rscript scripts/vignette.R

# The part of `make test` that concerns the R package.
check-r: setup-dev
	$(BIN)/pytest -n 2 tests/distribution/test_r_package*.py

# Installs the last commit from scratch in every documented way. It needs the network.
check-install: setup-dev
	@scripts/check-install

# Runs the Python tests on the oldest versions that pyproject.toml allows. It needs the network.
check-oldest: setup-dev
	@scripts/check-oldest

bench: setup-dev
	@$(BIN)/python -m benchmarks

soak: setup-dev
	@$(BIN)/python -m soak
