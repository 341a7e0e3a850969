"""Audits of files that real R and lme4 saved."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from html.parser import HTMLParser
from multiprocessing import get_context
from pathlib import Path

import psutil
import pytest

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.auditing.result import Audit
from pyvarcomp.cli import main

pytestmark = pytest.mark.r

ODD_FILE = "=-e '\"); q() # é.RDS"
MAKE_FILES = r"""
suppressMessages(library(lme4))
clinics <- read.csv(Sys.getenv("CLINICS"))
wrong <- lmer(response ~ dose + (1 | clinic), clinics)
dye <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff, REML = FALSE)
saveRDS(wrong, "study/clinics.rds")
saveRDS(clinics, "study/data.rds")
writeBin(readBin("study/clinics.rds", "raw", 900), "study/corrupt.rds")

edited <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff)
edited@devcomp$cmp[["REML"]] <- 1
herds <- glmer(cbind(incidence, size - incidence) ~ (1 | herd), cbpp, binomial, nAGQ = 0)
optimisers <- cbind(optimizer = c("bobyqa", "Nelder_Mead"), method = "")
models <- list(
  dye = dye, list(NULL, lmerTest::lmer(diameter ~ (1 | plate) + (1 | sample), Penicillin)),
  all = allFit(dye, meth.tab = optimisers, verbose = FALSE), line = lm(Yield ~ 1, Dyestuff)
)
save(models, herds, edited, file = "study/more/session.RData")

names(clinics) <- c("<script>a</script>", "@dose\033[2J", "y")
odd <- lmer(-y ~ `@dose\033[2J` + (1 | clinic), cbind(clinics, clinic = clinics[[1]]))
saveRDS(list("<script>a</script>" = odd, a = dye, A = dye), "odd.rds")

# Objects are read by name, and the promise runs once the fit before it is out.
delayedAssign("later", system("sleep 600 & echo $! > \"$STARTED\"; wait"))
save(dye, later, file = "hangs.rda", eval.promises = FALSE)
delayedAssign("later", tools::pskill(Sys.getpid(), tools::SIGKILL))
save(later, file = "crashes.rda", eval.promises = FALSE)

set.seed(1)
simulated <- data.frame(lapply(setNames(nm = letters[1:7]), function(name) sample(6, 200, TRUE)))
simulated$y <- rnorm(200) + rowSums(sapply(simulated, function(group) rnorm(6)[group]))
slow <- lmer(reformulate(sprintf("(1 | %s)", letters[1:7]), "y"), simulated)
saveRDS(list(slow = slow, dye = dye), "slow.rds")
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    (folder / "study/more").mkdir(parents=True)
    (folder / "study/notes.txt").write_text("not read")
    (folder / "make.R").write_text(MAKE_FILES)
    clinics = Path(pvc.__file__).parent / "data/clinics.csv"
    environment = os.environ | {"CLINICS": str(clinics)}
    subprocess.run(["Rscript", "make.R"], cwd=folder, env=environment, check=True)
    return folder


@pytest.fixture(scope="module")
def study(files):
    return pvc.audit([files / "study", files / "study/clinics.rds"], jobs=2)


@pytest.fixture(scope="module")
def odd(files):
    (files / "odd.rds").rename(files / ODD_FILE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(files)
        return pvc.audit(ODD_FILE)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, wanted):
        return [attributes for tag, attributes in self.tags if tag == wanted]


def eventually(find):
    end = time.monotonic() + 60
    while not (found := find()):
        assert time.monotonic() < end
        time.sleep(0.05)
    return found


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_audit(*arguments):
    command = [sys.executable, "-m", "pyvarcomp", "audit", *map(str, arguments)]
    return psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def worker_of(audit):
    def find():
        for child in audit.children():
            if not is_gone(child.pid) and "pyvarcomp.auditing.worker" in child.cmdline():
                return child

    return eventually(find)


