"""A model's random terms, in lme4's order and under its names."""

from collections.abc import Mapping

from pyvarcomp.design import RandomTerm, lme4_order
from pyvarcomp.sources.formula.expressions import Expression
from pyvarcomp.sources.formula.factor_functions import factor
from pyvarcomp.sources.formula.model import Model
from pyvarcomp.sources.formula.model_matrix import model_matrix
from pyvarcomp.sources.formula.values import Value, combinations
from pyvarcomp.sources.tables.names import syntactic_name


def random_terms(
    model: Model, variables: Mapping[Expression, Value], rows: int
) -> tuple[RandomTerm, ...]:
    factors = {group: factor(variables[group]) for group in model.groups}
    codes = {
        part.grouping: combinations([factors[group] for group in part.grouping])
        for part in model.random
    }
    levels = [int(codes[part.grouping].max()) + 1 for part in model.random]
    parts = [model.random[i] for i in lme4_order(levels)]
    terms = []
    for name, part in zip(_term_names([part.factor for part in parts]), parts, strict=True):
        values, columns = model_matrix(part.effects, variables, rows)
        terms.append(RandomTerm(name, part.factor, columns, codes[part.grouping], values))
    return tuple(terms)


def _term_names(factors: list[str]) -> list[str]:
    """As VarCorr prints them: once any factor repeats, every name is made syntactic.

    >>> _term_names(["b:a", "g", "g"])
    ['b.a', 'g', 'g.1']
    """
    if len(set(factors)) == len(factors):
        return factors
    stems = [syntactic_name(name) for name in factors]
    names: list[str] = []
    for stem in stems:
        name, count = stem, 0
        while name in names or (count and name in stems):
            count += 1
            name = f"{stem}.{count}"
        names.append(name)
    return names
