"""The R package as it is built, checked and installed, each time in an R process of its own."""

import html
import json
import re
import shutil
import signal
import threading
import time
from pathlib import Path

import psutil
import pytest
from r_machine import NO_PYTHON, ROOT, Machine, files_under, with_the_package

import pyvarcomp
from pyvarcomp import lme4

pytestmark = pytest.mark.r

FOR_PIP = ("LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py")
VIGNETTE = "is-my-lmer-fit-global"
CLINICS = "fit <- lme4::lmer(response ~ dose + (1 | clinic), pyvarcomp::clinics)\n"


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    return with_the_package(tmp_path_factory.mktemp("r"))


def assert_holds_the_core(machine, folder):
    machine.r(f"invisible(pyvarcomp:::own_core({json.dumps(str(folder))}))")
    beside = (*FOR_PIP, *(ROOT / "MANIFEST.in").read_text().split()[1:])
    code = {f"pyvarcomp/{name}": held for name, held in files_under(ROOT / "pyvarcomp").items()}
    assert files_under(folder) == code | {name: (ROOT / name).read_bytes() for name in beside}


def checked(machine, archive, folder, *flags, **settings):
    """The log of the tests, from an `R CMD check` that found nothing."""
    check = machine.start(
        "R", "CMD", "check", "--no-manual", *flags, archive, cwd=folder, **settings
    )
    said = check.communicate(timeout=1800)[0]
    logs = "".join(log.read_text() for log in folder.glob("*.Rcheck/tests/*.Rout*"))
    assert check.returncode == 0, said + logs
    status = next(line for line in said.splitlines() if line.startswith("Status:"))
    assert "ERROR" not in status and "WARNING" not in status, said + logs
    return logs


def test_the_built_package_holds_the_core_and_passes_r_cmd_check(machine, tmp_path):
    source = tmp_path / "source"
    for name in ("R", "pyvarcomp"):
        shutil.copytree(ROOT / name, source / name)
    for name in (*FOR_PIP, "Makefile"):
        shutil.copy(ROOT / name, source)
    machine.run("make", "r-package", cwd=source, **NO_PYTHON)
    archive = source / f"pyvarcomp_{pyvarcomp.__version__}.tar.gz"

    # The code itself is examined by the second check.
    quick = {"_R_CHECK_USE_CODETOOLS_": "false", "_R_CHECK_CODE_USAGE_VIA_NAMESPACES_": "false"}
    logs = checked(machine, archive, tmp_path, "--no-codoc", **NO_PYTHON, **quick)
    assert "there is no Python core (1)" in logs and "[ FAIL 0 | WARN 0 | SKIP 1 |" in logs, logs

    logs = checked(machine, archive, tmp_path)
    assert "no Python core" not in logs and "[ FAIL 0 | WARN 0 |" in logs, logs
    assert "SUBOPTIMAL" in (tmp_path / "pyvarcomp.Rcheck/pyvarcomp-Ex.Rout").read_text()
    (tmp_path / "user").mkdir()
    user = Machine(tmp_path / "user")
    (tmp_path / "pyvarcomp.Rcheck/pyvarcomp").rename(user.library / "pyvarcomp")
    assert_holds_the_core(user, tmp_path / "core")


def test_installing_from_the_folder_keeps_the_core_and_nothing_else(machine, tmp_path):
    assert_holds_the_core(machine, tmp_path / "core")


def test_without_a_bundled_core_it_is_taken_from_where_the_package_came(machine):
    said = machine.r(f"""
        origin <- function(...) writeLines(pyvarcomp:::core_origin(list(...)))
        root <- {json.dumps(str(ROOT))}
        origin(RemoteType = "xgit", RemoteUrl = "git@example.invalid:a/b", RemoteSha = "abc")
        origin(RemoteType = "git2r", RemoteUrl = root, RemoteSha = "abc")
        origin(RemoteType = "local", RemoteUrl = file.path(root, "R"))
        origin(RemoteType = "github", RemoteHost = "example.invalid/api/v3",
               RemoteUsername = "a", RemoteRepo = "b", RemoteSha = "abc")
        tryCatch(origin(), MissingDependencyError = function(e) cat(conditionMessage(e)))
    """)
    *origins, refusal = said.splitlines()
    assert origins == [
        "git+ssh://git@example.invalid/a/b@abc",
        f"git+file://{ROOT.resolve()}@abc".replace(" ", "%20"),
        str(ROOT.resolve()),
        "git+https://example.invalid/a/b@abc",
    ]
    assert "install_pyvarcomp(source = " in refusal


