"""`pyvarcomp verify`"""

import argparse
from dataclasses import asdict
from typing import Any

from pyvarcomp.cli import common


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "verify",
        help="recheck a saved certificate",
        description="Recheck a saved certificate from its statistics, without R or any search.",
        epilog="exit status: 0 verified; 1 rejected; 2 bad input or usage; 3 the certificate "
        "holds, but its model cannot be rebuilt from the table",
    )
    parser.add_argument("certificate", metavar="CERT.json")
    parser.add_argument(
        "--data", metavar="DATA", help="also rebuild the statistics from this table"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    common.add_table_options(parser)
    parser.set_defaults(run=run)
    return parser


def run(options: argparse.Namespace) -> int:
    from pyvarcomp.verifier.verify import verify

    result = verify(options.certificate, options.data, **common.table_options(options))
    if options.json:
        common.print_json(asdict(result))
    else:
        print(result)
    return {True: 0, False: 1, None: 3}[result.is_valid]