def test_each_fit_and_file_gets_the_right_row(study):
    assert [(Path(r.file).name, r.object, r.status, r.verdict) for r in study.rows] == [
        ("clinics.rds", "", "proved", "suboptimal"),
        ("corrupt.rds", "", "failed", None),
        ("data.rds", "", "no fit", None),
        ("session.RData", "edited", "failed", None),
        ("session.RData", "herds", "unsupported", None),
        ("session.RData", "models$dye", "proved", "global"),
        ("session.RData", "models[[2]][[2]]", "proved", "global"),
        ("session.RData", "models$all$bobyqa", "proved", "global"),
        ("session.RData", "models$all$Nelder_Mead", "proved", "global"),
    ]
    wrong, corrupt, data, edited, herds, *_ = study.rows
    assert (wrong.gap, wrong.sign_changes) == (pytest.approx(8.924, abs=1e-3), ("dose",))
    assert "R cannot read it" in corrupt.message
    assert "data.frame" in data.message
    assert "not the model that was fitted" in edited.message
    assert "glmer" in herds.message


@pytest.mark.parametrize(
    ("positions", "status"),
    [([0, 1, 5], 1), ([5, 6], 0), ([2, 5], 0), ([1, 5], 3), ([4, 5], 3), ([2], 3)],
)
def test_exit_status(study, positions, status):
    assert Audit(study.rows[i] for i in positions).exit_status == status


def test_a_saved_fit_gives_the_certificate_of_a_live_one(files, study, tmp_path, capsys):
    saved, output = files / "study/clinics.rds", tmp_path / "saved.json"
    assert main(["certify", str(saved), "--json", "-o", str(output)]) == 1
    live = pvc.certify(lme4.lmer("response ~ dose + (1|clinic)", pvc.load_example("clinics")))
    assert json.loads(capsys.readouterr().out) == live.to_dict()
    assert pvc.load(output).to_dict() == study.rows[0].certificate.to_dict()


def test_with_a_formula_a_saved_frame_is_the_table(files, study, tmp_path):
    table, output = str(files / "study/data.rds"), str(tmp_path / "table.json")
    assert main(["certify", table, "response ~ dose + (1|clinic)", "-o", output]) == 0
    assert pvc.verify(output, pvc.load_example("clinics")).outcome == "verified"
    assert pvc.verify(study.rows[0].certificate, table).outcome == "verified"


def test_certificates_verify_under_the_names_in_the_json(study, tmp_path):
    study.write_certificates(tmp_path / "new/proofs")
    study.write_json(tmp_path / "audit.json")
    rows = json.loads((tmp_path / "audit.json").read_text())["rows"]
    named = {row["certificate_name"]: row["certificate"] for row in rows if row["verdict"]}
    assert sorted(named) == sorted(os.listdir(tmp_path / "new/proofs"))
    for name, record in named.items():
        assert pvc.verify(tmp_path / "new/proofs" / name)
        assert pvc.load(tmp_path / "new/proofs" / name).to_dict() == record


