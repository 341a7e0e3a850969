"""Real lme4 from Python: fit a model, certify the fit, and move it to the certified optimum.

R starts at the first call, not at import. Wherever a fit is expected, an `LmerFit` and a
`merMod` from your own rpy2 code both serve.
"""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

from pyvarcomp import api
from pyvarcomp.certificate import Certificate
from pyvarcomp.certifying.starts import optimum_for
from pyvarcomp.errors import DataError, ModelMismatchError
from pyvarcomp.sources.r import session
from pyvarcomp.sources.r.lmer_fit import LmerFit, at_theta, describe, extract

__all__ = ["LmerFit", "certify", "extract", "lmer", "refit"]


def lmer(
    formula: str,
    data: Any,
    *,
    reml: bool = True,
    weights: Any = None,
    start: float | Sequence[float] | None = None,
) -> LmerFit:
    """Fit `formula` to a table with lme4's `lmer`, at its default settings.

    `weights` is a column's name, or one prior weight for each row. `start` is the theta at which
    the optimiser begins.
    """
    # Judging a fit that already exists should not pay for importing pandas.
    from pyvarcomp.sources.r.lmer import run_lmer

    with session.lock:
        return describe(*run_lmer(formula, data, api.checked_flag("reml", reml), weights, start))


def certify(fit: Any, **options: Any) -> Certificate:
    """Prove whether `fit` is the global optimum. The same as `pyvarcomp.certify(fit)`."""
    return api.certify(fit, **options)


def refit(fit: Any, cert: Certificate) -> LmerFit:
    """A new lme4 fit of the same model, exactly at the optimum of its certificate `cert`.

    It warns if that optimum is not proved, or if a random slope should be centred or rescaled.
    """
    if not isinstance(cert, Certificate):
        raise DataError(f"refit needs the result of certify(fit), not a {type(cert).__name__}")
    if cert.optimum is None:
        raise DataError(
            "this certificate has no optimum to refit at; print it to see why the model has none"
        )
    moved = at_theta(fit, optimum_for(cert._certified, *extract(fit)) or cert.optimum.theta)
    if not math.isclose(moved.criterion, cert.criterion.upper, rel_tol=1e-9, abs_tol=1e-4):
        # Either lme4 has lost digits, or this is another model, which the exact statistics tell.
        try:
            cert.judge(moved)
        except ModelMismatchError:
            raise ModelMismatchError(
                f"at the certified optimum lme4's criterion is {moved.criterion:.6f}, not "
                f"{cert.criterion.upper:.6f}: the certificate is for another model, other data, or "
                "the other of ML and REML; use the result of certify(fit) for this fit"
            ) from None
    if cert.status == "undecided":
        unproved = "the new fit is at the best point found, which is not proved to be the optimum."
        moved = dataclasses.replace(moved, warnings=(*moved.warnings, unproved))
    for text in moved.warnings:
        warnings.warn(text, stacklevel=2)
    return moved
