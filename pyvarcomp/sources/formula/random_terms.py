"""A model's random terms, in lme4's order and under its names."""

from collections.abc import Mapping
from itertools import pairwise

from pyvarcomp.design import RandomTerm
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
    levels = {grouping: int(each.max()) + 1 for grouping, each in codes.items()}
    parts = list(model.random)
    # Most levels first. When lme4 has to sort at all, it also reverses the terms that tie.
    if any(levels[first.grouping] < levels[second.grouping] for first, second in pairwise(parts)):
        parts = sorted(parts, key=lambda part: levels[part.grouping])[::-1]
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
