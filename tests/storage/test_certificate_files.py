"""Saving, loading and the schema; and that every file of format 1 stays good."""

import json
import pickle
from importlib.resources import files

import jsonschema
import pytest
from examples import CLINICS, CLINICS_MODEL, DATA, grouped, table, two_way

import pyvarcomp as pvc
from pyvarcomp.storage.files import MAX_BYTES

SCHEMA = json.loads(files("pyvarcomp.storage").joinpath("certificate.schema.json").read_text())
# Never edit or regenerate these: they are what a release wrote.
FORMAT_1, FORMAT_2 = (sorted((DATA / name).glob("*.json")) for name in ("format1", "format2"))


def test_format_1_has_a_file_for_each_kind_of_proof_and_each_status():
    certificates = list(map(pvc.load, FORMAT_1))
    assert {c.method for c in certificates} == {"polynomial", "balls", "two-way", "cells", "rank"}
    assert {c.status for c in certificates} == set(SCHEMA["properties"]["status"]["enum"])


def test_format_2_has_a_file_for_each_kind_of_proof():
    assert {pvc.load(p).method for p in FORMAT_2} == set(SCHEMA["properties"]["method"]["enum"])


@pytest.mark.parametrize("path", FORMAT_1 + FORMAT_2, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_released_file_opens_whole_and_verifies(path, tmp_path):
    jsonschema.validate(json.loads(path.read_text()), SCHEMA)
    assert pvc.verify(path).reason is None
    pvc.load(path).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("formula", "frame", "variances"),
    [
        ("y ~ x + (1|g)", grouped(1), {"g": 9}),
        (CLINICS_MODEL, table("clinics"), {"clinic": 1064}),  # on the other mode
        ("y ~ (1|a) + (1|b)", two_way(1), {"a": 9, "b": 0}),
        ("y ~ x + (x|g)", grouped(1), {"g": [[4, 2], [2, 1]]}),
    ],
)
def test_a_loaded_certificate_does_all_that_a_new_one_does(formula, frame, variances, tmp_path):
    fit = {"variances": variances, "residual_variance": 1}
    cert = pvc.certify(formula, frame, **fit)
    cert.save(tmp_path / "cert.json")
    document = json.loads((tmp_path / "cert.json").read_text())
    jsonschema.validate(document, SCHEMA)
    assert cert.to_dict().items() <= document.items()
    for copy in (pvc.load(tmp_path / "cert.json"), pickle.loads(pickle.dumps(cert))):
        assert (copy.to_dict(), repr(copy)) == (cert.to_dict(), repr(cert))
        assert (copy.optimum, copy.critical_points) == (cert.optimum, cert.critical_points)
        assert copy.judge(**fit).fit == cert.fit
        assert getattr(copy, "polynomial", None) == getattr(cert, "polynomial", None)


def test_a_new_verdict_on_a_file_of_format_1_is_saved_in_format_2(tmp_path):
    old = pvc.load(DATA / "format1" / "polynomial.json")
    old.judge(variances={"clinic": 1}, residual_variance=1).save(tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_text())["format_version"] == 2
    assert pvc.verify(tmp_path / "new.json")


def test_a_path_and_a_frame_give_the_same_bytes(tmp_path):
    for name, data in (("a", CLINICS), ("b", table("clinics"))):
        pvc.certify(CLINICS_MODEL, data).save(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_changing_what_a_certificate_returns_does_not_change_it():
    cert = pvc.certify(CLINICS_MODEL, CLINICS)
    before = json.dumps(cert.to_dict())
    cert.to_dict()["criterion"].clear()
    cert.optimum.fixed_effects.clear()
    assert json.dumps(cert.to_dict()) == before


def test_a_failed_write_leaves_the_old_file(tmp_path):
    resource = pytest.importorskip("resource")
    path, cert = tmp_path / "cert.json", pvc.certify(CLINICS_MODEL, CLINICS)
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(pvc.DataError, match="cannot write"):
            cert.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("cert.json", "old")]


@pytest.mark.parametrize("reader", [pvc.load, pvc.verify])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: "", "not JSON"),
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[]", "not a certificate"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "upgrade"),
        (lambda text: text.replace('"tied": false', '"tied": NaN'), "NaN"),
        (lambda text: text.replace('"tied": false', '"tied": true, "tied": false'), "repeated"),
        (lambda text: text.replace('"checksum"', '"other"'), "lacks 'checksum'"),
    ],
)
def test_a_malformed_file_is_refused(reader, change, words, tmp_path):
    (tmp_path / "c.json").write_text(change((DATA / "format1" / "polynomial.json").read_text()))
    with pytest.raises(pvc.CertificateError, match=words):
        reader(tmp_path / "c.json")


def test_an_oversized_or_missing_file_is_refused(tmp_path):
    with open(tmp_path / "large.json", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(pvc.CertificateError, match="larger than"):
        pvc.verify(tmp_path / "large.json")
    with pytest.raises(pvc.CertificateError, match="cannot read"):
        pvc.load(tmp_path / "missing.json")
