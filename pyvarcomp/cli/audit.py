"""`pyvarcomp audit`"""

import argparse
import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

from pyvarcomp.cli import common
from pyvarcomp.errors import DataError

RUNS_CODE = "R can run code while it loads a file: open a stranger's files in a container."
_RUNS_SCRIPTS = (
    "Naming a .R file runs the script, with your rights: it can change or delete files. "
    "A script that only lies in a folder is not run."
)
_EXIT_STATUSES = (
    "exit status: 0 there are fits, all are proved global, and nothing failed; 1 a fit is "
    "suboptimal; 2 bad usage, no file to read, or no R; 3 anything else"
)


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "audit",
        help="judge every mixed model in saved files, or run an R script and judge its fits",
        description="Judge every mixed model saved in .rds, .RData and .rda files, or fitted by "
        f"an R script. {_RUNS_SCRIPTS} {RUNS_CODE}",
        epilog=_EXIT_STATUSES,
    )
    parser.add_argument(
        "paths",
        metavar="PATH",
        nargs="+",
        help="a saved file, a folder to search, or a script to run",
    )
    parser.add_argument("--report", metavar="OUT.html", help="write a self-contained report")
    parser.add_argument("--csv", metavar="OUT.csv", help="write the table")
    parser.add_argument("--certificates", metavar="FOLDER", help="save each fit's certificate")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="processes that work at once (default: 1)"
    )
    common.add_proof_options(parser)
    add_read_option(parser)
    parser.add_argument(
        "--script-time-limit",
        type=float,
        default=600.0,
        metavar="SECONDS",
        help="when a script is stopped; its earlier fits are still judged (default: %(default)g)",
    )
    parser.set_defaults(run=run)
    return parser


def add_read_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--read-time-limit",
        type=float,
        default=120.0,
        metavar="SECONDS",
        help="when R is stopped from reading a saved file (default: %(default)g)",
    )


def run(options: argparse.Namespace) -> int:
    from pyvarcomp.auditing.finding import find_files
    from pyvarcomp.auditing.run import audit

    files = find_files(options.paths)
    _check_outputs(options, files)
    with ending_children_on_signals():
        result = audit(
            files,
            jobs=options.jobs,
            tolerance=options.tolerance,
            time_limit=options.time_limit,
            read_time_limit=options.read_time_limit,
            script_time_limit=options.script_time_limit,
        )
    try:
        if options.certificates:
            result.write_certificates(options.certificates)
        if options.csv:
            result.write_csv(options.csv)
        if options.report:
            result.write_html(options.report)
    finally:  # a full disk must not cost the verdicts
        if options.json:
            common.print_json(result.to_dict())
        else:
            print(result)
    return result.exit_status


def _check_outputs(options: argparse.Namespace, files: list[str]) -> None:
    from pyvarcomp.sources.r.analysis.run import is_script
    from pyvarcomp.sources.r.saved_fits import is_r_file

    for path in filter(None, [options.report, options.csv]):
        common.check_output(path, files)
        # `--report *.rds` would make the first of the fits the output.
        if is_r_file(path) or is_script(path):
            raise DataError(
                f"{path} is named like a saved fit or a script; choose another name for the output"
            )
    outputs = list(filter(None, [options.report, options.csv, options.certificates]))
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise DataError("--report, --csv and --certificates each need a name of their own")
    folder = os.path.abspath(options.certificates or ".")
    while not os.path.lexists(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder):
        raise DataError(f"cannot save certificates in {options.certificates}: it is not a folder")


@contextlib.contextmanager
def ending_children_on_signals() -> Iterator[None]:
    """R and the workers have sessions of their own, so they would outlive a `kill` or a hang-up."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    taken = [n for n in numbers if is_main and signal.getsignal(n) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
