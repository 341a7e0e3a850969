"""Recheck a certificate from its statistics.

Nothing here searches, evaluates text, or shares code with a prover: the arithmetic is exact,
balls, or outward-rounded floats. Start at `check_document`; docs/method.md has the mathematics.
"""

from collections.abc import Callable
from typing import Any

from flint import arb

from pyvarcomp.precision import precision
from pyvarcomp.storage.files import checksum_of, fingerprint
from pyvarcomp.verifier.cells import Cells
from pyvarcomp.verifier.claims import RejectedError, require
from pyvarcomp.verifier.one_ratio import OneRatio
from pyvarcomp.verifier.problem import Problem
from pyvarcomp.verifier.results import Kind, check_results
from pyvarcomp.verifier.two_way import TwoWay

__all__ = ["RejectedError", "check_document", "criterion_at_optimum"]

_KINDS: dict[str, Callable[[Problem], Kind]] = {
    "rank": OneRatio,
    "polynomial": OneRatio,
    "balls": OneRatio,
    "two-way": TwoWay,
    "cells": Cells,
}


def check_document(document: dict[str, Any]) -> list[str]:
    """What was rechecked, in sentences. Raises RejectedError at the first claim that fails."""
    require(
        document["digest"] == fingerprint(document["statistics"]),
        "the statistics do not match their digest, so a datum was changed",
    )
    problem = Problem(document)
    require(document["method"] in _KINDS, "the method of proof is unknown")
    with precision(problem.bits):
        if document["method"] == "rank" and problem.fits_exactly():
            kind, status, checks = None, "unbounded", ["The fixed effects reproduce the response."]
        else:
            kind = _KINDS[document["method"]](problem)
            status, checks = kind.check()
        checks += check_results(problem, kind, status)
    require(
        document["checksum"] == checksum_of(document),
        "the checksum does not match, so the file was changed after it was saved",
    )
    return [*checks, "Not rechecked: the explanation, the diagnosis and the generic degree."]


def criterion_at_optimum(document: dict[str, Any]) -> arb:
    """But for −Σ log w."""
    problem = Problem(document)
    with precision(problem.bits):
        return _KINDS[document["method"]](problem).at(problem.optimum(), False).criterion
