"""An R of its own for each test of the R package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NEEDED = ("reticulate", "generics", "testthat", "lmerTest", "optimx", "dfoptim", "rmarkdown")
# No Python is chosen, and reticulate may fetch none.
NO_PYTHON = {"RETICULATE_PYTHON": None, "VIRTUAL_ENV": None, "RETICULATE_USE_MANAGED_VENV": "no"}
# rpy2 leaves these behind when it embeds R in the process that runs the tests.
EMBEDDING = ("R_SESSION_INITIALIZED", "PYTHON_SESSION_INITIALIZED")


class Machine:
    """A user's R, with a library and a data folder of its own."""

    def __init__(self, folder):
        self.folder, self.library = folder, folder / "library"
        self.library.mkdir()
        # R CMD check would otherwise ask CRAN and Bioconductor for their indexes.
        (folder / "src/contrib").mkdir(parents=True)
        (folder / "src/contrib/PACKAGES").touch()
        (folder / "profile.R").write_text(
            "options(repos = sapply(c('CRAN', 'BioCsoft', 'BioCann', 'BioCexp'),"
            f" function(name) {json.dumps(folder.as_uri())}))\n"
        )
        self.environment = {k: v for k, v in os.environ.items() if k not in EMBEDDING} | {
            "R_LIBS": os.pathsep.join(filter(None, [str(self.library), os.environ.get("R_LIBS")])),
            "R_PROFILE_USER": str(folder / "profile.R"),
            "R_USER_DATA_DIR": str(folder / "data"),
            "RETICULATE_PYTHON": sys.executable,
        }

    def start(self, *command, cwd=None, **settings):
        return subprocess.Popen(
            list(map(str, command)),
            cwd=cwd or self.folder,
            env={k: str(v) for k, v in (self.environment | settings).items() if v is not None},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *command, **settings):
        process = self.start(*command, **settings)
        said = process.communicate(timeout=900)[0]
        assert process.returncode == 0, said
        return said

    def script(self, code):
        (self.folder / "script.R").write_text(code)
        return "Rscript", self.folder / "script.R"

    def r(self, code, **settings):
        return self.run(*self.script(code), **settings)


def with_the_package(folder):
    machine = Machine(folder)
    listing = "for (p in commandArgs(TRUE)) if (!nzchar(system.file(package = p))) cat(p, '')"
    missing = machine.run("Rscript", "-e", listing, *NEEDED).split()
    if missing := missing + ["pandoc"] * (shutil.which("pandoc") is None):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"the R package's tests need {', '.join(missing)}")
    machine.run("R", "CMD", "INSTALL", "--no-test-load", "-l", machine.library, ROOT / "R")
    return machine


def files_under(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
