"""`pyvarcomp degree`"""

import argparse
from typing import Any

from pyvarcomp.algebra.theorem import ml_degree, reml_degree
from pyvarcomp.cli import common


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "degree",
        help="the ML and REML degrees of a one-way layout",
        description="The number of complex critical points of a one-way layout, for generic data.",
    )
    parser.add_argument("sizes", metavar="SIZE", type=int, nargs="+", help="each group's size")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=run)
    return parser


def run(options: argparse.Namespace) -> int:
    degrees = {"ml": ml_degree(options.sizes), "reml": reml_degree(options.sizes)}
    if options.json:
        common.print_json(degrees)
    else:
        print(f"ML degree {degrees['ml']}, REML degree {degrees['reml']}")
    return 0
