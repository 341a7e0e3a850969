"""`pyvarcomp certify`"""

import argparse
from typing import TYPE_CHECKING, Any

from pyvarcomp.cli import audit, common
from pyvarcomp.errors import DataError, PyvarcompError

if TYPE_CHECKING:
    from pyvarcomp.certificate import Certificate


def add_parser(commands: Any) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        "certify",
        help="prove the global optimum of a model, and judge a fit",
        description="Prove the global optimum of a model, and judge an lmer fit against it. "
        f"Give a table and a formula, or a fit saved by R. {audit.RUNS_CODE}",
    )
    parser.add_argument(
        "data", metavar="DATA", help="a table, - for standard input, or a fit in .rds or .RData"
    )
    parser.add_argument("formula", metavar="FORMULA", nargs="?", help="as in lme4: 'y ~ x + (1|g)'")
    parser.add_argument("--ml", action="store_true", help="maximum likelihood (default: REML)")
    parser.add_argument("--weights", metavar="COLUMN", help="prior weights")
    parser.add_argument("--lmer", action="store_true", help="fit with lme4 too, and judge that fit")
    parser.add_argument(
        "--long",
        action="store_true",
        help="add every estimate, the proof, and a sentence for a methods section",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("-o", "--output", metavar="CERT.json", help="save the certificate")
    parser.add_argument(
        "--method",
        choices=("auto", "polynomial", "balls", "cells"),
        default="auto",
        help="force a prover (default: auto)",
    )
    common.add_proof_options(parser)
    audit.add_read_option(parser)
    common.add_table_options(parser)
    parser.set_defaults(run=run)
    return parser


def run(options: argparse.Namespace) -> int:
    from pyvarcomp.present.text import terminal_width
    from pyvarcomp.sources.r.saved_fits import is_r_file

    if options.output:
        common.check_output(options.output, [options.data])
    is_fit = is_r_file(options.data) and options.formula is None
    certificate = _from_saved_fit(options) if is_fit else _from_table(options)
    if options.output:
        certificate.save(options.output)
    if options.json:
        common.print_json(certificate.to_dict())
    else:
        print(certificate._summary("shell", terminal_width(), options.long))
    return _exit_status(certificate)


def _exit_status(certificate: "Certificate") -> int:
    verdict = certificate.fit.verdict if certificate.fit else "global"
    if verdict == "suboptimal":
        return 1
    return 0 if (certificate.status, verdict) == ("proved", "global") else 3


def _from_saved_fit(options: argparse.Namespace) -> "Certificate":
    from pyvarcomp.auditing.run import check_read_time_limit
    from pyvarcomp.auditing.worker import certify_parts
    from pyvarcomp.certifying.pipeline import Options
    from pyvarcomp.sources.r.saved_fits import read_saved_file

    _refuse_table_arguments(options)
    proof = Options(options.method, options.tolerance, options.time_limit)
    with audit.ending_children_on_signals():
        saved = read_saved_file(options.data, check_read_time_limit(options.read_time_limit))
    if saved.failure:
        raise DataError(f"{options.data}: {saved.failure}")
    if not saved.fits:
        raise DataError(
            f"{options.data} holds no mixed model, but {saved.holds}; save one with "
            "saveRDS(fit, file), or give a formula if this is a table"
        )
    if len(saved.fits) > 1:
        names = ", ".join(fit.name for fit in saved.fits[:5]) + ", ..." * (len(saved.fits) > 5)
        raise DataError(
            f"{options.data} holds {len(saved.fits)} fits ({names}); "
            "use `pyvarcomp audit` to judge them all"
        )
    if isinstance(parts := saved.fits[0].parts, PyvarcompError):
        raise parts
    return certify_parts(parts, proof)


def _refuse_table_arguments(options: argparse.Namespace) -> None:
    flags = {"ml": options.ml, "weights": options.weights, "lmer": options.lmer}
    given = flags | common.table_options(options)
    if extra := [f"--{name}" for name, value in given.items() if value not in (None, False)]:
        raise DataError(
            "a saved fit carries its own formula, data, weights and choice of REML; leave out "
            f"{' and '.join(extra)}. If the file holds a table, give a formula"
        )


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
