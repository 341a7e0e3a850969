"""How to mend a fit of nlme, glmmTMB or afex, in that program's terms."""

from pyvarcomp.results import JudgedFit

PROGRAMS = ("nlme", "glmmTMB", "afex")

# Each is one R expression that stays so wherever a line breaks. `{}` takes the start.
_ARGUMENTS = {
    "nlme": (
        "lme() again with random = nlme::`coef<-`(fit$modelStruct$reStruct, value = c({})), "
        'control = list(opt = "optim", niterEM = 0, msMaxIter = 0)'
    ),
    "glmmTMB": "glmmTMB() again with start = split(c({}), names(fit$fit$par))",
    "afex": "mixed() again with start = c({})",
}


def mend_other(fit: JudgedFit, language: str) -> str:
    if not fit.start:
        return (
            f"No start is offered, since {fit.program} loses too many digits at this optimum, as "
            "when a slope's covariate lies far from 0. Report the estimates beside the fit's "
            "instead, or centre the covariate and fit again."
        )
    start = ", ".join(repr(value).removesuffix(".0") for value in fit.start)
    call = _ARGUMENTS[fit.program].format(start)
    return f"To mend it{': refit_global(fit), or' if language == 'r' else ','} call {call}."
