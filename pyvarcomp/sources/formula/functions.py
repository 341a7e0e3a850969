"""The only functions that a formula can call, and the matching of their arguments."""

import difflib
import inspect
from collections.abc import Callable

import numpy as np

from pyvarcomp.errors import FormulaError, UnsupportedModelError
from pyvarcomp.sources.formula import factor_functions as factors
from pyvarcomp.sources.formula import numeric_functions as numeric
from pyvarcomp.sources.formula import splines
from pyvarcomp.sources.formula.expressions import Call, Expression
from pyvarcomp.sources.formula.values import Logical, Value, missing_rows

FUNCTIONS: dict[str, Callable[..., Value]] = {
    "I": lambda x: x,
    "offset": lambda object: object,
    "log": numeric.log,
    **{
        name: numeric.elementwise(getattr(np, name))
        for name in ("log1p", "log2", "log10", "exp", "expm1", "sqrt", "abs", "sign")
    },
    **{name: numeric.elementwise(getattr(np, name)) for name in ("sin", "cos", "tan", "tanh")},
    **{
        f"a{name}": numeric.elementwise(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")
    },
    "asinh": numeric.elementwise(np.arcsinh),
    "atanh": numeric.elementwise(np.arctanh),
    "floor": numeric.elementwise(np.floor),
    "ceiling": numeric.elementwise(np.ceil),
    "pmin": numeric.parallel(np.minimum),
    "pmax": numeric.parallel(np.maximum),
    "mean": numeric.summary(numeric.mean),
    "sd": numeric.summary(numeric.standard_deviation),
    "median": numeric.summary(np.median),
    "min": numeric.summary(np.min),
    "max": numeric.summary(np.max),
    "scale": numeric.scale,
    "range": numeric.value_range,
    "quantile": numeric.quantile,
    "poly": numeric.poly,
    "ns": splines.ns,
    "bs": splines.bs,
    "as.numeric": numeric.as_numeric,
    "as.double": numeric.as_numeric,
    "as.integer": numeric.as_integer,
    "is.na": lambda x: Logical(missing_rows(x).astype(np.float64)),
    "factor": factors.factor,
    "as.factor": factors.convert,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "dummy": factors.dummy,
    "as.character": factors.as_character,
    "ifelse": factors.ifelse,
    "c": factors.concatenate,
}

_FROM_PYTHON = {"C": "factor", "center": "scale", "standardize": "scale", "ln": "log"}


def check_call(call: Call) -> None:
    """Refuse an unknown function or argument, before any data are read."""
    if call.function == "cbind":
        raise UnsupportedModelError(
            f"{call} belongs to a binomial or multivariate model; only linear mixed models "
            "with one response are supported"
        )
    if call.function not in FUNCTIONS:
        bare = call.function.removeprefix("np.")
        near = difflib.get_close_matches(_FROM_PYTHON.get(bare, bare), FUNCTIONS, n=1, cutoff=0.7)
        mend = f"did you mean {near[0]}()?" if near else "compute it as a column of the table."
        raise FormulaError(
            f"unknown function {call.function}() in the formula; {mend} "
            f"The functions are {', '.join(sorted(FUNCTIONS, key=str.lower))}"
        )
    match_arguments(call)


def match_arguments(call: Call) -> tuple[list[Expression], dict[str, Expression]]:
    """As R does: keywords first, which may be shortened, then the rest by position."""
    signature = inspect.signature(FUNCTIONS[call.function])
    parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_POSITIONAL]
    takes = ", ".join(p.name.replace("_", ".") for p in parameters) or "unnamed values"
    refusal = FormulaError(f"cannot match the arguments of {call}; it takes {takes}")
    named: dict[str, Expression] = {}
    for keyword, argument in call.arguments:
        if keyword is not None:
            names = [p.name for p in parameters if p.name.startswith(keyword.replace(".", "_"))]
            if len(names) != 1 or names[0] in named:
                raise refusal
            named[names[0]] = argument
    unnamed = [argument for keyword, argument in call.arguments if keyword is None]
    for parameter in parameters:
        if unnamed and parameter.kind is not parameter.KEYWORD_ONLY and parameter.name not in named:
            named[parameter.name] = unnamed.pop(0)
    try:
        signature.bind(*unnamed, **named)
    except TypeError:
        raise refusal from None
    return unnamed, named
