"""Running a script under profile.R, and collecting what that wrote."""

import os
import tempfile
import threading
from collections import Counter
from dataclasses import replace
from pathlib import Path

from pyvarcomp.errors import DataError
from pyvarcomp.sources.r.analysis.start_folder import start_folder
from pyvarcomp.sources.r.messages import SavedFile, SavedFit, one_line, read_fit, read_message
from pyvarcomp.sources.r.process import code_paths, run_rscript
from pyvarcomp.sources.r.saved_fits import why_unreadable
from pyvarcomp.sources.r.scripts import script
from pyvarcomp.sources.tables.decoding import to_utf8

SCRIPT_TIME_LIMIT = 600.0

_CODE = ("analysis/fitters.R", "analysis/statements.R", "analysis/setting.R")


def is_script(path: str) -> bool:
    return path.lower().endswith(".r")


def run_script(path: str, time_limit: float, stop: threading.Event | None = None) -> SavedFile:
    """Only a missing R raises. Another thread can end the script by setting `stop`."""
    if reason := why_unreadable(path):
        return SavedFile([], reason)
    original = Path(os.path.realpath(path))
    content = original.read_bytes()
    try:
        code, _ = to_utf8(content, None)
    except DataError:
        return SavedFile([], "it is not a text file, so it was not run")
    start = start_folder(original, code.decode())
    with tempfile.TemporaryDirectory(prefix="pyvarcomp-", ignore_cleanup_errors=True) as name:
        folder, file = Path(name), original
        if code != content:  # R stops at a byte-order mark, and at the code pages of Windows
            (file := folder / "script.R").write_bytes(code)
        variables = {
            "R_PROFILE_USER": str(script("analysis/profile.R")),
            "PYVARCOMP_CODE": code_paths(_CODE),
            "PYVARCOMP_FILE": str(file),
            "PYVARCOMP_START": str(start),
            "PYVARCOMP_FOLDER": name,
        }
        status = run_rscript([str(file)], variables, folder, time_limit, stop)
        notes = _notes(folder, start, original.parent)
        fits = [read_fit(file) for file in sorted(folder.glob("fit-*[0-9]"))]
        failure = _failure(folder, status, time_limit)
    if failure:
        failure = " ".join([f"{failure.rstrip('.')}.", *notes])
    return SavedFile(
        [_with_notes(fit, notes) for fit in _numbered(fits)],
        failure,
        "a script that ran without error and fitted no mixed model",
    )


def _numbered(fits: list[SavedFit]) -> list[SavedFit]:
    """A fit is named for its statement, and a loop or a call can make several."""
    totals, seen = Counter(fit.name for fit in fits), Counter[str]()
    named = []
    for fit in fits:
        seen[fit.name] += 1
        name = f"{fit.name}, fit {seen[fit.name]}" if totals[fit.name] > 1 else fit.name
        named.append(replace(fit, name=name))
    return named


def _with_notes(fit: SavedFit, notes: list[str]) -> SavedFit:
    if isinstance(fit.parts, dict):
        return replace(fit, parts=fit.parts | {"script_notes": notes})
    return fit


def _notes(folder: Path, start: Path, home: Path) -> list[str]:
    """Where the script looked for its data, if not in its own folder."""

    def shown(path: str | Path) -> str:
        if Path(path) == home:
            return "its own folder"
        if Path(path).drive != home.drive:
            return str(path)
        return f"{os.path.relpath(path, home)!r}, as seen from its own folder"

    notes = [f"The script was started in {shown(start)}."] * (start != home)
    for move in map(read_message, sorted(folder.glob("moved-*[0-9]"))):
        notes.append(
            f"The script's setwd() asks for {one_line(move['wanted'])}, which is not on this "
            f"computer; it went to {shown(move['found'])}."
        )
    return list(dict.fromkeys(notes))


def _failure(folder: Path, status: int | None, time_limit: float) -> str | None:
    started = (folder / "statement").exists()
    where = _at((folder / "statement").read_text("utf-8", "replace") if started else "")
    if status is None:
        return (
            f"the script was still running{where} after {time_limit:g} s, and was stopped; "
            "to judge its later fits, allow it more time"
        )
    if not started:
        return "R did not let the script's fits be seen; remove R_PROFILE_USER from your .Renviron"
    if (folder / "failure").exists():
        error = read_message(folder / "failure")
        outcome = "stopped" if status else "went on after an error"
        return f"the script {outcome}{_at(error['where'])}: {one_line(error['text'])}"
    if status:
        said = _last_words(folder / "errors")
        return f"R ended with status {status}{where}" + f": {said}" * bool(said)
    if (folder / "full").exists():
        return "the script fitted more than 10,000 models, or 2 GiB of them; the rest were left out"
    return None


def _at(statement: str) -> str:
    line = statement.partition(":")[0].strip()
    return f" in {line}" if line else ""


def _last_words(path: Path) -> str:
    with open(path, "rb") as file:
        file.seek(max(0, path.stat().st_size - 1000))
        lines = file.read().decode(errors="backslashreplace").strip().splitlines()
    return one_line(" ".join(lines[-2:]))
