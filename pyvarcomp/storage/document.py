"""The layout of a saved certificate: the keys of `--json`, and what is needed to recheck them."""

import math
import platform
from dataclasses import dataclass, field
from typing import Any

import flint
import numpy as np
from flint import fmpq, fmpq_mat

from pyvarcomp import __version__
from pyvarcomp.errors import CertificateError
from pyvarcomp.provers.choose import AnyStatistics
from pyvarcomp.provers.proof import Proof, as_text
from pyvarcomp.results import Bounds
from pyvarcomp.storage.encoding import (
    decode_model,
    decode_statistics,
    encode_model,
    encode_statistics,
)
from pyvarcomp.storage.files import FORMAT, FORMAT_VERSION, checksum_of, fingerprint

_FILE_ONLY = (
    "format",
    "format_version",
    "software",
    "digest",
    "model",
    "statistics",
    "evidence",
    "checksum",
)


@dataclass(frozen=True)
class _SavedProof(Proof):
    """A proof from a file. Until it judges another fit, it is saved exactly as it came."""

    document: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)


def current_software() -> dict[str, str]:
    return {
        "pyvarcomp": __version__,
        "python": platform.python_version(),
        "python-flint": flint.__version__,
        "numpy": np.__version__,
    }


def build_document(
    record: dict[str, Any], statistics: AnyStatistics, proof: Proof, software: dict[str, str]
) -> dict[str, Any]:
    if isinstance(proof, _SavedProof) and record == _record_of(proof.document):
        return proof.document
    encoded = encode_statistics(statistics)
    optimum = proof.optimum and list(map(as_text, proof.optimum))
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **record,
        "software": software,
        "digest": fingerprint(encoded),
        "model": encode_model(statistics.model),
        "statistics": encoded,
        "evidence": {"optimum": optimum, **proof.evidence},
    }
    return document | {"checksum": checksum_of(document)}


def take_apart(document: dict[str, Any]) -> tuple[dict[str, Any], AnyStatistics, Proof]:
    if document["checksum"] != checksum_of(document):
        raise CertificateError(
            "the certificate was changed after it was saved: its checksum does not match; "
            "`pyvarcomp verify` says what no longer holds"
        )
    record = _record_of(document)
    statistics = decode_statistics(decode_model(document["model"]), document["statistics"])
    evidence = dict(document["evidence"])
    if optimum := evidence.pop("optimum"):
        optimum = [fmpq_mat([list(map(fmpq, row)) for row in gamma]) for gamma in optimum]
    missing_upper = -math.inf if record["status"] == "unbounded" else math.inf
    lower, upper = Bounds._read(record["criterion"], missing_upper)
    names = record["status"], record["method"], record["explanation"]
    proof = _SavedProof(*names, lower, upper, optimum, evidence, record, document=document)
    return record, statistics, proof


def _record_of(document: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key not in _FILE_ONLY}
