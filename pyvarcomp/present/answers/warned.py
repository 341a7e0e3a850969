"""Can I ignore the warning?"""

import re

from pyvarcomp.present.answers.verdict import stands_apart
from pyvarcomp.present.wording import best_name, capitalised
from pyvarcomp.results import JudgedFit, Result

_CONVERGENCE = re.compile(
    r"converge|hessian|gradient|unidentifiable|eigenvalue|maxfun|roundoff|iteration limit", re.I
)
_BOUNDARY = re.compile(r"boundary|singular\) fit|singular fit", re.I)
_SCALES = re.compile(r"different scales", re.I)
_CURVATURE = re.compile(r"hessian|eigenvalue", re.I)


def quoted(result: Result) -> list[str]:
    fit = result.fit
    if not fit or fit.warnings is None or fit.program == "given":
        return []
    if not fit.warnings:
        return ["The fit carries no warning."] * (fit.impact == "material")
    if fit.program == "statsmodels":  # it stores no text, so there is none to quote
        return ["statsmodels flags this fit.", *fit.warnings]
    return [f"{fit.program} warned: " + " and ".join(f'"{text}"' for text in fit.warnings) + "."]


def answer(result: Result) -> list[str]:
    """Each kind of warning is answered once. Any other is only quoted."""
    if not (fit := result.fit):
        return []
    said = []
    if doubts_convergence(fit):
        said.append(_of_convergence(result, fit))
    elif _says(fit, _SCALES) and fit.verdict == "global":
        said.append("The scales did not keep the optimiser from the optimum.")
    if _says(fit, _BOUNDARY):
        said.append(_of_boundary(result, fit))
    return said


def finding(result: Result) -> str | None:
    """Of a warning about convergence: "a false alarm", "right" or "not settled"."""
    if not (fit := result.fit) or not doubts_convergence(fit):
        return None
    if fit.verdict == "suboptimal" or result.status in ("flat", "unattained", "unbounded"):
        return "right"
    return "a false alarm" if fit.verdict == "global" or fit.is_local_optimum else "not settled"


def doubts_convergence(fit: JudgedFit) -> bool:
    return _says(fit, _CONVERGENCE)


def _says(fit: JudgedFit, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.search, fit.warnings or ()))


def _of_convergence(result: Result, fit: JudgedFit) -> str:
    if result.status == "unbounded":
        return "The warning is right: there is no optimum to converge to."
    if fit.verdict == "suboptimal":
        if fit.impact == "negligible":
            return "The warning is right, but only just."
        return "The warning is right: the fit is not at the optimum."
    if result.status in ("flat", "unattained"):
        return "The warning is right that something is amiss, but the cause is the model."
    if fit.verdict == "undecided":
        if fit.is_local_optimum:
            return (
                "As to convergence, that is a false alarm: the fit is proved to be a local "
                "optimum, which is all that the program tests."
            )
        return "Whether the warning is right is not settled."
    if stands_apart(result):
        return "As to the likelihood, that is a false alarm: no optimiser can do noticeably better."
    if _says(fit, _CURVATURE):
        is_lme4 = fit.program in ("lme4", "afex")
        user = "lmerTest's degrees of freedom" if is_lme4 else "its standard errors"
        return (
            "That is a false alarm: the fit has converged. Only what rests on the program's "
            f"numerical Hessian, such as {user}, may still be poor."
        )
    return "That is a false alarm: the fit has converged, and you can ignore the warning."


def _of_boundary(result: Result, fit: JudgedFit) -> str:
    best = best_name(result)
    if result.optimum is None or result.status == "flat":
        return "These data do not determine the variances, so a singular fit says little."
    if result.singular:
        if not result.is_closed:
            return f"{capitalised(best)} is singular too."
        if fit.verdict == "global" or fit.impact == "negligible":
            return "The singularity is real, and no failure of the optimiser."
        return "The optimum is singular too, though not necessarily in the same way as the fit."
    if fit.verdict == "suboptimal":
        # statsmodels flags any variance below 0.01, so its fit need not be singular.
        if fit.program == "statsmodels" or not result.is_closed:
            return f"{capitalised(best)} is not singular."
        return f"The singularity is an artefact of the optimiser: {best} is not singular."
    if fit.program == "statsmodels" and fit.verdict == "global" and not stands_apart(result):
        return "That is a false alarm: the optimum is not on the boundary."
    return f"{capitalised(best)} is not exactly singular, but it is hardly better than the fit."
