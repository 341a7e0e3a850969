"""Tests marked `r` need R with lme4: skipped without it, but failed under CI."""

import functools
import os

import pytest

from pyvarcomp.errors import MissingDependencyError
from pyvarcomp.sources.r import session


@functools.cache
def why_r_is_unusable():
    try:
        session.start()
    except MissingDependencyError as error:
        return str(error)
    return None


# First, so that no fixture tries R before this has.
@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and (reason := why_r_is_unusable()):
        if os.environ.get("CI"):
            pytest.fail(f"under CI the tests of the R half must run: {reason}", pytrace=False)
        pytest.skip(reason)
