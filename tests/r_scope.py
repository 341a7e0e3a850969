"""R code in an environment of its own."""

import os
import re

import pytest

from pyvarcomp.sources.r import session


def r_scope(setup):
    """A function that evaluates R code after `setup`, with keyword arguments as variables."""
    rinterface = session.start()
    scope = rinterface.baseenv["new.env"](parent=rinterface.globalenv)

    def evaluate(code, **variables):
        for name, value in variables.items():
            scope[name] = value
        return rinterface.evalr(f"suppressMessages(suppressWarnings({{{code}}}))", envir=scope)

    evaluate(setup)
    return evaluate


def needs_lme4(version):
    """On a badly scaled model, where lmer stops changes from one release to the next."""
    if not r_scope("NULL")(f'packageVersion("lme4") == "{version}"')[0]:
        pytest.skip(f"this holds where lme4 {version} stops")


def need_packages_of(*calls):
    """Skip without a package that the code names with ::, but fail under CI."""
    for package in set(re.findall(r"(\w+)::", " ".join(calls))):
        if not session.start().evalr(f"nzchar(system.file(package = '{package}'))")[0]:
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up(f"R lacks the package {package}")
