"""What release 0.1.0 promised still holds. That release made the files in tests/data/release."""

import json
import pickle

import pytest
from examples import DATA
from surface import PARTS

import pyvarcomp as pvc

RELEASE = DATA / "release"


@pytest.mark.parametrize(
    "part", ["python", *(pytest.param(part, marks=pytest.mark.r) for part in ("lme4", "r"))]
)
def test_names_arguments_flags_and_keys_are_only_added_to(part):
    lines = (line.split(": ", 1) for line in (RELEASE / "surface.txt").read_text().splitlines())
    promised = {line for of, line in lines if of == part}
    assert len(promised) > 50
    assert sorted(promised - set(PARTS[part]())) == []


@pytest.mark.parametrize("name", ["clinics", "block", "two-way", "unbounded"])
def test_a_pickle_and_a_file_open_whole_and_verify(name, tmp_path):
    pickled = pickle.loads((RELEASE / "certificates.pickle").read_bytes())[name]
    printed = json.loads((RELEASE / "results.json").read_text())[name]
    pickled.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["format_version"] == 1
    for certificate in (pickled, pvc.load(tmp_path / "again.json")):
        assert json.dumps(certificate.to_dict()) == json.dumps(printed)
        assert pvc.verify(certificate)
