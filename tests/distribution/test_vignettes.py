"""Run the code in README.md, docs/*.md and vignettes/*.md.

Each page runs from top to bottom in a temporary folder, which holds only `clinics.csv`.

```python   runs in the page's one namespace. A block with `>>>` is a doctest: output is checked.
```console  each line that starts with `$ ` runs in bash; `\\` at its end continues it. The lines
            below it are its output, standard error included. A command that shows no output
            must exit with 0; one that shows some may exit with any status.

Other fences (sh, r, text) are not run. In shown output `...` stands for anything, and runs of
white space count as one space. A page is marked `r` if its code matches `USES_R`.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from r_scope import needs_lme4

ROOT = Path(__file__).parents[2]
USES_R = re.compile(r"\blme4\b|Rscript|--lmer|\baudit\b|\.rds\b")
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page):
    """The language, code and first line of each block that is run."""
    text = page.read_text(encoding="utf-8")
    return [
        (found[2], re.sub(f"(?m)^{found[1]}", "", found[3]), text.count("\n", 0, found.start(3)))
        for found in FENCE.finditer(text)
        if found[2] in ("python", "console")
    ]


def run_page(page):
    namespace = {"__name__": "__main__"}
    for language, code, line in blocks(page):
        if language == "console":
            run_console(code, f"{page.name}, line {line}")
        elif re.search(r"(?m)^>>> ", code):
            test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), line)
            said = []
            runner = doctest.DocTestRunner(optionflags=FLAGS, verbose=False)
            assert not runner.run(test, out=said.append, clear_globs=False).failed, "".join(said)
            namespace.update(test.globs)
        else:
            exec(compile("\n" * line + code, page, "exec"), namespace)


def run_console(code, where):
    commands = COMMAND.findall(code)
    assert commands, f"{where}: no line starts with '$ '"
    for command, shown in commands:
        done = subprocess.run(
            ["bash", "-c", command], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        report = f"{where}: $ {command}\n{done.stdout}"
        if shown.strip():
            assert doctest.OutputChecker().check_output(shown, done.stdout, FLAGS), report
        else:
            assert done.returncode == 0, report


def pages():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("vignettes/*.md")]:
        if code := "".join(code for _, code, _ in blocks(page)):
            marks = [pytest.mark.r] if USES_R.search(code) else []
            yield pytest.param(page, marks=marks, id=page.relative_to(ROOT).as_posix())


@pytest.fixture(autouse=True)
def reader_folder(tmp_path, monkeypatch):
    shutil.copy(ROOT / "pyvarcomp/data/clinics.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("page", sorted(pages(), key=lambda case: case.id))
def test_page_runs_as_shown(page):
    if release := re.search(r"fitted by lme4 ([\d.-]+\d)", page.read_text(encoding="utf-8")):
        needs_lme4(release[1])
    run_page(page)


@pytest.mark.parametrize(
    "block",
    [
        "python\n>>> 1 + 1\n3",
        "python\nassert False",
        "console\n$ echo a \\\n  b\na c",
        "console\n$ true\n$ false",
        "console\necho no prompt",
    ],
)
def test_a_wrong_page_fails(block, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```text\nnot run\n```\n\n```{block}\n```\n")
    with pytest.raises(AssertionError):
        run_page(page)
