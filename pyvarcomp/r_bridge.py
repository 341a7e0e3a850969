"""The Python side of the R package. It is private: both sides ship in one release.

R makes one call, `answer`, for each request. Only lists, dicts, scalars and raw bytes cross,
since reticulate 1.28 cannot convert the arrays of NumPy 2. R keeps no Python object between calls:
a certificate travels as the bytes of its file, its `document`.
"""

import contextlib
import ctypes
import dataclasses
import math
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import pyvarcomp
from pyvarcomp.algebra.design_degree import degrees_of
from pyvarcomp.api import Options, certify_design, certify_sharing
from pyvarcomp.certificate import Certificate, _from_text
from pyvarcomp.certifying.ratio_set import ratio_set as ratio_set_of
from pyvarcomp.certifying.same_model import judged_or_proved_again
from pyvarcomp.certifying.starts import optimum_for
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import PyvarcompError, UnsupportedModelError
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.present import text
from pyvarcomp.present.progress import ProgressLine
from pyvarcomp.sources.r.buffers import Parts
from pyvarcomp.sources.r.parts import design_from_parts
from pyvarcomp.sources.variances import fit_from_variances

Record = dict[str, Any]

_REQUESTS: dict[str, Callable[..., Any]] = {}


def answer(request: str, arguments: Record) -> Record:
    """The value, or how it failed. No exception reaches reticulate, which would add a traceback."""
    try:
        with _taking_interrupts() as interrupted:
            value = _REQUESTS[request](**arguments)
        return {"value": value, "was_cut_short": interrupted.is_set()}
    except KeyboardInterrupt:
        return {"interrupted": True}
    except PyvarcompError as error:
        kind = next(c for c in type(error).__mro__ if c.__module__ == PyvarcompError.__module__)
        message = str(error).replace("see .two_way", "see two_way_algebra()")
        return {"error": kind.__name__, "message": message}
    except Exception as error:
        message = f"the Python core failed with {type(error).__name__}: {error}"
        return {"error": "InternalError", "message": message}


@contextlib.contextmanager
def _taking_interrupts() -> Iterator[threading.Event]:
    """Keep Ctrl-C from R while Python works.

    reticulate tells both, and its Python handler calls into R. If R notices the signal there, it
    jumps across Python's frames, and the proof is lost.
    """
    interrupted = threading.Event()
    in_python = signal.getsignal(signal.SIGINT)
    if in_python is None or threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def interrupt(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    # The signal module cannot put back the handler that reticulate installed from C.
    pointer, number = ctypes.c_void_p, ctypes.c_int
    get_handler = ctypes.PYFUNCTYPE(pointer, number)(("PyOS_getsig", ctypes.pythonapi))
    set_handler = ctypes.PYFUNCTYPE(pointer, number, pointer)(("PyOS_setsig", ctypes.pythonapi))
    in_c = get_handler(signal.SIGINT)
    try:
        signal.signal(signal.SIGINT, interrupt)
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, in_python)
        set_handler(signal.SIGINT, in_c)


def _request(function: Callable[..., Any]) -> Callable[..., Any]:
    _REQUESTS[function.__name__] = function
    return function


def _for_r(certificate: Certificate) -> Record:
    return {
        "record": certificate.to_dict() | {"criterion": certificate.criterion._asdict()},
        "texts": {
            "short": certificate._summary("r", None),
            "long": certificate._summary("r", None, long=True),
            "methods_sentence": certificate.methods_sentence(),
        },
        "document": bytearray(certificate._text(), "utf-8"),
    }


def _opened(document: bytearray) -> Certificate:
    return _from_text(document.decode())


def _judged(certificate: Certificate, design: Design, fit: Fit, tolerance: float) -> Certificate:
    judged = judged_or_proved_again(certificate._certified, design, fit, tolerance, ProgressLine)
    return Certificate(judged)


@_request
def check_options(options: Record) -> None:
    Options(**options)


@_request
def certify_fit(parts: Parts, options: Record, proofs: list[Certificate]) -> Record:
    return _for_r(certify_sharing(*design_from_parts(parts), Options(**options), proofs))


@_request
def own_start(document: bytearray, parts: Parts) -> list[float] | None:
    start = optimum_for(_opened(document)._certified, *design_from_parts(parts))
    return None if start is None else list(start)


@_request
def certify_model(parts: Parts, options: Record, variances: Any, residual_variance: Any) -> Record:
    checked = Options(**options)
    design, _ = design_from_parts(parts)
    given = None
    if variances is not None:
        given = fit_from_variances(design.terms, _with_labels(variances), residual_variance)
    return _for_r(certify_design(design, given, checked))


@_request
def certify_summary(**arguments: Any) -> Record:
    return _for_r(pyvarcomp.certify_summary(**arguments))


@_request
def certify_two_way(**arguments: Any) -> Record:
    return _for_r(pyvarcomp.certify_two_way(**arguments))


@_request
def judge_fit(document: bytearray, parts: Parts, tolerance: float) -> Record:
    return _for_r(_judged(_opened(document), *design_from_parts(parts), tolerance))


@_request
def judge_variances(document: bytearray, variances: Any, **arguments: Any) -> Record:
    return _for_r(_opened(document).judge(variances=_with_labels(variances), **arguments))


