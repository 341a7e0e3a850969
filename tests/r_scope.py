"""R code in an environment of its own."""

from pyvarcomp.sources.r import session


def r_scope(setup):
    """A function that evaluates R code after `setup`, with keyword arguments as variables."""
    rinterface = session.start()
    scope = rinterface.baseenv["new.env"](parent=rinterface.globalenv)

    def evaluate(code, **variables):
        for name, value in variables.items():
            scope[name] = value
        return rinterface.evalr(f"suppressMessages(suppressWarnings({{{code}}}))", envir=scope)

    evaluate(setup)
    return evaluate
