"""Tell which program a fit came from, without importing any of them."""

from collections.abc import Mapping
from typing import Any

from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError, UnsupportedModelError
from pyvarcomp.exact.statistics import Model
from pyvarcomp.sources.variances import fit_from_variances


def several_fits(source: Any) -> list[Any] | dict[Any, Any] | None:
    """The elements, if `source` is a list of fits: Python's, or R's."""
    if "rpy2" in _packages(source):
        from pyvarcomp.sources.r.lmer_fit import listed_fits

        return listed_fits(source)
    if isinstance(source, Mapping):
        return dict(source)
    return list(source) if isinstance(source, list | tuple) else None


def _packages(value: Any) -> set[str]:
    return {cls.__module__.partition(".")[0] for cls in type(value).__mro__}


def design_and_fit(fit: Any) -> tuple[Design, Fit]:
    packages = _packages(fit)
    if "statsmodels" in packages:
        from pyvarcomp.sources.statsmodels import design_from_mixedlm

        return design_from_mixedlm(fit)
    if "rpy2" in packages or type(fit).__module__ == "pyvarcomp.sources.r.lmer_fit":
        from pyvarcomp.sources.r.lmer_fit import extract

        return extract(fit)
    raise UnsupportedModelError(
        f"a {type(fit).__name__} cannot be certified; pass a formula and its data, a fit of lmer, "
        "lme, glmmTMB or afex from rpy2, or a statsmodels MixedLM result"
    )


def fit_to_judge(
    model: Model, fit: Any, variances: Mapping[str, Any] | None, residual_variance: float | None
) -> tuple[Design | None, Fit]:
    """A program's fit with its own design, or variances that were typed in for `model`."""
    if (fit is None) == (variances is None and residual_variance is None):
        raise DataError("give either a fit, or variances and residual_variance")
    if fit is not None:
        return design_and_fit(fit)
    return None, fit_from_variances(model.terms, variances, residual_variance)
