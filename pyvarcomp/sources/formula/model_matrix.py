"""The columns that R's model.matrix gives for some terms, under its default contrasts."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pyvarcomp.design import MAX_FIXED_COLUMNS, Floats
from pyvarcomp.errors import DataError, UnsupportedModelError
from pyvarcomp.sources.formula.expressions import Expression
from pyvarcomp.sources.formula.numeric_functions import orthonormal_basis
from pyvarcomp.sources.formula.terms import Terms
from pyvarcomp.sources.formula.values import (
    Factor,
    Logical,
    Numbers,
    Value,
    as_factor,
    drop_unused_levels,
)

MAX_COLUMNS = 2 * MAX_FIXED_COLUMNS  # before collinear ones are dropped
MAX_ORDERED_LEVELS = 20  # beyond this, R's polynomial contrasts are mostly rounding error


@dataclass(frozen=True)
class _Coding:
    """The columns that one variable brings to one term."""

    variable: Expression
    value: Numbers | Factor
    by_contrasts: bool

    @property
    def width(self) -> int:
        if isinstance(self.value, Factor):
            return len(self.value.levels) - self.by_contrasts
        return math.prod(self.value.values.shape[1:])

    def columns(self) -> Iterator[tuple[str, np.ndarray]]:
        value, name = self.value, str(self.variable)
        if isinstance(value, Numbers):
            suffixes = value.suffixes or range(1, self.width + 1)
            for end, column in zip(suffixes, value.values.reshape(len(value), -1).T, strict=True):
                yield (f"{name}{end}" if self.width > 1 else name), column
        elif value.ordered and self.by_contrasts:
            if len(value.levels) > MAX_ORDERED_LEVELS:
                raise UnsupportedModelError(
                    f"the ordered factor {name} has {len(value.levels)} levels, and the limit is "
                    f"{MAX_ORDERED_LEVELS}; write factor({name}, ordered = FALSE)"
                )
            trends = orthonormal_basis(np.arange(float(len(value.levels))), self.width)
            for degree, trend in enumerate(trends.T, 1):
                suffix = f".{'LQC'[degree - 1]}" if degree <= 3 else f"^{degree}"
                yield name + suffix, trend[value.codes]
        else:
            for code in range(self.by_contrasts, len(value.levels)):
                yield name + value.levels[code], value.codes == code


def model_matrix(
    terms: Terms, variables: Mapping[Expression, Value], rows: int
) -> tuple[Floats, tuple[str, ...]]:
    codings = list(_codings(terms, variables))
    widths = [math.prod(coding.width for coding in term) for term in codings]
    total = terms.intercept + sum(widths)
    if total > MAX_COLUMNS:
        widest = ":".join(map(str, terms.terms[widths.index(max(widths))]))
        raise UnsupportedModelError(
            f"the terms expand to {total:,} columns, {max(widths):,} of them from {widest}; "
            f"the limit is {MAX_FIXED_COLUMNS:,}, so simplify it or make it a grouping factor"
        )
    matrix = np.empty((rows, total), order="F")
    names = ["(Intercept)"] * terms.intercept
    matrix[:, : len(names)] = 1
    for term in codings:
        # Reversed, because in R the first variable's columns vary fastest.
        for backwards in itertools.product(*(coding.columns() for coding in reversed(term))):
            labels, columns = zip(*reversed(backwards), strict=True)
            product = matrix[:, len(names)]
            product[:] = columns[0]
            with np.errstate(all="ignore"):  # Design refuses what is not finite
                for column in columns[1:]:
                    product *= column
            names.append(":".join(labels))
    return matrix, tuple(names)


def _codings(terms: Terms, variables: Mapping[Expression, Value]) -> Iterator[list[_Coding]]:
    """A factor has contrasts where an earlier term contains the rest of its own term.

    Elsewhere it has a column for each level, as has the first factor when there is no intercept.
    """
    used = dict.fromkeys(variable for term in terms.terms for variable in term)
    values = {variable: _predictor(variable, variables[variable]) for variable in used}
    earlier: list[set[Expression]] = [set()]
    lacks_constant = not terms.intercept
    for term in terms.terms:
        codings = []
        for variable in term:
            by_contrasts = False
            if isinstance(values[variable], Factor):
                rest = set(term) - {variable}
                by_contrasts = not lacks_constant and any(rest <= other for other in earlier)
                lacks_constant = False
            codings.append(_Coding(variable, values[variable], by_contrasts))
        earlier.append(set(term))
        yield codings


def _predictor(variable: Expression, value: Value) -> Numbers | Factor:
    if isinstance(value, Numbers):
        return value
    if isinstance(value, Logical):
        return as_factor(value)
    factor = drop_unused_levels(value)
    if len(factor.levels) < 2:
        raise DataError(
            f"the factor {variable} has only the level {factor.levels[0]!r} in the complete rows; "
            "remove it from the formula"
        )
    return factor
