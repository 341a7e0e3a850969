"""What each release promised still holds. It made its own folder in tests/data/releases."""

import functools
import json
import pickle

import pytest
from examples import DATA
from surface import PARTS

import pyvarcomp as pvc

RELEASES = DATA / "releases"
FORMATS = {"0.1.0": 1, "0.2.0": 2}


def pickled(release, name="certificates"):
    return pickle.loads((RELEASES / release / f"{name}.pickle").read_bytes())


def results(release):
    return json.loads((RELEASES / release / "results.json").read_text())


@functools.cache
def surface(part):
    return set(PARTS[part]())


@pytest.mark.parametrize("release", FORMATS)
@pytest.mark.parametrize(
    "part", ["python", *(pytest.param(part, marks=pytest.mark.r) for part in ("lme4", "r"))]
)
def test_names_arguments_flags_and_keys_are_only_added_to(part, release):
    listed = (RELEASES / release / "surface.txt").read_text().splitlines()
    promised = {line for of, line in (each.split(": ", 1) for each in listed) if of == part}
    assert len(promised) > 50
    assert sorted(promised - surface(part)) == []


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in FORMATS for name in results(r)])
def test_a_pickle_and_a_file_open_whole_and_verify(release, name, tmp_path):
    saved = pickled(release)[name]
    saved.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["format_version"] == FORMATS[release]
    for certificate in (saved, pvc.load(tmp_path / "again.json")):
        assert json.dumps(certificate.to_dict()) == json.dumps(results(release)[name])
        assert pvc.verify(certificate)


def test_a_pickled_list_and_dict_of_certificates_open_and_verify():
    listed, named = pickled("0.2.0", "several")
    assert [each.fit.verdict for each in listed] == ["suboptimal", "global"]
    assert "Suboptimal: stuck." in repr(named)
    assert pvc.verify(listed) and pvc.verify(named)
