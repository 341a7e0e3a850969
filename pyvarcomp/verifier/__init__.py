"""Recheck a certificate from its statistics.

Outside `rebuilding/`, nothing here searches, evaluates text, or shares code with a prover. The
arithmetic is exact, balls, or outward-rounded floats. Start at `check_document`; docs/method.md has
the mathematics.
"""

from collections.abc import Callable
from typing import Any

from flint import arb

from pyvarcomp.numerics.precision import precision
from pyvarcomp.storage.files import checksum_of, fingerprint
from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import RejectedError, require
from pyvarcomp.verifier.fields import Fields
from pyvarcomp.verifier.names import check_names
from pyvarcomp.verifier.one_ratio import OneRatio
from pyvarcomp.verifier.point import Kind
from pyvarcomp.verifier.problem import Problem
from pyvarcomp.verifier.results import check_results
from pyvarcomp.verifier.ridge import Ridge
from pyvarcomp.verifier.rounding import check_rounding
from pyvarcomp.verifier.saturated import Saturated
from pyvarcomp.verifier.separable import Separable
from pyvarcomp.verifier.spectral.proof import Spectral
from pyvarcomp.verifier.strata import Strata
from pyvarcomp.verifier.totals import check_totals
from pyvarcomp.verifier.two_way import TwoWay
from pyvarcomp.verifier.unstructured import Unstructured

__all__ = ["Fields", "RejectedError", "check_document", "criterion_at_optimum"]

_KINDS: dict[str, Callable[[Problem], Kind]] = {
    "rank": OneRatio,
    "polynomial": OneRatio,
    "balls": OneRatio,
    "two-way": TwoWay,
    "cells": Cells,
    "spectral": Spectral,
    "strata": Strata,
    "separable": Separable,
    "ridge": lambda problem: Ridge(problem, _KINDS),
    "saturated": Saturated,
    "unstructured": Unstructured,
}


def check_document(document: dict[str, Any]) -> tuple[list[str], Fields]:
    """What was rechecked, in sentences and as fields. A claim that fails raises RejectedError."""
    require(
        document["digest"] == fingerprint(document["statistics"]),
        "the statistics do not match their digest, so a datum was changed",
    )
    problem = Problem(document)
    require(document["method"] in _KINDS, "the method of proof is unknown")
    with precision(problem.bits):
        checks = [*check_totals(problem), *check_names(problem), *check_rounding(problem)]
        checks += _check_proof(problem)
    require(
        document["checksum"] == checksum_of(document),
        "the checksum does not match, so the file was changed after it was saved",
    )
    problem.fields.checked("format", "format_version", "digest", "checksum", "method")
    return checks, problem.fields


def _check_proof(problem: Problem) -> list[str]:
    method = problem.document["method"]
    if _KINDS[method] is not OneRatio or problem.document["status"] == "unbounded":
        require(problem.document.get("ratio_set") is None, "this proof shows no confidence set")
    problem.fields.checked("ratio_set")
    if method == "rank" and problem.fits_exactly():
        results = check_results(problem, None, "unbounded")
        return ["The fixed effects reproduce the response.", *results]
    kind = _KINDS[method](problem)
    status, checks = kind.check()
    return checks + check_results(problem, kind, status)


def criterion_at_optimum(document: dict[str, Any]) -> arb:
    """But for −Σ log w."""
    problem = Problem(document)
    with precision(problem.bits):
        return _KINDS[document["method"]](problem).at(problem.optimum(), False).criterion
