"""Arguments and conventions that several commands share."""

import argparse
import json
import os
from typing import Any

from pyvarcomp.errors import DataError

_TABLE_OPTIONS = {
    "encoding": "the file's text encoding, such as cp1252",
    "delimiter": "the character between cells",
    "decimal": "the decimal mark, '.' or ','",
    "sheet": "the workbook's sheet, the workspace's data frame, or the zip archive's file",
}


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table (needed only where the file is ambiguous)")
    for name, description in _TABLE_OPTIONS.items():
        group.add_argument(f"--{name}", help=description)


def table_options(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _TABLE_OPTIONS}


def add_proof_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tolerance",
        type=float,
        default=1e-4,
        metavar="GAP",
        help="how near the minimum a fit must be to count as global (default: %(default)g)",
    )
    parser.add_argument(
        "--time-limit",
        type=float,
        default=120.0,
        metavar="SECONDS",
        help="when a proof gives up as undecided (default: %(default)g)",
    )


def check_output(path: str, inputs: list[str]) -> None:
    """Find out before a long run that its result could not be written, or would destroy data."""
    if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path) or "."):
        raise DataError(f"cannot write {path}: give a file in a folder that exists")
    if os.path.exists(path) and any(
        os.path.exists(i) and os.path.samefile(path, i) for i in inputs
    ):
        raise DataError(f"{path} is also the input; choose another name for the output")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
