"""Audits of scripts that real R runs."""

import json
import os
import threading
import time

import pytest

import pyvarcomp as pvc
from pyvarcomp.cli import main
from pyvarcomp.sources.r.analysis.run import run_script

pytestmark = pytest.mark.r

ANALYSIS = r"""rm(list = ls()) # Zürich
setwd("C:/Users/author/study")
library(lme4)
d <- read.csv("data/clinics.csv"); View(d); plot(d$dose)
set.seed(1)
m1 <- lmer(response ~ dose + (1 | clinic), d)
lme4::lmer(Yield ~ (1|Batch), Dyestuff)
m0 = update(m1, . ~ . - dose, REML = FALSE)
anova(m0, m1)
effects <- function(ml) fixef(lmerTest::lmer(Yield ~ (1 | Batch), Dyestuff, REML = !ml))
for (ml in c(TRUE, FALSE)) {
  effects(ml)
}
try(lmer(absent ~ (1 | clinic), d))
write(c(runif(1), logLik(m1)), "left.txt")
boot <- bootMer(lmer(Yield ~ (1 | Batch), Dyestuff2), fixef, 3)
gaussian <- refitML(refitML(glmer(Yield ~ (1 | Batch), Dyestuff)))
herds <- glmer(cbind(incidence, size - incidence) ~ (1 | herd), cbpp, binomial, nAGQ = 0)
forked <- parallel::mclapply(1:2, function(i) update(m0, data = d[-i, ]), mc.cores = 2)
if (sys.nframe() == 0) source("code/more.R")
read.csv("absent.csv")
never <- lmer(Yield ~ (1 | Batch), Dyestuff)
"""
OTHER_PROGRAMS = """d <- read.csv("../data/clinics.csv")
library(nlme)
for (keep in c(TRUE, FALSE)) lme(response ~ dose, d, ~ 1 | clinic, keep.data = keep)
tmb <- glmmTMB::glmmTMB(Yield ~ (1 | Batch), lme4::Dyestuff)
mixed <- afex::mixed(response ~ dose + (1 | clinic), d, method = "S")
pql <- MASS::glmmPQL(y ~ trt, ~ 1 | ID, binomial, MASS::bacteria, niter = 2)
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a project")
    for name in ("code", "data"):
        (folder / name).mkdir()
    pvc.load_example("clinics").to_csv(folder / "data/clinics.csv", index=False)
    (folder / "code/analysis.R").write_text(ANALYSIS, encoding="cp1252", newline="\r\n")
    (folder / "code/more.R").write_text("refit(m0, rev(d$response))")
    (folder / ".Rprofile").write_text("stop('not to be run')")
    return folder


@pytest.fixture(scope="module")
def audited(project):
    return pvc.audit(project / "code/analysis.R")


def test_each_fit_is_judged_once_and_the_failure_is_told(audited):
    *fits, failure = audited.rows
    assert [(row.object, row.verdict or row.status) for row in fits] == [
        ("line 6: m1", "suboptimal"),
        ("line 7: lme4::lmer(Yield ~ (1|Batch), Dyestuff)", "global"),
        ("line 8: m0", "global"),
        ("line 9: anova(m0, m1)", "suboptimal"),
        ("line 11: for (ml in c(TRUE, FALSE)), fit 1", "global"),
        ("line 11: for (ml in c(TRUE, FALSE)), fit 2", "global"),
        ("line 16: boot", "global"),
        ("line 17: gaussian, fit 1", "global"),
        ("line 17: gaussian, fit 2", "global"),
        ("line 18: herds", "unsupported"),
        ("line 19: forked, fit 1", "global"),
        ("line 19: forked, fit 2", "global"),
        ('line 20: if (sys.nframe() == 0) source("code/m...', "global"),
    ]
    assert [row.certificate.reml for row in fits[4:6]] == [False, True]
    assert failure.status == "failed"
    assert "stopped in line 21" in failure.message
    assert "absent.csv" in failure.message
    assert audited.exit_status == 1


def test_the_script_runs_as_it_would_alone(project, audited):
    draw, likelihood = map(float, (project / "left.txt").read_text().split())
    assert draw == 0.2655087  # R's first after set.seed(1)
    certificate = audited.rows[0].certificate
    assert certificate.fit.criterion == pytest.approx(-2 * likelihood, abs=1e-3)
    assert pvc.verify(certificate, project / "data/clinics.csv").outcome == "verified"
    assert "C:/Users/author/study" in " ".join(certificate.notes)
    assert sorted(os.listdir(project)) == [".Rprofile", "code", "data", "left.txt"]


def test_other_programs_fits_are_caught_too(project):
    (project / "code/others.R").write_text(OTHER_PROGRAMS)
    rows = pvc.audit(project / "code/others.R").rows
    assert [(r.object[:6], r.certificate and r.certificate.fit.program) for r in rows] == [
        ("line 3", "nlme"),
        ("line 3", "nlme"),
        ("line 4", "glmmTMB"),
        ("line 5", "lme4"),
        ("line 6", None),
    ]
    assert [row.verdict for row in rows] == ["global", "global", "global", "suboptimal", None]
    assert "glmmPQL" in rows[-1].message


def test_a_script_in_a_folder_is_not_run(tmp_path):
    (tmp_path / "analysis.R").write_text("file.create('ran')")
    with pytest.raises(pvc.DataError, match="name the script itself"):
        pvc.audit(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_a_script_finds_itself_whatever_its_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "writeLines(grep('^--file=', commandArgs(), value = TRUE), 'ran'); quit(status = 0)"
    (tmp_path / (name := "-e 'a'; $(b) é.r")).write_text(code)
    assert main(["audit", "--json", "--", name]) == 3
    (row,) = json.loads(capsys.readouterr().out)["rows"]
    assert row["status"] == "no fit"
    assert (tmp_path / "ran").read_text().replace("~+~", " ") == f"--file={tmp_path / name}\n"


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x <- 1\n\nf(x))\n", "stopped in line 3: unexpected ')'"),
        (
            "options(error = quote(c()))\nstop('a')\nstop('b')",
            "went on after an error in line 2: a",
        ),
        ("1\nmessage('no data'); quit(status = 4)", "status 4 in line 2: no data"),
        ("1\ntools::pskill(Sys.getpid(), 9)", "in line 2"),
        ("\0\0\0\1", "not a text file"),
    ],
)
def test_how_a_script_ended_is_told(code, words, tmp_path):
    (tmp_path / "a.R").write_text(code)
    assert words in run_script(str(tmp_path / "a.R"), 600).failure


def test_a_script_that_is_stopped_keeps_its_earlier_fits(tmp_path):
    """The stop ends it as the time limit does, but at a known place on any machine."""
    (script := tmp_path / "a.R").write_text(
        "m <- lme4::lmer(Yield ~ (1 | Batch), lme4::Dyestuff)\n"
        "repeat {file.create('waiting'); Sys.sleep(1)}"
    )
    stop = threading.Event()

    def stop_when_waiting():
        while not ((tmp_path / "waiting").exists() or stop.is_set()):
            time.sleep(0.05)
        stop.set()

    threading.Thread(target=stop_when_waiting).start()
    found = run_script(str(script), 300, stop)
    stop.set()
    assert [fit.name for fit in found.fits] == ["line 1: m"]
    assert "still running in line 2" in found.failure
    (row,) = pvc.audit(script, script_time_limit=0.01).rows
    assert (row.status, "after 0.01 s" in row.message) == ("failed", True)
