"""Real lme4 from Python: fit a model, certify the fit, and move it to the certified optimum.

R starts at the first call, not at import. Wherever a fit is expected, an `LmerFit` and a
`merMod` from your own rpy2 code both serve.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyvarcomp import api
from pyvarcomp.certificate import Certificate
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError, ModelMismatchError, UnsupportedModelError
from pyvarcomp.sources import r_session
from pyvarcomp.sources.mermod import design_from_parts

__all__ = ["LmerFit", "certify", "extract", "lmer", "refit"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LmerFit:
    """An lme4 fit, with its main figures as Python values."""

    r_object: Any  # the lmerMod, for rpy2
    formula: str
    reml: bool
    theta: tuple[float, ...]
    criterion: float  # −2 log-likelihood, restricted if `reml`
    fixed_effects: dict[str, float]
    warnings: tuple[str, ...]  # what lme4 would have printed: its warnings and its messages
    notes: tuple[str, ...] = ()  # what was done to the table before R saw it

    def summary(self) -> str:
        """R's `summary(fit)`, as text."""
        with r_session.lock:
            lines = r_session.call("lmer_summary", self.r_object, failure="R's summary() failed")
            return "\n".join(r_session.to_python(lines.value))

    def __repr__(self) -> str:
        effects = (f"{name} = {value:.6g}" for name, value in self.fixed_effects.items())
        return "\n".join(
            [
                f"lmer fit by {'REML' if self.reml else 'ML'}: {self.formula}",
                f"  criterion      {self.criterion:.4f}",
                f"  theta          {', '.join(f'{entry:.6g}' for entry in self.theta)}",
                f"  fixed effects  {', '.join(effects) or 'none'}",
                *(f"  lme4 says      {' '.join(text.split())}" for text in self.warnings),
            ]
        )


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
    from pyvarcomp.sources.lmer import run_lmer

    with r_session.lock:
        return _describe(*run_lmer(formula, data, reml, weights, start))


def extract(fit: Any) -> tuple[Design, Fit]:
    """The model inside an lme4 fit, and its estimates. The arrays are read-only views of R's."""
    with r_session.lock:
        parts = r_session.call("mermod_parts", _r_object(fit), failure="this fit cannot be read")
        design, estimates = design_from_parts(r_session.to_python(parts.value))
    if notes := _notes(fit):
        design = dataclasses.replace(design, notes=notes + design.notes)
    return design, estimates


def certify(fit: Any, **options: Any) -> Certificate:
    """Prove whether `fit` is the global optimum. The same as `pyvarcomp.certify(fit)`."""
    return api.certify(fit, **options)


def refit(fit: Any, cert: Certificate) -> LmerFit:
    """A new lme4 fit of the same model, exactly at the optimum of its certificate `cert`."""
    if not isinstance(cert, Certificate):
        raise DataError(f"refit needs the result of certify(fit), not a {type(cert).__name__}")
    if cert.optimum is None:
        raise DataError(
            "this certificate has no optimum to refit at; print it to see why the model has none"
        )
    moved = _at_theta(fit, cert.optimum.theta)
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
    return moved


def _at_theta(fit: Any, theta: Sequence[float]) -> LmerFit:
    r_object = _r_object(fit)
    with r_session.lock:
        values = r_session.doubles(np.asarray(theta))
        moved = r_session.call("mermod_at_theta", r_object, values, failure="lme4 could not refit")
        return _describe(moved, _notes(fit))


def _r_object(fit: Any) -> Any:
    if isinstance(fit, LmerFit):
        return fit.r_object
    if r_session.is_r_object(fit):
        return fit
    raise UnsupportedModelError(
        f"a {type(fit).__name__} is not an lme4 fit; pass the result of pyvarcomp.lme4.lmer(), "
        "or an lmerMod from rpy2"
    )


def _notes(fit: Any) -> tuple[str, ...]:
    return fit.notes if isinstance(fit, LmerFit) else ()


def _describe(fitted: r_session.Outcome, notes: tuple[str, ...]) -> LmerFit:
    outcome = r_session.call("lmer_estimates", fitted.value, failure="this fit cannot be read")
    found = r_session.to_python(outcome.value)
    return LmerFit(
        r_object=fitted.value,
        formula=found["formula"],
        reml=bool(found["reml"]),
        theta=tuple(found["theta"].tolist()),
        criterion=found["criterion"].item(),
        fixed_effects=dict(zip(found["fixed_names"], found["fixed_effects"].tolist(), strict=True)),
        warnings=fitted.warnings,
        notes=notes,
    )
