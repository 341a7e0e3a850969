"""How to mend a fit of nlme, glmmTMB or afex, in that program's terms."""

from pyvarcomp.present.wording import all_digits
from pyvarcomp.results import JudgedFit, Result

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


def mend_other(result: Result, fit: JudgedFit, language: str) -> str:
    if not fit.start:
        return (
            f"No start is offered, since {fit.program} loses too many digits at this optimum, as "
            "when a slope's covariate lies far from 0. Report the estimates beside the fit's "
            "instead, or centre the covariate and fit again."
        )
    call = _ARGUMENTS[fit.program].format(all_digits(fit.start))
    advice = f"To mend it{': refit_global(fit), or' if language == 'r' else ','} call {call}."
    if not result.reml and any(note.startswith("glmmTMB dropped ") for note in result.notes):
        advice += " In that start's beta, insert a 0 in the place of each dropped column."
    return advice
