"""Tell which program a fit came from, without importing any of them."""

from typing import Any

from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import UnsupportedModelError


def design_and_fit(fit: Any) -> tuple[Design, Fit]:
    packages = {cls.__module__.partition(".")[0] for cls in type(fit).__mro__}
    if "statsmodels" in packages:
        from pyvarcomp.sources.statsmodels import design_from_mixedlm

        return design_from_mixedlm(fit)
    if "rpy2" in packages or type(fit).__module__ == "pyvarcomp.lme4":
        from pyvarcomp.lme4 import extract

        return extract(fit)
    raise UnsupportedModelError(
        f"a {type(fit).__name__} cannot be certified; pass a formula and its data, an lmer fit, "
        "or a statsmodels MixedLM result"
    )
