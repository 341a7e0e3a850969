import json

import pytest
from examples import CLINICS, CLINICS_MODEL

import pyvarcomp as pvc
from pyvarcomp.cli import main


@pytest.fixture
def proofs(tmp_path):
    (tmp_path / "deeper").mkdir()
    cert = pvc.certify(CLINICS_MODEL, CLINICS)
    cert.save(tmp_path / "a.json")
    cert.save(tmp_path / "deeper/b.json")
    (tmp_path / "notes.txt").write_text("no certificate")
    return tmp_path


def test_a_folder_is_searched_at_any_depth(proofs, capsys):
    found = pvc.verify(proofs, CLINICS)
    assert list(found) == [str(proofs / "a.json"), str(proofs / "deeper/b.json")]
    assert found
    assert main(["verify", str(proofs)]) == 0
    assert "Certificates: 2 verified." in capsys.readouterr().out


def test_one_bad_file_fails_the_whole_and_hides_no_other(proofs, capsys):
    (proofs / "0.json").write_text("cut short")
    assert not pvc.verify(proofs)
    assert main(["verify", str(proofs)]) == 2
    forged = json.loads((proofs / "a.json").read_text())
    forged["criterion"]["lower"] += 1
    (proofs / "a.json").write_text(json.dumps(forged))
    capsys.readouterr()
    paths = [str(proofs / name) for name in ("0.json", "a.json", "deeper")]
    assert main(["verify", *paths, "--json"]) == 1
    outcomes = [each["outcome"] for each in json.loads(capsys.readouterr().out)["certificates"]]
    assert outcomes == ["unreadable", "rejected", "verified"]


def test_a_list_names_its_elements(proofs):
    found = pvc.verify([pvc.load(proofs / "a.json"), 7])
    assert [(name, each.outcome) for name, each in found.items()] == [
        ("0", "verified"),
        ("1", "unreadable"),
    ]


def test_nothing_to_verify_is_no_success(tmp_path):
    for nothing in (tmp_path, []):
        with pytest.raises(pvc.CertificateError, match=r"no \.json file|no certificate"):
            pvc.verify(nothing)
