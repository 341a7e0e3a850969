"""`pyvarcomp verify`"""

import argparse
import os
from dataclasses import asdict
from typing import Any

from pyvarcomp.cli import common
from pyvarcomp.errors import DataError


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "verify",
        help="recheck saved certificates",
        description="Recheck saved certificates from their statistics, without R or any search.",
        epilog="exit status: 0 verified; 1 rejected; 2 bad input or usage; 3 the certificate "
        "holds, but its model cannot be rebuilt from the table. With several, it is the first "
        "of 1, 2 and 3 that any has",
    )
    parser.add_argument(
        "certificates", metavar="CERT.json", nargs="+", help="files, or folders of .json files"
    )
    parser.add_argument(
        "--data", metavar="DATA", help="also rebuild the statistics from this table"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    common.add_table_options(parser)
    parser.set_defaults(run=run)
    return parser


def run(options: argparse.Namespace) -> int:
    from pyvarcomp.verifier.several import Verifications, verify

    given = options.certificates[0] if len(options.certificates) == 1 else options.certificates
    if options.data == "-" and (isinstance(given, list) or os.path.isdir(given)):
        raise DataError("standard input can be read only once; give --data a file")
    result = verify(given, options.data, **common.table_options(options))
    if isinstance(result, Verifications):
        status = result.exit_status
        found = [{"file": name} | asdict(each) for name, each in result.items()]
        record = {"exit_status": status, "certificates": found}
    else:
        status, record = {True: 0, False: 1, None: 3}[result.is_valid], asdict(result)
    if options.json:
        common.print_json(record)
    else:
        print(result)
    return status
