"""The command line. Each command imports what it needs only once it runs."""

import argparse
import os
import sys
import traceback
from collections.abc import Sequence

from pyvarcomp import __version__
from pyvarcomp.cli import audit, certify, degree, verify
from pyvarcomp.errors import PyvarcompError
from pyvarcomp.present.printable import printable

_EXIT_STATUSES = (
    "exit status: 0 proved, and any fit is global; 1 a fit is suboptimal, or a certificate is "
    "rejected; 2 bad input or usage, or a crash; 3 any other status, or a model cannot be rebuilt"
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
    except MemoryError:
        print("pyvarcomp: out of memory, so there is no verdict", file=sys.stderr)
        return 2
    except Exception as error:  # Python would exit with 1, which means "suboptimal"
        cause = printable(f"{type(error).__name__}: {error}")
        print(f"pyvarcomp: it failed, so there is no verdict: {cause}", file=sys.stderr)
        if os.environ.get("PYVARCOMP_TRACEBACK"):
            traceback.print_exc()
        return 2
    return status