def test_the_lists_that_the_first_release_saved_open_and_verify(machine):
    said = machine.r(f"""
        library(pyvarcomp)
        saved <- readRDS({json.dumps(str(ROOT / "tests/data/releases/0.1.0/certificates.rds"))})
        saved; lapply(saved, summary); lapply(saved, tidy); lapply(saved, glance)
        for (x in c(saved[c("clinics", "two_way")], saved$several)) {{
          again <- load_certificate(save_certificate(x, "old.json"))
          stopifnot(identical(c(again), c(x)), verify_certificate(x)$is_valid)
          plot(x)
        }}
        {CLINICS}
        stopifnot(judge(saved$clinics, refit_global(fit))$fit$verdict == "global")
    """)
    assert "SUBOPTIMAL: the REML criterion of the lmer fit is 8.92 above" in said


def test_the_lists_that_the_second_release_saved_open_and_verify(machine):
    said = machine.r(f"""
        library(pyvarcomp)
        saved <- readRDS({json.dumps(str(ROOT / "tests/data/releases/0.2.0/certificates.rds"))})
        saved
        for (x in c(saved$single, saved$programs)) {{
          capture.output(summary(x), tidy(x), glance(x), VarCorr(x), fixef(x))
          again <- load_certificate(save_certificate(x, "old.json"))
          stopifnot(identical(again[names(x)], c(x)), verify_certificate(x)$is_valid)
        }}
        {CLINICS}
        stopifnot(judge(saved$programs$lme, refit_global(fit))$fit$verdict == "global")
    """)
    assert "Suboptimal: lmer." in said


def test_the_example_is_the_same_in_both_languages(machine):
    path = json.dumps(str(ROOT / "pyvarcomp/data/clinics.csv"))
    table = f"read.csv({path}, stringsAsFactors = TRUE)"
    machine.r(f"stopifnot(identical(pyvarcomp::clinics, {table}))")


def test_the_manual_runs(machine, tmp_path):
    sections = (ROOT / "docs/r.md").read_text().split("\n## ")
    usage = "".join(section for section in sections if not section.startswith("Install"))
    blocks = [block.partition("```")[0] for block in usage.split("```r\n")[1:]]
    assert blocks
    machine.r("\n".join(blocks), cwd=tmp_path)


def test_the_vignette_is_installed_and_its_committed_output_is_of_its_source(machine):
    """`R CMD check` runs its code. If this fails, run `make vignette`."""
    found = machine.r(f"v <- vignette('{VIGNETTE}', 'pyvarcomp'); cat(v$Dir, 'doc', v$PDF)")
    page = Path(*found.rsplit(" ", 2)).read_text()
    assert page.count("data:image/png") == 2
    source = (ROOT / f"R/vignettes/{VIGNETTE}.Rmd").read_text().split("```\n", 1)[1]
    assert source in (ROOT / f"R/inst/doc/{VIGNETTE}.Rmd").read_text()
    words = re.findall("[A-Za-z]+", re.sub("```.*", "", source))
    markdown = (ROOT / f"vignettes/{VIGNETTE}.md").read_text()
    for output in (markdown, html.unescape(re.sub("<[^>]*>", "", page))):
        remaining = iter(re.findall("[A-Za-z]+", output))
        assert all(word in remaining for word in words)
        assert "SUBOPTIMAL: the REML criterion of the lmer fit is 8.92 above" in output


def test_r_and_python_give_the_same_certificate(machine):
    cases = {
        "clinics": ("pyvarcomp/data/clinics.csv", "response ~ dose + (1 | clinic)", None),
        "weighted": ("tests/data/fields.csv", "yield ~ soil.ph + offset(base) + (1 | field)", "w"),
        "cells": ("tests/data/clinics_shifts.csv", "response ~ (1 | clinic) + (1 | shift)", None),
    }
    code = [
        f"""
        fit <- lme4::lmer({formula}, read.csv({json.dumps(str(ROOT / table))}),
                          weights = {weights or "NULL"})
        saveRDS(fit, "{name}.rds")
        x <- pyvarcomp::certify(fit)
        pyvarcomp::save_certificate(x, "{name}.json")
        writeLines(names(x), "{name}.keys")
        numbers <- c(unlist(x$criterion), x$variances, x$fixed_effects, x$fit$gap)
        writeLines(sprintf("%a", numbers), "{name}.numbers")
        """
        for name, (table, formula, weights) in cases.items()
    ]
    machine.r("".join(code))
    from rpy2.rinterface import baseenv

    for name in cases:
        stem = machine.folder / name
        certificate = lme4.certify(baseenv["readRDS"](str(stem.with_suffix(".rds"))))
        certificate.save(machine.folder / "python.json")
        ours, theirs = (
            json.loads(path.read_text())
            for path in (machine.folder / "python.json", stem.with_suffix(".json"))
        )
        # R may have embedded another patch release of Python.
        for document in (ours, theirs):
            del document["software"]["python"], document["checksum"]
        assert ours == theirs
        assert stem.with_suffix(".keys").read_text().split() == list(certificate.to_dict())
        optimum = certificate.optimum
        assert list(map(float.fromhex, stem.with_suffix(".numbers").read_text().split())) == [
            *certificate.criterion,
            *optimum.variances.values(),
            *optimum.fixed_effects.values(),
            certificate.fit.gap,
        ]


