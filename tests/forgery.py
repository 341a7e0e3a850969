"""Editing a certificate and sealing it again, so that only the mathematics can refuse it."""

import json
import tempfile
from pathlib import Path

import pytest

import pyvarcomp as pvc
from pyvarcomp.storage.files import checksum_of, fingerprint


def verify(document, folder, seal=True):
    if seal:
        document["digest"] = fingerprint(document["statistics"])
        document["checksum"] = checksum_of(document)
    (folder / "forged.json").write_text(json.dumps(document))
    return pvc.verify(folder / "forged.json")


def rejection(document, folder):
    """Why the verifier rejects the document, as it must."""
    verification = verify(document, folder)
    assert verification.is_valid is False
    return verification.reason


def change(path, how):
    """An edit of the value at a dotted path: `how` is a new value, or a function of the old."""

    def edit(document):
        *parents, last = (int(key) if key.lstrip("-").isdigit() else key for key in path.split("."))
        for key in parents:
            document = document[key]
        document[last] = how(document[last]) if callable(how) else how

    edit.__name__ = path
    return edit


def both(*edits):
    def edit(document):
        for each in edits:
            each(document)

    edit.__name__ = "+".join(each.__name__ for each in edits)
    return edit


def for_each_forgery(forgeries):
    """Parametrises a test. `forgeries` has pairs of an edit and a reason for each name."""
    cases = [
        pytest.param(name, edit, reason, id=f"{name}-{edit.__name__}")
        for name, pairs in forgeries.items()
        for edit, reason in pairs
    ]
    return pytest.mark.parametrize(("name", "edit", "reason"), cases)


def saved_text(certificate):
    """The file that `save` would write."""
    with tempfile.TemporaryDirectory() as folder:
        certificate.save(path := Path(folder) / "certificate.json")
        return path.read_text()


def saved_document(certificate):
    return json.loads(saved_text(certificate))
