"""The formulas in lme4's notation that a statsmodels fit can stand for.

statsmodels is often given its groups as an array, so that a certificate cannot name their column.
Format 1 also names a variance component in place of its columns.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, islice, product
from typing import NamedTuple

import pandas as pd

from pyvarcomp.exact.statistics import Model, Term
from pyvarcomp.sources.formula import used_columns
from pyvarcomp.sources.formula.expressions import Name
from pyvarcomp.sources.formula.frames import Frame
from pyvarcomp.verifier.formula import split
from pyvarcomp.verifier.names import as_sum, random_part
from pyvarcomp.verifier.problem import INTERCEPT
from pyvarcomp.verifier.rebuilding.notation import from_patsy, term_from_patsy

MAX_GUESSES, MAX_COLUMNS_PAIRED = 64, 40


class Translation(NamedTuple):
    formula: str
    terms: list[tuple[str, tuple[str, ...]]]  # each term's factor and columns
    is_guess: bool


def translations(model: Model, frame: Frame, names_components: bool) -> Iterator[Translation]:
    """First as stated, then with each choice of columns that gives the right numbers of groups."""
    fixed = _fixed_part(model, frame)

    def translation(bars: list[tuple[str, tuple[str, ...]]], is_guess: bool) -> Translation:
        written = (f" + ({_effects(columns, frame)} | {factor})" for factor, columns in bars)
        return Translation(fixed + "".join(written), bars, is_guess)

    stated = [(_grouping(term, frame), term.columns) for term in model.terms]
    may_be_misnamed = names_components and (len(stated) > 1 or INTERCEPT not in stated[0][1])
    yield translation(stated, may_be_misnamed)
    search = _Search(frame, used_columns(f"{fixed} + (1 | `(group)`)"))
    choices = [search.choices(term, names_components) for term in model.terms]
    for bars in islice(product(*choices), MAX_GUESSES):
        if list(bars) != stated:
            yield translation(list(bars), True)


def _fixed_part(model: Model, frame: Frame) -> str:
    bars = random_part([(term.columns, term.factor) for term in model.terms])
    text = model.formula.removesuffix(bars)
    response, _, right = text.partition(" ~ ")
    if right == as_sum(model.fixed_names):  # there was no formula, only columns
        return f"{_variable(response, frame)} ~ {_effects(model.fixed_names, frame)}"
    return from_patsy(text)


def _effects(columns: tuple[str, ...], frame: Frame) -> str:
    terms = (name if name == INTERCEPT else _variable(name, frame) for name in columns)
    return as_sum(list(dict.fromkeys(terms)))


def _variable(name: str, frame: Frame) -> str:
    return str(Name(name)) if name in frame.names else term_from_patsy(name)


def _grouping(term: Term, frame: Frame) -> str:
    return ":".join(str(Name(name)) for name in _grouping_columns(term, frame))


def _grouping_columns(term: Term, frame: Frame) -> list[str]:
    if (whole := term.factor.removesuffix(".group")) in frame.names:
        return [whole]
    return [name.strip("`") for _, name in split(term.factor, ":")]


class _Search:
    def __init__(self, frame: Frame, used: frozenset[str]) -> None:
        self.frame, self.count = frame, cache(self._count)
        names = [name for name in frame.names if frame.names.count(name) == 1 and "`" not in name]
        table = pd.DataFrame({name: frame.column(name).reset_index(drop=True) for name in names})
        self.table = table.dropna(subset=[name for name in names if name in used])

    def choices(self, term: Term, names_components: bool) -> list[tuple[str, tuple[str, ...]]]:
        named = _grouping_columns(term, self.frame)
        known = {name for name in named if name in self.frame.names}
        if not names_components and (len(known) == len(named) or "Group" not in named):
            return [(_grouping(term, self.frame), term.columns)]
        slopes = [term.columns]
        if names_components and term.columns == (term.name,):
            known, numeric = set(), self.table.select_dtypes("number").columns
            slopes = [(name,) for name in sorted(numeric, key=term.name.__ne__)]
        coarse = [name for name in self.table if 1 < self.count((name,)) <= term.levels]
        coarse.sort(key=lambda name: name not in known)
        pairs = (
            pair
            for pair in combinations(coarse[:MAX_COLUMNS_PAIRED], 2)
            if all(known == {name} or self.count((name,)) < term.levels for name in pair)
        )
        groupings = [
            ":".join(str(Name(name)) for name in names)
            for names in (*((name,) for name in coarse), *pairs)
            if known <= set(names) and self.count(names) == term.levels
        ]
        return [(grouping, columns) for columns in slopes for grouping in groupings]

    def _count(self, names: tuple[str, ...]) -> int:
        try:
            return len(self.table[list(names)].dropna().drop_duplicates())
        except TypeError:  # lists and dictionaries are no labels
            return 0