def test_a_certificate_outlives_its_session_and_is_read_without_python(machine):
    machine.r(CLINICS + 'saveRDS(pyvarcomp::certify(fit), "kept.rds")')
    said = machine.r("""
        library(pyvarcomp)
        x <- readRDS("kept.rds")
        x; summary(x); tidy(x); glance(x); as.data.frame(x)
        cat("Python is running:", reticulate::py_available(), "\n")
        plot(x)
        verify_certificate(save_certificate(x, "kept.json"))
    """)
    assert said.count("SUBOPTIMAL") == 2
    assert "Python is running: FALSE" in said
    assert "VERIFIED" in said


def test_certificates_saved_by_the_first_release_have_every_method(machine):
    said = machine.r(f"""
        library(pyvarcomp)
        saved <- readRDS({json.dumps(str(ROOT / "tests/data/releases/0.1.0/certificates.rds"))})
        saved <- Filter(function(x) inherits(x, "pyvarcomp_certificate"), saved)
        for (x in saved) {{
          capture.output(x, summary(x), tidy(x), glance(x))
          if (is.null(x$theta)) next
          parts <- as.data.frame(VarCorr(x))
          stopifnot(
            identical(fixef(x), x$fixed_effects), identical(coef(x), x$fixed_effects),
            all.equal(sort(parts$vcov), sort(unname(
              c(x$variances, x$covariances, x$residual_variance)
            )))
          )
          cat("estimates\\n")
        }}
        cat("Python is running:", reticulate::py_available(), "\\n")
        for (x in saved) {{
          stopifnot(verify_certificate(x)$is_valid)
          if (length(x$theta) == 1) cat("pieces", nrow(confint(x)), "\\n")
        }}
    """)
    assert said.count("estimates\n") >= 2 and "pieces 1" in said
    assert "Python is running: FALSE" in said


def let_work(process, seconds):
    """Wait for it to use this much processor time, which a busy machine does not change."""
    watched = psutil.Process(process.pid)
    until = watched.cpu_times().user + seconds
    while process.poll() is None and watched.cpu_times().user < until:
        time.sleep(0.05)


def test_ctrl_c_ends_a_proof_at_the_prompt_as_undecided_and_stops_anything_else(machine):
    process = machine.start(
        *machine.script("""
        library(pyvarcomp)
        set.seed(1)
        simulated <- data.frame(matrix(sample(6, 7 * 300, TRUE), 300), y = rnorm(300))
        model <- y ~ (X2 + X3 + X4 | X1) + (X1 + X3 + X4 | X5) + (X1 + X2 | X6) + (1 | X7)
        simulated$y <- simulated$y + rowSums(simulated[1:7])
        invisible(certify(model, simulated, time_limit = 0))
        cat("ready\n")
        x <- certify(model, simulated, time_limit = 600)
        cat(x$status, x$explanation, "\n")
        slow <- function(i) certify(model, simulated, time_limit = 600)
        cat("ready\n")
        tryCatch(lapply(1:9, slow), interrupt = function(e) cat("lapply stopped\n"))

        weighted <- data.frame(g = rep(1:400, 3), y = rnorm(1200), w = runif(1200))
        x <- certify(y ~ (1 | g), weighted, weights = w)
        cat("ready\n")
        tryCatch(repeat likelihood_polynomial(x), interrupt = function(e) cat("R took it\n"))
        cat("ready\n")
        tryCatch(repeat sum(runif(10)), interrupt = function(e) cat("and in R too\n"))
        cat("degree", ml_degree(2:3), "\n")

        cat("ready\n")
        for (i in 1:9) {
          x <- certify(model, simulated, time_limit = 600)
          cat("round", i, "\n")
        }
        cat("the script went on\n")
        """)
    )
    said = ""
    watchdog = threading.Timer(300, process.kill)
    watchdog.start()
    try:
        for line in process.stdout:
            said += line
            if line == "ready\n":
                let_work(process, seconds=1)
                process.send_signal(signal.SIGINT)
        assert process.wait() == 1, said  # by itself, not by the watchdog
    finally:
        watchdog.cancel()
        process.kill()
        process.communicate()
    assert said.startswith("ready\nundecided")
    assert "R took it\nready\nand in R too\ndegree 3" in said
    assert "lapply stopped" in said
    assert "round 1" in said and "round 2" not in said and "went on" not in said
    assert "Traceback" not in said
