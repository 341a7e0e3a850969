"""Is a column a combination of others, up to rounding? And if so, is it one exactly?"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.design import Floats
from pyvarcomp.exact.combination import Multiple, as_floats, combination
from pyvarcomp.exact.noise import MAX_CHANGE, Column
from pyvarcomp.exact.projection import Regression

_EXACT = 2.0**-34  # what a second regression leaves of a remainder that lies in the span
_SAME = 2.0**-46  # coefficients this close are tried as equal


@dataclass(frozen=True, eq=False)
class Explanation:
    """target ≈ Σ coefficients · regressors."""

    target: Column
    regression: Regression
    coefficients: list[Floats]

    def excess(self) -> Floats:
        """In each row, the squared remainder over the squared rounding that it may hold, less 1."""
        target, regression = self.target, self.regression
        inherited = regression.total(list(map(np.abs, self.coefficients)), lambda c: c.noise)
        # Regressors that cancel almost wholly would otherwise explain any column as their noise.
        allowed = target.noise + np.minimum(inherited, target.noise + MAX_CHANGE * target.spread)
        remainder = target.values - regression.fitted(self.coefficients)
        return (remainder / np.maximum(allowed, 2.0**-400)) ** 2 - 1

    def holds(self) -> bool:
        return bool(self.excess().sum() <= 0)

    def multiples(self) -> list[Multiple]:
        return [
            Multiple(column.exact, amounts, block.codes if block else None)
            for (column, block), amounts in zip(
                self.regression.regressors, self.coefficients, strict=True
            )
        ]


def explain(target: Column, regression: Regression) -> Explanation:
    first = regression.solve(target.values)
    second = regression.solve(target.values - regression.fitted(first))
    return Explanation(target, regression, _added(first, second))


def refined(found: Explanation) -> tuple[Explanation, Floats]:
    """Better coefficients, and in each row a number whose sum is positive where they are inexact.

    The remainder is computed exactly. It lies in the regressors' span just if the target does,
    and then a second regression removes all of it but its own rounding.
    """
    target, regression = found.target, found.regression
    negated = [replace(m, coefficients=-m.coefficients) for m in found.multiples()]
    exact = combination([Multiple(target.exact, np.ones(1)), *negated])
    remainder = as_floats(exact, len(target.values))
    correction = regression.solve(remainder)
    correction = _added(correction, regression.solve(remainder - regression.fitted(correction)))
    left = remainder - regression.fitted(correction)
    sizes = regression.total(list(map(np.abs, correction)), lambda column: np.abs(column.values))
    better = replace(found, coefficients=_added(found.coefficients, correction))
    return better, left**2 - (_EXACT * (np.abs(remainder) + sizes)) ** 2


def tidied(found: Explanation) -> Explanation:
    """Coefficients that are 0, short decimals or equal but for rounding become so, if that holds.

    Otherwise their last bits would break other dependences, which the column shares with its
    regressors.
    """
    pairs = zip(found.regression.regressors, found.coefficients, strict=True)
    least = _SAME * found.target.length
    amounts = np.concatenate([a * (np.abs(a) * column.length > least) for (column, _), a in pairs])
    cuts = np.cumsum(list(map(len, found.coefficients)))[:-1]
    equal = _merged(amounts)
    for simple in (_shortened(equal), equal, amounts):
        if (other := replace(found, coefficients=np.split(simple, cuts))).holds():
            return other
    return found


def _merged(amounts: Floats) -> Floats:
    """
    >>> _merged(np.array([1 / 3, -1 / 3 - 1e-16, 1 / 3, 2.0])) * 3
    array([ 1., -1.,  1.,  6.])
    """
    order = np.argsort(np.abs(amounts))
    sizes = np.abs(amounts)[order]
    starts: NDArray[np.intp] = np.flatnonzero(np.diff(sizes, prepend=-np.inf) > _SAME * sizes)
    counts = np.diff(starts, append=len(sizes))
    merged = np.empty(len(sizes))
    merged[order] = np.repeat(sizes[starts + counts // 2], counts)
    return merged * np.sign(amounts)


def _shortened(amounts: Floats) -> Floats:
    short = np.round(amounts, 6)
    return np.where(np.abs(short - amounts) <= _SAME * np.abs(amounts), short, amounts)


def _added(first: list[Floats], second: list[Floats]) -> list[Floats]:
    return [a + b for a, b in zip(first, second, strict=True)]
