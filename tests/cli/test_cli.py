"""The command line: its output, its exit status, and what it imports."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from examples import CLINICS, CLINICS_MODEL, DATA

from pyvarcomp.cli import main

WITHOUT_R = {key: value for key, value in os.environ.items() if key != "R_HOME"}
WITHOUT_R["PATH"] = str(Path(sys.executable).parent)


def run(capsys, *arguments):
    status = main(list(map(str, arguments)))
    return status, *capsys.readouterr()


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=WITHOUT_R, **options)


def test_json_has_the_contracts_keys(capsys):
    status, out, _ = run(capsys, "certify", CLINICS, CLINICS_MODEL, "--json")
    result = json.loads(out)
    assert (status, result["status"]) == (0, "proved")
    assert result["criterion"]["lower"] <= 86.63580143059 + 1e-9
    assert result["criterion"]["upper"] == pytest.approx(86.63580143059, abs=1e-9)
    assert result["residual_variance"] == pytest.approx(0.5753199, rel=1e-6)
    assert (list(result["variances"]), list(result["fixed_effects"])) == (
        ["clinic"],
        ["(Intercept)", "dose"],
    )
    assert "fit" not in result


@pytest.mark.parametrize(
    ("name", "formula", "flags", "criterion"),
    [
        (
            "fields",
            "yield ~ soil.ph + offset(base) + (1|field)",
            ["--weights", "w"],
            217.64630931953,
        ),
        ("fields", "yield ~ soil.ph + twice + (1|field)", ["--ml"], 294.72221724094),
        ("families", "diversity ~ log(population) + distance + (1|family)", [], 775.90651748775),
    ],
)
def test_options_reach_the_model(capsys, name, formula, flags, criterion):
    _, out, _ = run(capsys, "certify", DATA / f"{name}.csv", formula, "--json", *flags)
    assert json.loads(out)["criterion"]["upper"] == pytest.approx(criterion, abs=1e-8)


@pytest.mark.parametrize(
    ("path", "formula", "first_word"),
    [
        (DATA / "dyestuff_unbalanced.csv", "Yield ~ Batch + (1|Batch)", "FLAT"),
        (DATA / "no_within_variation.csv", "y ~ (1|g)", "UNBOUNDED"),
    ],
)
def test_any_other_status_exits_with_3(capsys, path, formula, first_word):
    status, out, _ = run(capsys, "certify", path, formula)
    assert (status, out.partition(":")[0]) == (3, first_word)


@pytest.mark.r
def test_a_suboptimal_fit_exits_with_1(capsys):
    status, out, _ = run(capsys, "certify", CLINICS, CLINICS_MODEL, "--lmer")
    assert status == 1
    assert out.startswith("SUBOPTIMAL")
    assert "start = 0.205" in out


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        ("g,y\na,1\nb,2\n", ["yy ~ (1|g)"], "'y'"),
        ("g,y\na,low\nb,high\na,low\n", ["y ~ (1|g)"], "numeric"),
        ("g,y\na,1\nb,Inf\na,2\n", ["y ~ (1|g)"], "infinite"),
        ("g,y,w\na,1,0\nb,2,1\na,3,1\n", ["y ~ (1|g)", "--weights", "w"], "zero or negative"),
        ("g,y\na,1\na,2\na,4\n", ["y ~ (1|g)"], "only one group"),
        ("g,y\na,1\nb,2\na,4\n", ["y ~ g"], "no random term"),
        ("g,y\na,1\nb,2\na,4\n", [], "needs a formula"),
        ("g,y\na,1\nb,2\na,4\n", ["y ~ (1|g)", "-o", "data.csv"], "also the input"),
        ("g,y\na,1\nb,2\na,4\n", ["y ~ (1|g)", "-o", "no/such.json"], "folder that exists"),
    ],
)
def test_bad_input_exits_with_2(capsys, tmp_path, monkeypatch, text, arguments, words):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text(text)
    status, out, error = run(capsys, "certify", "data.csv", *arguments)
    assert (status, out, Path("data.csv").read_text()) == (2, "", text)
    assert words in error


def test_save_and_verify(capsys, tmp_path):
    path, other = tmp_path / "cert.json", tmp_path / "other.csv"
    other.write_text(CLINICS.read_text().replace("113.7", "113.8"))
    run(capsys, "certify", CLINICS, CLINICS_MODEL, "-o", path)
    assert run(capsys, "verify", path, "--data", CLINICS)[0] == 0
    status, out, _ = run(capsys, "verify", path, "--data", other, "--json")
    assert (status, json.loads(out)["is_valid"]) == (1, False)
    assert run(capsys, "verify", CLINICS)[0] == 2


def test_degree(capsys):
    assert json.loads(run(capsys, "degree", 3, 4, 5, 5, 5, 5, "--json")[1]) == {"ml": 7, "reml": 5}
    assert run(capsys, "degree", 1, 1)[0] == 2


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "pandas sympy numpy"),
        (["degree", 2, 3], "pandas sympy numpy"),
        (["verify", DATA / "format1" / "block.json"], "pandas sympy rpy2 pyvarcomp.provers"),
    ],
)
def test_light_commands_import_nothing_heavy(arguments, unwanted):
    done = python("-X", "importtime", "-m", "pyvarcomp", *arguments)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "pyvarcomp.cli" in imported
    assert not imported & set(unwanted.split())


def test_without_r():
    assert shutil.which("R", path=WITHOUT_R["PATH"]) is None
    piped = python("-m", "pyvarcomp", "certify", "-", CLINICS_MODEL, input=CLINICS.read_text())
    assert (piped.returncode, piped.stdout[:6]) == (0, "PROVED")
    refused = python("-m", "pyvarcomp", "certify", CLINICS, CLINICS_MODEL, "--lmer")
    assert refused.returncode == 2
    assert "Traceback" not in refused.stderr
    demo = python("-m", "pyvarcomp.demo", check=True).stdout
    assert demo.startswith("PROVED")
    assert "lme4 half of the demo was left out" in demo
