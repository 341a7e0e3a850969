"""A fit that lives in the R of this process."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import UnsupportedModelError
from pyvarcomp.sources.r import session
from pyvarcomp.sources.r.parts import design_from_parts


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
        with session.lock:
            lines = session.call("lmer_summary", self.r_object, failure="R's summary() failed")
            return "\n".join(session.to_python(lines.value))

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


def extract(fit: Any) -> tuple[Design, Fit]:
    """The model inside any R fit, and its estimates. The arrays are read-only views of R's."""
    with session.lock:
        parts = session.call("parts_of_fit", _r_object(fit), failure="this fit cannot be read")
        design, estimates = design_from_parts(session.to_python(parts.value))
    if notes := _notes(fit):
        design = dataclasses.replace(design, notes=notes + design.notes)
    said = (" ".join(text.split()) for text in (fit.warnings if isinstance(fit, LmerFit) else ()))
    unstored = [text for text in said if not any(kept in text for kept in estimates.warnings)]
    return design, dataclasses.replace(estimates, warnings=(*estimates.warnings, *unstored))


def listed_fits(value: Any) -> list[Any] | dict[str, Any] | None:
    """The fits in an R list, under their names if it has any. None if it is no list of fits."""
    if not session.is_r_object(value):
        return None
    with session.lock:
        found = session.call("listed_fits", value, failure="this list cannot be read").value
        if found.typeof.name == "NILSXP":
            return None
        fits, labels = list(found[0]), session.to_python(found[1])
    return dict(zip(labels, fits, strict=True)) if labels else fits


def at_theta(fit: Any, theta: Sequence[float]) -> LmerFit:
    r_object = _r_object(fit)
    with session.lock:
        values = session.doubles(np.asarray(theta))
        moved = session.call("mermod_at_theta", r_object, values, failure="lme4 could not refit")
        return describe(moved, _notes(fit))


def _r_object(fit: Any) -> Any:
    if isinstance(fit, LmerFit):
        return fit.r_object
    if session.is_r_object(fit):
        return fit
    raise UnsupportedModelError(
        f"a {type(fit).__name__} is not an lme4 fit; pass the result of pyvarcomp.lme4.lmer(), "
        "or an lmerMod from rpy2"
    )


def _notes(fit: Any) -> tuple[str, ...]:
    return fit.notes if isinstance(fit, LmerFit) else ()


def describe(fitted: session.Outcome, notes: tuple[str, ...]) -> LmerFit:
    outcome = session.call("lmer_estimates", fitted.value, failure="this fit cannot be read")
    found = session.to_python(outcome.value)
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