def _with_labels(variances: Record) -> Record:
    return {name: _labelled(value) for name, value in variances.items()}


def _labelled(value: Any) -> Any:
    """A matrix with column names comes as its `labels` and its `rows`. Only that needs pandas."""
    if not isinstance(value, dict):
        return value
    import pandas as pd

    return pd.DataFrame(value["rows"], columns=value["labels"], dtype=object)


@_request
def ml_degree(sizes: list[int]) -> int:
    return pyvarcomp.ml_degree(sizes)


@_request
def reml_degree(sizes: list[int]) -> int:
    return pyvarcomp.reml_degree(sizes)


@_request
def design_degree(parts: Parts) -> Record:
    return dataclasses.asdict(degrees_of(statistics_of(design_from_parts(parts)[0])))


@_request
def polynomial(document: bytearray) -> list[str]:
    # flint writes integers of any length; Python's own stop at 4,300 digits.
    return [str(c) for c in _opened(document)._algebra.numerator.coeffs()] or ["0"]


@_request
def roots(document: bytearray) -> list[complex]:
    return _opened(document).roots()


@_request
def galois_proof(document: bytearray) -> Record | None:
    if (proof := _opened(document).galois_proof()) is None:
        return None
    return {
        "degree": proof.degree,
        "is_solvable": proof.is_solvable,
        "patterns": {str(prime): list(pattern) for prime, pattern in proof.patterns.items()},
        "argument": proof.argument,
    }


@_request
def two_way_algebra(document: bytearray) -> Record:
    if (algebra := _opened(document).two_way) is None:
        raise UnsupportedModelError(
            'this certificate is not of a balanced two-way layout, or was made with method="cells"'
        )

    def in_r_syntax(polynomial: Any) -> str:
        return str(polynomial.as_expr()).replace("**", "^")

    return {
        "terms": algebra.terms,
        "quartic": in_r_syntax(algebra.quartic),
        "basis": [in_r_syntax(element) for element in algebra.basis],
        "solutions": [s.values | {"is_feasible": s.is_feasible} for s in algebra.solutions],
        "intervals": [
            {"solution": row, "variable": name, "lower": str(lower), "upper": str(upper)}
            for row, solution in enumerate(algebra.solutions, start=1)
            for name, (lower, upper) in solution.intervals.items()
        ],
        "reml_estimates": {name: str(value) for name, value in algebra.reml_estimates.items()},
    }


@_request
def ratio_set(document: bytearray, level: float) -> Record:
    return ratio_set_of(_opened(document)._certified, level).as_json()


@_request
def panels(document: bytearray) -> Record:
    from pyvarcomp.present.panels import panels as panels_of

    certificate = _opened(document)
    return {
        "title": text.headline(certificate._result),
        "panels": [
            panel | {"heights": np.array(panel["heights"], float).ravel().tolist()}
            for panel in panels_of(certificate._certified)
        ],
    }


@_request
def save(document: bytearray, path: str) -> None:
    _opened(document).save(path)


@_request
def load(path: str) -> Record:
    return _for_r(pyvarcomp.load(path))


@_request
def reopen(document: bytearray) -> Record:
    return _for_r(_opened(document))


@_request
def verify(certificate: str | list | bytearray, data: str | list[Record] | None) -> Record:
    """`certificate` is paths or a document, and `data` a path or the columns of a table."""
    found = pyvarcomp.verify(
        _opened(certificate) if isinstance(certificate, bytearray) else certificate,
        {column["name"]: _column(column) for column in data} if isinstance(data, list) else data,
    )
    if not isinstance(found, dict):
        return _verification(found)
    return {"each": {name: _verification(v) for name, v in found.items()}, "printed": str(found)}


def _verification(found: Any) -> Record:
    return dataclasses.asdict(found) | {"checks": list(found.checks), "printed": str(found)}


def _column(column: Record) -> Any:
    import pandas as pd

    values = np.frombuffer(column["values"])
    if column["kind"] == "numeric":
        return values
    if column["kind"] == "logical":
        return pd.array([None if math.isnan(v) else bool(v) for v in values], dtype="boolean")
    codes = np.nan_to_num(values).astype(np.int64) - 1
    return pd.Categorical.from_codes(codes, column["levels"], column["kind"] == "ordered")


@_request
def audit(**arguments: Any) -> Record:
    found = pyvarcomp.audit(**arguments)
    return {
        "printed": repr(found),
        "exit_status": found.exit_status,
        "rows": [
            vars(row)
            | {
                "sign_changes": list(row.sign_changes),
                "certificate": row.certificate and _for_r(row.certificate),
            }
            for row in found.rows
        ],
    }


@_request
def save_audit(rows: list[Record], paths: dict[str, str]) -> None:
    """`rows` are those of `audit`, each with a document in place of its certificate."""
    from pyvarcomp.auditing.result import Audit
    from pyvarcomp.auditing.rows import Row

    for row in rows:
        row["sign_changes"] = tuple(row["sign_changes"])
        row["certificate"] = row["certificate"] and _opened(row["certificate"])
    found = Audit(Row(**row) for row in rows)
    writers: dict[str, Callable[[str], None]] = {
        "report": found.write_html,
        "csv": found.write_csv,
        "json": found.write_json,
        "certificates": found.write_certificates,
    }
    for kind, path in paths.items():
        writers[kind](path)
