"""Which Python the R package uses, and how the core gets there. Nothing here needs the network."""

import json
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from r_machine import NO_PYTHON, files_under, with_the_package

import pyvarcomp

pytestmark = pytest.mark.r

ALONE = NO_PYTHON | {"PYTHONPATH": None}
ASK = """
    for (i in 1:2) tryCatch(
      cat("degree", pyvarcomp::ml_degree(2:3), "\\n"),
      MissingDependencyError = function(error) cat(conditionMessage(error), "\\n")
    )
    cat("Python is running:", reticulate::py_available(), "\\n")
    if (reticulate::py_available()) cat("in", reticulate::py_config()$python, "\\n")
"""


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    return with_the_package(tmp_path_factory.mktemp("r"))


def environment(machine, folder, has_libraries=True):
    """One without pip or the core, and its site-packages. It may borrow this one's libraries."""
    machine.run(sys.executable, "-m", "venv", "--without-pip", folder)
    (site,) = folder.glob("lib/python*/site-packages")
    for entry in Path(sysconfig.get_path("purelib")).iterdir() if has_libraries else ():
        if not ("pyvarcomp" in entry.name or entry.name.partition("-")[0] == "pip"):
            (site / entry.name).symlink_to(entry)
    return site


def test_a_missing_core_names_the_mend_and_starts_no_python(machine):
    said = machine.r(ASK, **ALONE)
    assert said.count("is not installed. Run pyvarcomp::install_pyvarcomp()") == 2
    assert "Python is running: FALSE" in said
    assert "Correct RETICULATE_PYTHON" in machine.r(ASK, RETICULATE_PYTHON="/no/such/python")


@pytest.mark.parametrize(
    ("choice", "used"),
    [
        ("use_virtualenv(own)", "own"),
        ("use_virtualenv(own, required = FALSE)", "own"),
        ("use_virtualenv(bare, required = FALSE)", "R/pyvarcomp/python"),
    ],
)
def test_a_chosen_environment_comes_before_the_private_one(machine, tmp_path, choice, used):
    for name in ("own", "bare", "R/pyvarcomp/python"):
        environment(machine, tmp_path / name, has_libraries=name != "bare")
    code = f"own <- '{tmp_path}/own'; bare <- '{tmp_path}/bare'; reticulate::{choice}"
    said = machine.r(code + ASK, **ALONE, R_USER_DATA_DIR=tmp_path)
    assert said.count("degree 3") == 2 and f"in {tmp_path / used}/bin/python" in said


def test_the_bundled_core_replaces_one_of_another_version_and_serves_audits(machine, tmp_path):
    stale = environment(machine, tmp_path / "own") / "pyvarcomp"
    stale.mkdir()
    (stale / "__init__.py").write_text("__version__ = '0.0.1'\n")
    code = """
        saveRDS(lme4::lmer(response ~ dose + (1 | clinic), pyvarcomp::clinics), "fit.rds")
        cat(as.data.frame(pyvarcomp::audit("fit.rds"))$verdict)
    """
    python = {"RETICULATE_PYTHON": tmp_path / "own/bin/python"}
    assert machine.r(code, cwd=tmp_path, **ALONE | python).endswith("suboptimal")
    said = machine.r('invisible(reticulate::import("pyvarcomp"))' + ASK, **ALONE | python)
    assert said.count("its Python core is 0.0.1") == 2


def test_a_chosen_python_without_the_libraries_names_them_and_the_mend(machine, tmp_path):
    environment(machine, tmp_path, has_libraries=False)
    said = machine.r(f"reticulate::use_virtualenv('{tmp_path}')" + ASK, **ALONE)
    assert said.count("python-flint>=") == 2
    assert f'Run pyvarcomp::install_pyvarcomp(into = "{tmp_path}/bin/python")' in said


def test_a_core_goes_into_an_environment_without_pip(machine, tmp_path):
    site, version = environment(machine, tmp_path / "own"), pyvarcomp.__version__
    wheel, about = f"pyvarcomp-{version}-py3-none-any.whl", f"pyvarcomp-{version}.dist-info"
    with zipfile.ZipFile(tmp_path / wheel, "w") as packed:
        packed.writestr("pyvarcomp/__init__.py", f"__version__ = {version!r}")
        packed.writestr("pyvarcomp/r_bridge.py", "")
        packed.writestr(
            f"{about}/METADATA", f"Metadata-Version: 2.1\nName: pyvarcomp\nVersion: {version}"
        )
        packed.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        packed.writestr(f"{about}/RECORD", "")
    code = f"pyvarcomp::install_pyvarcomp('{wheel}', into = 'own/bin/python')"
    said = machine.r(code, cwd=tmp_path, **ALONE, PIP_NO_INDEX=1, UV_OFFLINE=1)
    assert "The core is installed" in said
    assert (site / "pyvarcomp/r_bridge.py").exists() and not (site / "pip").exists()


def test_a_recent_reticulate_is_asked_for_the_libraries(machine, tmp_path):
    """A script stands in for uv, which needs the network. `make check-install` uses uv itself."""
    if machine.r('cat(packageVersion("reticulate") >= "1.41")') != "TRUE":
        pytest.skip("py_require() came with reticulate 1.41")
    environment(machine, tmp_path / "built")
    listed = [{"version": "3.12.1", "version_parts": {"major": 3, "minor": 12, "patch": 1}}]
    (uv := tmp_path / "uv").write_text(f"""#!/bin/bash
        case "$1 $2" in
          --version*) echo uv 0.7.22 ;;
          "python list") echo '{json.dumps(listed)}' ;;
          *) echo "asked for $*"; echo {tmp_path}/built/bin/python >"${{@: -1}}" ;;
        esac
    """)
    uv.chmod(0o755)
    managed = {"RETICULATE_USE_MANAGED_VENV": None, "RETICULATE_UV": uv, "HOME": tmp_path}
    said = machine.r(ASK, **ALONE | managed)
    assert said.count("degree 3") == 2
    assert "--with python-flint>=" in said and "--with pyvarcomp" not in said


def test_a_failed_install_keeps_the_environment_that_was_there(machine, tmp_path):
    kept = tmp_path / "R/pyvarcomp/python/kept"
    kept.parent.mkdir(parents=True)
    kept.touch()
    (tmp_path / "empty").mkdir()
    said = machine.r(
        f"try(pyvarcomp::install_pyvarcomp('empty', python = {json.dumps(sys.executable)}))",
        cwd=tmp_path,
        R_USER_DATA_DIR=str(tmp_path),
        PIP_NO_INDEX="1",
    )
    assert "pip could not install the core" in said
    assert files_under(tmp_path / "R") == {"pyvarcomp/python/kept": b""}
