"""The command line. Each command imports what it needs only once it runs."""

import argparse
import os
import sys
from collections.abc import Sequence

from pyvarcomp import __version__
from pyvarcomp.cli import audit, certify, degree, verify
from pyvarcomp.errors import PyvarcompError
from pyvarcomp.present.text import printable

_EXIT_STATUSES = (
    "exit status: 0 proved, and any fit is global; 1 a fit is suboptimal, or a certificate is "
    "rejected; 2 bad input or usage; 3 any other status"
)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pyvarcomp",
        description="Prove whether a linear mixed model fit is the global optimum.",
        epilog=_EXIT_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"pyvarcomp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (certify, verify, audit, degree):
        added = command.add_parser(commands)
        added.epilog = added.epilog or _EXIT_STATUSES
    options = parser.parse_args(arguments)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    try:
        status: int = options.run(options)
        sys.stdout.flush()
    except PyvarcompError as error:
        print("pyvarcomp:", "\n".join(map(printable, str(error).splitlines())), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("pyvarcomp: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would flush again
        return 141
    return status
