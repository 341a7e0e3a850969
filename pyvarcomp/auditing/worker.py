"""The proof of one saved fit, and the process that does such proofs on request."""

import os
import pickle
import sys
from dataclasses import replace
from typing import Any

from pyvarcomp.api import Options, certify_design
from pyvarcomp.certificate import Certificate
from pyvarcomp.sources.r.parts import design_from_parts


def certify_parts(parts: Any, options: Options) -> Certificate:
    design, fit = design_from_parts(parts)
    notes = (*design.notes, *parts.get("script_notes", ()))
    return certify_design(replace(design, notes=notes), fit, options)


def serve() -> None:
    """Answer each request on standard input with a certificate or an exception."""
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # whatever a library prints must not end up inside an answer
        while True:
            try:
                request = pickle.load(sys.stdin.buffer)
            except EOFError:
                return
            try:
                answer = pickle.dumps(certify_parts(*request))
            except Exception as error:
                answer = pickle.dumps(error)
            answers.write(answer)
            answers.flush()


if __name__ == "__main__":
    serve()