def test_the_report_is_self_contained_and_has_the_worst_first(study, tmp_path):
    Audit(reversed(study.rows)).write_html(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert [section["class"] for section in page.all("section")] == ["suboptimal", *["global"] * 4]
    assert [image["src"][:5] for image in page.all("img")] == ["data:"] * 5
    assert {link["href"][0] for link in page.all("a")} == {"#"}
    assert not page.all("script") + page.all("link")
    for words in ("1 of 5 judged fits is suboptimal", "-0.473894", "sign changes", "corrupt.rds"):
        assert words in page.text


def test_the_report_is_written_without_matplotlib(study, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    study.write_html(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "Plots were left out" in page.text
    assert (len(page.all("section")), page.all("img")) == (5, [])


def test_names_stay_text(odd, tmp_path):
    assert [row.verdict for row in odd.rows] == ["suboptimal", "global", "global"]
    assert "\x1b" not in repr(odd)
    odd.write_html(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert not page.all("script")
    assert f"{ODD_FILE}: `<script>a</script>`" in page.text
    assert "\x1b" not in page.text
    odd.write_csv(tmp_path / "audit.csv")
    with open(tmp_path / "audit.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["file"], rows[0]["formula"][:3]) == (f"'{ODD_FILE}", "'-y")
    assert float(rows[0]["gap"]) == odd.rows[0].gap
    names = [row["certificate_name"] for row in rows]
    assert names == ["e-q-script-a-script.json", "e-q-a.json", "e-q-A-2.json"]


def test_an_input_is_never_overwritten(files, study, tmp_path):
    (link := tmp_path / "report.html").symlink_to(files / "study/data.rds")
    before = link.read_bytes()
    with pytest.raises(pvc.DataError, match="audited files"):
        study.write_csv(link)
    assert main(["audit", str(files / "study"), "--report", str(link)]) == 2
    assert link.read_bytes() == before


def test_a_file_that_hangs_or_crashes_r_costs_one_row(files, tmp_path, monkeypatch):
    monkeypatch.setenv("STARTED", str(tmp_path / "pid"))
    (hung,) = pvc.audit(files / "hangs.rda", read_time_limit=0.05).rows
    assert (hung.status, "after 0.05 s" in hung.message) == ("failed", True)
    audit = start_audit(files / "hangs.rda", files / "crashes.rda", "--json")
    sleeper = int(
        eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
    )
    (reader,) = audit.children()
    reader.kill()
    rows = json.loads(audit.communicate()[0])["rows"]
    assert [row["verdict"] or row["status"] for row in rows] == ["global", "failed", "failed"]
    assert "R stopped" in rows[2]["message"]
    assert audit.returncode == 3
    assert eventually(lambda: is_gone(sleeper))


def test_a_crashed_worker_costs_one_row(files):
    audit = start_audit(files / "slow.rds", "--json")
    worker_of(audit).kill()
    slow, dye = json.loads(audit.communicate()[0])["rows"]
    assert (slow["status"], dye["verdict"]) == ("failed", "global")
    assert "died" in slow["message"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "kill"])
def test_an_interrupt_ends_the_audit_and_its_processes(files, tmp_path, monkeypatch, number):
    monkeypatch.setenv("STARTED", str(tmp_path / "pid"))
    # A test run in the background inherits an ignored Ctrl-C, and would pass that on.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    audit = start_audit(files / "slow.rds", files / "hangs.rda", "--jobs", 2)
    signal.signal(signal.SIGINT, inherited)
    worker_of(audit)
    eventually((tmp_path / "pid").exists)
    children = audit.children(recursive=True)
    audit.send_signal(number)
    assert audit.communicate(timeout=5) == ("", "pyvarcomp: interrupted\n")
    assert audit.returncode == 130
    assert eventually(lambda: all(is_gone(child.pid) for child in children))


def test_a_dask_cluster_gives_the_same_rows(files, study):
    from dask.distributed import Client

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=2, **local) as client:
        result = pvc.audit(files / "study/more", executor=client.get_executor())
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    assert result.rows == study.rows[3:]


def test_a_broken_pool_costs_nothing_even_where_python_is_embedded(files, study, monkeypatch):
    with ProcessPoolExecutor(1, get_context("spawn"), os._exit, (1,)) as pool:
        monkeypatch.setattr(sys, "executable", shutil.which("R"))
        result = pvc.audit(files / "study/clinics.rds", jobs=2.0, executor=pool)
    assert result.rows == study.rows[:1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("certify study/data.rds", "holds no mixed model"),
        ("certify slow.rds", "holds 2 fits (slow, dye)"),
        ("certify study/corrupt.rds", "R cannot read it"),
        ("certify absent.rds", "cannot be opened"),
        ("certify slow.rds --ml --weights w", "leave out --ml and --weights"),
        ("certify slow.rds y~(1|g)", "a saved fit carries its own formula"),
        ("certify slow.rds -o slow.rds", "also the input"),
        ("audit study absent", "no file or folder absent"),
        ("audit study --jobs 0", "jobs must be"),
        ("audit study --tolerance -1", "tolerance must be"),
        ("audit study --read-time-limit nan", "read_time_limit must be"),
        ("audit study --report slow.rds", "named like a saved fit"),
        ("audit study --report out --csv ./out", "a name of their own"),
        ("audit study --certificates slow.rds/proofs", "not a folder"),
    ],
)
def test_bad_usage_gets_one_clear_error(files, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(files)
    assert main(arguments.split()) == 2
    assert words in capsys.readouterr().err
