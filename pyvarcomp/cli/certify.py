"""`pyvarcomp certify`"""

import argparse
from typing import TYPE_CHECKING, Any

from pyvarcomp.cli import common
from pyvarcomp.errors import DataError
from pyvarcomp.present.text import summary

if TYPE_CHECKING:
    from pyvarcomp.certificate import Certificate


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "certify",
        help="prove the global optimum of a model, and judge a fit",
        description="Prove the global optimum of a model, and judge an lmer fit against it.",
    )
    parser.add_argument("data", metavar="DATA", help="a table, or - for standard input")
    parser.add_argument("formula", metavar="FORMULA", nargs="?", help="as in lme4: 'y ~ x + (1|g)'")
    parser.add_argument("--ml", action="store_true", help="maximum likelihood (default: REML)")
    parser.add_argument("--weights", metavar="COLUMN", help="prior weights")
    parser.add_argument("--lmer", action="store_true", help="fit with lme4 too, and judge that fit")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("-o", "--output", metavar="CERT.json", help="save the certificate")
    parser.add_argument(
        "--method",
        choices=("auto", "polynomial", "balls", "cells"),
        default="auto",
        help="force a prover (default: auto)",
    )
    common.add_proof_options(parser)
    common.add_table_options(parser)
    parser.set_defaults(run=run)
    return parser


def run(options: argparse.Namespace) -> int:
    if options.output:
        common.check_output(options.output, [options.data])
    certificate = _from_table(options)
    record = certificate.to_dict()
    if options.output:
        certificate.save(options.output)
    if options.json:
        common.print_json(record)
    else:
        print(summary(record, "shell"))
    return common.exit_status(record)


def _from_table(options: argparse.Namespace) -> "Certificate":
    from pyvarcomp import certify, lme4
    from pyvarcomp.sources.table_for_model import table_for_model

    if options.formula is None:
        raise DataError("a table needs a formula, as in: pyvarcomp certify DATA 'y ~ x + (1|g)'")
    table = table_for_model(
        options.data, options.formula, options.weights, **common.table_options(options)
    )
    model = {"reml": not options.ml, "weights": options.weights}
    proof = {name: getattr(options, name) for name in ("method", "tolerance", "time_limit")}
    if options.lmer:
        return certify(lme4.lmer(options.formula, table, **model), **proof)
    return certify(options.formula, table, **model, **proof)
