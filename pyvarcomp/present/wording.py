"""Names and numbers as a reader expects them."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from pyvarcomp.results import Bounds, JudgedFit, Result

_FITS = {"given": "the given fit", "lme4": "the lmer fit"}


def fit_name(fit: JudgedFit) -> str:
    return _FITS.get(fit.program, f"the {fit.program} fit")


def criterion_name(result: Result) -> str:
    return "REML criterion" if result.reml else "deviance"


def best_name(result: Result) -> str:
    return "the optimum" if result.is_closed else "the best point found"


def listed(items: Sequence[str], most: int = 6) -> str:
    """
    >>> listed(["a"]), listed(["a", "b", "c"]), listed("abcde", most=2)
    ('a', 'a, b and c', 'a, b and 3 more')
    """
    *first, last = [*items[:most], f"{len(items) - most} more"] if len(items) > most + 1 else items
    return f"{', '.join(first)} and {last}" if first else last


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def brief(value: float, digits: int = 3) -> str:
    """
    >>> brief(0.000275), brief(9004.6), brief(99.4, 2)
    ('0.000275', '9000', '99')
    """
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def rounded(value: float, digits: int, is_up: bool) -> str:
    """A bound stays a bound.

    >>> rounded(0.1234, 2, True), rounded(1299.0, 2, False), rounded(math.inf, 2, True)
    ('0.13', '1200', 'infinity')
    """
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    context = Context(digits, ROUND_CEILING if is_up else ROUND_FLOOR)
    return f"{float(context.plus(Decimal(value))):.{max(digits, 6)}g}"


def span(bounds: Bounds, digits: int) -> str:
    return f"{rounded(bounds.lower, digits, False)} to {rounded(bounds.upper, digits, True)}"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """With three digits, or as many more as show that they differ.

    >>> told_apart(0.8012, 1.546), told_apart(2004.51, 2004.57)
    (('0.801', '1.55'), ('2004.5', '2004.6'))
    """
    digits = next((n for n in range(3, 15) if f"{first:.{n}g}" != f"{second:.{n}g}"), 3)
    return brief(first, digits), brief(second, digits)


def all_digits(values: Sequence[float]) -> str:
    return ", ".join(repr(value).removesuffix(".0") for value in values)
