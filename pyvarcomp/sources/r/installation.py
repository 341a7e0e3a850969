"""Which R is installed, which rpy2 suits it, and what to say when one of them is missing."""

import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys

from pyvarcomp.errors import MissingDependencyError

INSTALL_LME4 = (
    "install it with `apt-get install r-cran-lme4` on Debian or Ubuntu, "
    'or with install.packages("lme4") in R'
)
_WITHOUT_R = "To certify without R, pass the formula and the data instead of a fit"


def find_r() -> str | None:
    """The R that rpy2 would embed: the one under R_HOME if that is set, else the one on PATH."""
    home = os.environ.get("R_HOME")
    return shutil.which("R", path=os.path.join(home, "bin") if home else None)


def require_r() -> None:
    # On Windows rpy2 also finds R through the registry.
    if find_r() is not None or os.name == "nt":
        return
    if home := os.environ.get("R_HOME"):
        raise MissingDependencyError(
            f"R was not found under R_HOME ({home}); unset it, or set it to what `R RHOME` prints"
        )
    raise MissingDependencyError(
        "R was not found; install R and lme4 (`apt-get install r-base-dev r-cran-lme4` on Debian "
        f"or Ubuntu), or set R_HOME. {_WITHOUT_R}"
    )


def r_version() -> tuple[int, int] | None:
    try:
        banner = subprocess.run(
            [find_r() or "R", "--version"], capture_output=True, text=True, timeout=60
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"(\d+)\.(\d+)\.\d+", banner)
    return (int(found[1]), int(found[2])) if found else None


def rpy2_requirement(version: tuple[int, int] | None) -> str:
    """rpy2 3.6 installs beside an R before 4.5, then fails at import.

    >>> rpy2_requirement((4, 2)), rpy2_requirement((4, 5))
    ('rpy2>=3.5.17,<3.6', 'rpy2>=3.6')
    """
    return "rpy2>=3.5.17,<3.6" if version is not None and version < (4, 5) else "rpy2>=3.6"


def rpy2_missing() -> MissingDependencyError:
    return MissingDependencyError(
        "rpy2, which connects Python to R, is not installed; install it with "
        f"`{_pip('install', rpy2_requirement(r_version()))}`. {_WITHOUT_R}"
    )


def rpy2_unusable(cause: Exception) -> MissingDependencyError:
    version = r_version()
    name = "this R" if version is None else f"R {version[0]}.{version[1]}"
    # rpy2 3.6 is three distributions in one folder, and a cached wheel is tied to some other R.
    remove = _pip("uninstall", "-y", "rpy2", "rpy2-rinterface", "rpy2-robjects")
    install = _pip("install", "--no-cache-dir", rpy2_requirement(version))
    return MissingDependencyError(
        f"the installed rpy2 does not work with {name} ({' '.join(str(cause).split())}); "
        f"replace it with `{remove}` and then `{install}`"
    )


def _pip(*arguments: str) -> str:
    """A command that runs pip for this Python, whose environment need not hold one."""
    if importlib.util.find_spec("pip"):
        return shlex.join([sys.executable, "-m", "pip", *arguments])
    if shutil.which("uv"):
        unasked = (argument for argument in arguments if argument != "-y")
        return shlex.join(["uv", "pip", *unasked, "--python", sys.executable])
    return " && ".join(
        shlex.join([sys.executable, "-m", *step]) for step in (["ensurepip"], ["pip", *arguments])
    )
