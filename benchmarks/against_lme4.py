"""certify(fit) over the lmer call that a user already runs."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import pyvarcomp
from benchmarks.cases import MANY_ROWS, ONE_RATIO, Case, lmer_call, r_functions
from benchmarks.timing import Kept, peak_bytes, print_table, ratio_row, side_by_side

_HERE = Path(__file__).parent


def prove(fit: Any) -> pyvarcomp.Certificate:
    certificate = pyvarcomp.certify(fit)
    if certificate.status != "proved":
        raise RuntimeError(f"a timed model was not proved:\n{certificate}")
    return certificate


def check(certificate: pyvarcomp.Certificate) -> None:
    if not (verification := pyvarcomp.verify(certificate)):
        raise RuntimeError(f"a timed certificate does not verify: {verification}")


def against_lmer(title: str, cases: list[Case], with_memory: bool = False) -> None:
    """Each round fits the model, certifies that fit, and verifies that certificate."""
    proving, verifying = [], []
    for case in cases:
        fit, (fitted, proved, verified) = _in_turn(case)
        proving.append(ratio_row(case.name, proved, fitted, case.target))
        verifying.append(ratio_row(case.name, verified, proved, 2))
        if with_memory:
            gigabytes = peak_bytes(partial(prove, fit)) / 1e9
            proving.append(ratio_row("  peak memory, against 2 GB", gigabytes, 2, 1, "GB"))
    print_table(title, ["", "certify", "lmer", "ratio", "target"], proving)
    print_table(f"{title}: verifying", ["", "verify", "certify", "ratio", "target"], verifying)


def _in_turn(case: Case) -> tuple[Any, list[float]]:
    fit = Kept(lmer_call(case))
    certificate = Kept(lambda: prove(fit.result))
    times = side_by_side(fit, certificate, lambda: check(certificate.result))
    return fit.result, times


def one_ratio_from_r() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as library:
        settings = {"R_LIBS": library, "RETICULATE_PYTHON": sys.executable}
        run = partial(subprocess.run, env=os.environ | settings, check=True, capture_output=True)
        run(["R", "CMD", "INSTALL", "-l", library, str(_HERE.parent / "R")])
        for case in ONE_RATIO:
            model = [case.data, case.formula, str(case.reml), case.weights or "none"]
            times = run(["Rscript", str(_HERE / "from_r.R"), str(_HERE / "fits.R"), *model]).stdout
            ours, theirs = map(float, times.split())
            rows.append(ratio_row(case.name, ours, theirs, case.target))
    print_table("One ratio, from R", ["", "certify", "lmer", "ratio", "target"], rows)


def million_rows() -> None:
    functions = r_functions()
    fit = Kept(call := functions["large_lmer_call"](1_000_000, 10_000, 10))
    fitted, proved = side_by_side(fit, lambda: prove(fit.result))
    ours, theirs = peak_bytes(partial(prove, fit.result)), functions["peak_bytes"](call)[0]
    rows = [
        ratio_row("time", proved, fitted, 0.2),
        ratio_row("peak memory", ours / 1e6, theirs / 1e6, 1, "MB"),
    ]
    title = "One ratio: 1,000,000 simulated rows, 10,000 groups, 10 columns"
    print_table(title, ["", "certify", "lmer", "ratio", "target"], rows)


def without_long_doubles() -> None:
    """As on Windows and ARM Macs, where NumPy's long double is a double."""
    fit = lmer_call(MANY_ROWS)()

    def narrowly() -> None:
        with mock.patch.object(np, "longdouble", np.float64):
            prove(fit)

    row = ratio_row(MANY_ROWS.name, *side_by_side(narrowly, partial(prove, fit)), 1.5)
    print_table("Without long doubles", ["", "without", "with", "ratio", "target"], [row])
