"""certify(fit) over the lme4 calls that a user already runs."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import pyvarcomp
from benchmarks.cases import ONE_RATIO, Case, lmer_call, r_functions
from benchmarks.timing import peak_bytes, print_table, ratio_row, side_by_side

_HERE = Path(__file__).parent


def prove(fit: Any) -> pyvarcomp.Certificate:
    certificate = pyvarcomp.certify(fit)
    if certificate.status != "proved":
        raise RuntimeError(f"a timed model was not proved:\n{certificate}")
    return certificate


def one_ratio() -> None:
    rows = []
    for case in ONE_RATIO:
        call = lmer_call(case)
        rows.append(ratio_row(case.name, *side_by_side(partial(prove, call()), call), case.target))
    print_table("One ratio, from Python", ["", "certify", "lmer", "ratio", "target"], rows)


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
    call = functions["large_lmer_call"](1_000_000, 10_000, 10)
    job = partial(prove, call())
    megabytes = peak_bytes(job) / 1e6, functions["peak_bytes"](call)[0] / 1e6
    rows = [
        ratio_row("time", *side_by_side(job, call), 0.2),
        ratio_row("peak memory", *megabytes, 1, "MB"),
    ]
    title = "One ratio: 1,000,000 simulated rows, 10,000 groups, 10 columns"
    print_table(title, ["", "certify", "lmer", "ratio", "target"], rows)


def several(cases: list[Case]) -> None:
    rows, all_fit = [], r_functions()["all_fit"]
    for case in cases:
        fit = lmer_call(case)()
        if (optimisers := all_fit(fit)[0]) != 7:
            raise RuntimeError(f"allFit ran {optimisers} optimisers on {case.name}, not 7")
        times = side_by_side(partial(prove, fit), partial(all_fit, fit))
        rows.append(ratio_row(case.name, *times, case.target))
    print_table("Several variances", ["", "certify", "allFit", "ratio", "target"], rows)


def verifying(cases: list[Case]) -> None:
    rows = []
    for case in cases:
        fit = lmer_call(case)()
        certificate = prove(fit)
        if not (verification := pyvarcomp.verify(certificate)):
            raise RuntimeError(f"{case.name}: {verification}")
        times = side_by_side(partial(pyvarcomp.verify, certificate), partial(prove, fit), seconds=1)
        rows.append([*ratio_row(case.name, *times, 1)[:4], ""])
    print_table("Verifying beside proving", ["", "verify", "certify", "ratio"], rows)
