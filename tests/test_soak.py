"""The soak and the benchmarks stay runnable."""

import importlib
import re
import subprocess
import sys
from pathlib import Path


def test_a_few_trials_of_each_kind_find_no_fault():
    counts = ["--models", "2", "--wide-models", "2", "--scalar-models", "1"]
    command = [sys.executable, "-m", "soak", *counts, "--jobs", "1", "--no-lmer"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(re.findall(r"^\W*all\b", done.stdout, re.MULTILINE)) == 3


def test_the_benchmarks_load():
    assert callable(importlib.import_module("benchmarks.__main__").main)
