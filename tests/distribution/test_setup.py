"""The set-up script, and the rule for tests that need R, on a PATH without R or apt."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def checkout(tmp_path):
    """A copy whose Python half is set up, by lending it this interpreter."""
    for name in ("scripts/setup", "pyproject.toml", "Makefile", "tests/conftest.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for name in ("python", "pip"):
        launcher = tmp_path / ".venv/bin" / name
        launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
        launcher.chmod(0o755)
    stamp = 'echo "$PWD $(cksum <pyproject.toml)" | tee .venv/.setup-plot .venv/.setup-dev'
    subprocess.run(["bash", "-c", stamp], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "path").mkdir()
    for tool in ("bash", "cksum", "dirname"):
        (tmp_path / "path" / tool).symlink_to(shutil.which(tool))
    return tmp_path


def run(checkout, *command, **settings):
    environment = {
        name: value for name, value in os.environ.items() if name not in ("CI", "R_HOME")
    }
    # Whatever the script decides, pip must leave the lent interpreter alone.
    environment |= {"PATH": str(checkout / "path"), "PIP_DRY_RUN": "1", "PIP_NO_INDEX": "1"}
    return subprocess.run(
        command, cwd=checkout, env=environment | settings, capture_output=True, text=True
    )


@pytest.mark.parametrize("command", [["scripts/setup"], ["scripts/setup", "--dev"]])
def test_without_r_it_says_what_to_install_and_goes_on(checkout, command):
    done = run(checkout, *command)
    assert (done.returncode, done.stdout) == (0, "")
    assert 'install.packages("lme4")' in done.stderr
    assert "into .venv" not in done.stderr


def test_under_ci_only_the_tests_insist_on_r(checkout):
    assert run(checkout, "scripts/setup", CI="true").returncode == 0
    done = run(checkout, "scripts/setup", "--dev", CI="true")
    assert done.returncode == 1
    assert "under CI the R half is required" in done.stderr


def test_without_a_recent_python_it_says_so(checkout):
    shutil.rmtree(checkout / ".venv")
    done = run(checkout, "scripts/setup")
    assert done.returncode == 1
    assert "Python 3.11 or later is needed" in done.stderr


def test_the_demo_does_not_set_up_for_the_tests(checkout):
    make = shutil.which("make")
    assert "--dev" not in run(checkout, make, "--dry-run", "demo").stdout
    assert "scripts/setup --dev" in run(checkout, make, "--dry-run", "test").stdout


@pytest.mark.parametrize(("ci", "outcome"), [("", "1 skipped"), ("true", "1 error")])
def test_a_test_that_needs_r_is_skipped_without_it_except_under_ci(checkout, ci, outcome):
    test = "import pytest\n\n@pytest.mark.r\ndef test_it():\n    assert False\n"
    (checkout / "tests/test_it.py").write_text(test)
    command = (sys.executable, "-m", "pytest", "tests")
    done = run(checkout, *command, CI=ci, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    assert outcome in done.stdout.splitlines()[-1]


def test_the_sources_hold_no_symbolic_link():
    """Windows and some archives turn a link into a small text file."""
    folders = ("R", "docs", "pyvarcomp", "scripts", "tests", "vignettes")
    assert [
        path for name in folders for path in (ROOT / name).rglob("*") if path.is_symlink()
    ] == []
