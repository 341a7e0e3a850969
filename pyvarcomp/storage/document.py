"""The layout of a saved certificate: the keys of `--json`, and what is needed to recheck them."""

import platform
from dataclasses import dataclass, field
from typing import Any

import flint
import numpy as np
from flint import fmpq, fmpq_mat

from pyvarcomp.certifying.certified import Certified
from pyvarcomp.errors import CertificateError
from pyvarcomp.exact.encoding import (
    decode_model,
    decode_statistics,
    encode_model,
    encode_statistics,
)
from pyvarcomp.provers.proof import Proof, as_text
from pyvarcomp.results import Result
from pyvarcomp.storage.files import FORMAT, FORMAT_VERSION, checksum_of, fingerprint
from pyvarcomp.storage.version import __version__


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


def build(certified: Certified) -> dict[str, Any]:
    record, statistics, proof = certified.result.as_json(), certified.statistics, certified.proof
    software = current_software()
    if isinstance(proof, _SavedProof):
        if record == Result.from_json(proof.document).as_json():
            return proof.document
        software = proof.document["software"] or software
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


def take_apart(document: dict[str, Any]) -> Certified:
    if document["checksum"] != checksum_of(document):
        raise CertificateError(
            "the certificate was changed after it was saved: its checksum does not match; "
            "`pyvarcomp verify` says what no longer holds"
        )
    result = Result.from_json(document)
    statistics = decode_statistics(decode_model(document["model"]), document["statistics"])
    evidence = dict(document["evidence"])
    if optimum := evidence.pop("optimum"):
        optimum = [fmpq_mat([list(map(fmpq, row)) for row in gamma]) for gamma in optimum]
    if not isinstance(document["software"], dict):
        raise TypeError("software must name versions")
    claims = result.status, result.method, result.explanation, *result.criterion
    proof = _SavedProof(*claims, optimum, evidence, findings=result.as_json(), document=document)
    return Certified(result, statistics, proof)
