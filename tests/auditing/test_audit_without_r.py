"""What an audit does before it needs R."""

import subprocess
import sys

import pytest

import pyvarcomp as pvc
from pyvarcomp.auditing.finding import find_files
from pyvarcomp.cli import main
from pyvarcomp.sources.r.analysis.start_folder import start_folder


@pytest.mark.parametrize("command", ["audit", "certify"])
def test_missing_r_is_one_clear_error(command, tmp_path, monkeypatch, capsys):
    (tmp_path / "fit.rds").touch()
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    assert main([command, str(tmp_path / "fit.rds")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "needs R" in line


@pytest.mark.parametrize("command", ["audit", "certify"])
def test_the_help_says_that_r_can_run_code(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "R can run code while it loads a file" in " ".join(capsys.readouterr().out.split())


def test_the_help_says_that_a_script_is_run(capsys):
    with pytest.raises(SystemExit):
        main(["audit", "--help"])
    assert "Naming a .R file runs the script" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("code", "files", "start"),
    [
        ("read.csv('d.csv')", ["top/in/code/d.csv", "top/d.csv"], "top/in/code"),
        ("readr::read_csv(\n file = 'raw/d.csv')", ["top/raw/d.csv", "top/in/raw/d.csv"], "top"),
        ('# it\'s here\npath = "d.csv"', ["top/in/d.csv"], "top/in"),
        ("readRDS(file.path('raw', name))", ["top/raw/d.rds"], "top"),
        ("load('d.rda')", ["now/d.rda"], "now"),
        ("write.csv(d, file = 'd.csv') # read.csv('d.csv')", ["top/d.csv"], "top/in/code"),
    ],
)
def test_a_script_starts_where_its_data_are(code, files, start, tmp_path, monkeypatch):
    for name in [*files, "top/study.Rproj", "top/in/code/a.R", "now/other"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path / "now")
    assert start_folder(tmp_path / "top/in/code/a.R", code) == tmp_path / start


def test_files_are_found_once_and_in_order(tmp_path):
    (tmp_path / "a").mkdir()
    wanted = [".RData", "a/z.rda", "b.RDS"]
    for name in [*wanted, "._b.RDS", "table.csv", "analysis.R"]:
        (tmp_path / name).touch()
    (tmp_path / "a/loop").symlink_to(tmp_path)
    (tmp_path / "link.rds").symlink_to(tmp_path / "b.RDS")
    assert find_files([tmp_path, tmp_path / "a"]) == [str(tmp_path / name) for name in wanted]


def test_a_folder_without_saved_files_is_an_error(tmp_path):
    with pytest.raises(pvc.DataError, match=r"no \.rds"):
        pvc.audit(tmp_path)


def test_the_command_line_starts_without_heavy_imports():
    code = (
        "import sys; from pyvarcomp.cli import main; main(['degree', '2', '3']); "
        "sys.exit(bool({'numpy', 'pandas', 'sympy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
