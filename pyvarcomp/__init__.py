"""Prove whether a linear mixed model fit is the global optimum of its likelihood.

Start with `certify`. Names are imported at first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pyvarcomp.errors import (
    CertificateError,
    DataError,
    FormulaError,
    MissingDependencyError,
    ModelMismatchError,
    PyvarcompError,
    UnsupportedModelError,
)
from pyvarcomp.storage.version import __version__ as __version__

if TYPE_CHECKING:
    from pyvarcomp.algebra.theorem import ml_degree, reml_degree
    from pyvarcomp.api import certify, certify_summary, certify_two_way, design_degree
    from pyvarcomp.auditing.run import audit
    from pyvarcomp.certificate import Certificate, load
    from pyvarcomp.sources.examples import load_example
    from pyvarcomp.verifier.several import verify

__all__ = [
    "Certificate",
    "CertificateError",
    "DataError",
    "FormulaError",
    "MissingDependencyError",
    "ModelMismatchError",
    "PyvarcompError",
    "UnsupportedModelError",
    "audit",
    "certify",
    "certify_summary",
    "certify_two_way",
    "design_degree",
    "load",
    "load_example",
    "ml_degree",
    "reml_degree",
    "verify",
]

_HOMES = {
    "Certificate": "certificate",
    "audit": "auditing.run",
    "certify": "api",
    "certify_summary": "api",
    "certify_two_way": "api",
    "design_degree": "api",
    "load": "certificate",
    "load_example": "sources.examples",
    "ml_degree": "algebra.theorem",
    "reml_degree": "algebra.theorem",
    "verify": "verifier.several",
}


def __getattr__(name: str) -> Any:
    if name == "lme4":
        return importlib.import_module("pyvarcomp.lme4")
    if name not in _HOMES:
        raise AttributeError(f"module 'pyvarcomp' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pyvarcomp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "lme4"]
