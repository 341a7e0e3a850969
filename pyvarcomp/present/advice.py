"""How to mend a fit, and where printed numbers will not do."""

from collections.abc import Sequence

from pyvarcomp.present.other_programs import PROGRAMS, mend_other
from pyvarcomp.present.wording import all_digits
from pyvarcomp.results import JudgedFit, Result

_NOTICEABLE = 1e-4  # the default tolerance


def has_poor_effects(fit: JudgedFit) -> bool:
    return (fit.effects_gap or 0) > fit.tolerance


def mend(result: Result, language: str) -> list[str]:
    """Only advice that tests show to work. `language` is python, r or shell."""
    fit = result.fit
    if not fit or fit.verdict != "suboptimal" or not result.optimum:
        return []
    if fit.program in PROGRAMS:
        return [mend_other(result, fit, language)]
    if fit.program == "lme4":
        if not has_poor_effects(fit):
            return [_mend_lmer(fit.start if fit.has("start") else result.optimum.theta, language)]
        return [
            "lme4 loses digits in the fixed effects when columns are nearly collinear or far from "
            "0, and a new start cannot mend that. Report the optimum's estimates instead."
        ]
    if fit.start:
        return [f"To mend it, fit again with start_params=np.array([{all_digits(fit.start)}])."]
    if fit.program == "statsmodels":
        return [
            "No start is offered, since statsmodels cannot be relied on to stay at this optimum, "
            "as when it is singular. Report the optimum's estimates instead."
        ]
    return []


def _mend_lmer(start: Sequence[float] | None, language: str) -> str:
    if not start:
        refit = "lme4.refit(fit, cert)" if language == "python" else "refit_global(fit) in R"
        return (
            f"{refit} puts the variance ratios at the optimum. No start is offered, since lme4 "
            "loses too many digits there, as when a slope's covariate lies far from 0; its other "
            "estimates may be inexact too."
        )
    listed = all_digits(start)
    if language == "python":
        return f"To mend it: lme4.refit(fit, cert), or fit again with start=[{listed}]."
    argument = f"start = c({listed})" if len(start) > 1 else f"start = {listed}"
    if language == "r":
        return f"To mend it: refit_global(fit), or call lmer() with {argument}."
    return f"To mend it, call lmer() with {argument}."


def about_rounding(result: Result) -> list[str]:
    judged = result.fit.judged if result.fit else None
    lines = [
        f"The matrix given for {name} is not positive semidefinite, though within the rounding of "
        "its digits. It was judged with its correlations shrunk just enough."
        for name in (judged.rounded_terms if judged else ())
    ]
    if not (gaps := result.rounding_gap):
        return lines
    printed, doubles = (gap is None or gap > _NOTICEABLE for gap in (gaps.printed, gaps.doubles))
    if printed or doubles:
        how, gap = ("even as doubles", gaps.doubles) if doubles else ("as printed", gaps.printed)
        size = "" if gap is None else f", but lie {gap:.3g} above it"
        lines.append(
            f"Rounded variances and covariances, {how}, do not attain the best criterion{size}, "
            "because a correlation is at or near ±1. Copy theta instead, with all its digits."
        )
    return lines
