"""The formula, and the names of the columns and terms, must describe one model."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

from pyvarcomp.verifier.claims import require
from pyvarcomp.verifier.formula import Effects, Product, UnreadableError, plain, read_formula
from pyvarcomp.verifier.problem import INTERCEPT, Problem


def check_names(problem: Problem) -> list[str]:
    """Only a table can show that they are the true ones, so they stay listed as unchecked."""
    model, text = problem.model, problem.model["formula"]
    _check_term_names(model["terms"])
    # statsmodels' fits spell out their columns, whose names may be any text.
    spelled = random_part([(term["columns"], term["factor"]) for term in model["terms"]])
    terms = [] if text.endswith(spelled) else model["terms"]
    text = text.removesuffix(spelled)
    if terms or text.partition(" ~ ")[2] != as_sum(model["fixed_names"]):
        try:
            formula = read_formula(text)
        except UnreadableError:
            return ["The formula's notation is not known, so it was not compared with the columns."]
        dropped = " ".join(n.partition(": ")[2] for n in model["notes"] if "collinear" in n)
        conflict = _conflict(formula.fixed, model["fixed_names"], dropped)
        require(conflict is None, f"the formula is not the model that was proved: {conflict}")
        suitable = [
            [
                n
                for n, term in enumerate(terms)
                if words(term["factor"]) == words(":".join(bar.grouping))
                and _conflict(bar.effects, term["columns"]) is None
            ]
            for bar in formula.bars
        ]
        require(
            len(suitable) == len(terms) and not _unmatched(suitable),
            "the formula is not the model that was proved: its random terms are others",
        )
    return ["The formula agrees with the names of the columns and terms."]


def words(factor: str) -> list[str]:
    """Releases of lme4 spell one factor in different ways.

    >>> {tuple(words(name)) for name in ("c:b:a", "c:(b:a)", "b:c:a", "c..b.a.")}
    {('a', 'b', 'c')}
    """
    return sorted(re.findall(r"\w+", plain(factor)))


def random_part(terms: Sequence[tuple[Sequence[str], str]]) -> str:
    return "".join(f" + ({as_sum(columns)} | {factor})" for columns, factor in terms)


def as_sum(columns: Sequence[str]) -> str:
    others = [name for name in columns if name != INTERCEPT]
    return " + ".join(["1" if INTERCEPT in columns else "0", *others])


def _check_term_names(terms: list[dict[str, Any]]) -> None:
    """A name is free in statsmodels, but two terms cannot have each other's."""
    factors = {term["name"]: term["factor"] for term in terms}
    for name, factor in factors.items():
        require(
            name == factor or factors.get(factor) != name,
            f"the term {name!r} has the grouping factor {factor!r}, and the reverse",
        )


def _conflict(effects: Effects, names: Sequence[str], dropped: str = "") -> str | None:
    """Why these cannot be the columns of these effects. `dropped` names the collinear ones."""
    terms = list(dict.fromkeys(frozenset(map(plain, term)) for term in effects.terms))
    columns = [plain(name) for name in names if name != INTERCEPT]
    holders = [[n for n, name in enumerate(columns) if _is_column_of(t, name)] for t in terms]
    if strays := set(range(len(columns))).difference(*holders):
        return f"it has no term for the column {columns[min(strays)]!r}"
    is_cut_short, dropped = re.search(r" and \d+ more\b", dropped), plain(dropped)
    needed = [
        (term, held)
        for term, held in zip(terms, holders, strict=True)
        if not is_cut_short and not all(variable in dropped for variable in term)
    ]
    absent = [":".join(sorted(needed[n][0])) for n in _unmatched([held for _, held in needed])]
    # statsmodels' column of ones is called the intercept, whatever the formula called it.
    surplus = names.count(INTERCEPT) - effects.intercept
    if len(absent) > max(surplus, 0):
        return f"it has the term {absent[-1]!r}, which has no column"
    if len(absent) != surplus:
        return "one of them has an intercept, and the other has none"
    return None if _is_in_order(terms, columns) else "its columns come in another order"


@lru_cache(2**16)
def _is_column_of(term: Product, name: str) -> bool:
    """A column's name joins a term's variables by colons, each followed by a level or a number."""
    if not name.startswith(tuple(term)):
        return False
    for variable in term:
        if name.startswith(variable):
            rest, others = name[len(variable) :], term - {variable}
            tails = (rest[colon.end() :] for colon in re.finditer(":", rest))
            if any(_is_column_of(others, t) for t in tails) if others else _is_level(rest):
                return True
    return False


def _is_level(text: str) -> bool:
    return not re.match(r":[^\W\d]", text)


def _is_in_order(terms: list[Product], columns: list[str]) -> bool:
    """Covariates keep the formula's order, but patsy gathers those that a factor multiplies."""
    is_patsy = any("[" in name for name in columns)
    moved = set().union(*(term for term in terms if is_patsy and len(term) > 1))
    alone = [variable for term in terms if len(term) == 1 for variable in term - moved]
    places = [columns.index(variable) for variable in alone if columns.count(variable) == 1]
    return all(a < b for a, b in pairwise(places))


def _unmatched(choices: list[list[int]]) -> list[int]:
    """Those left without a choice of their own, in a largest matching."""
    owners: dict[int, int] = {}

    def assign(seeker: int, tried: set[int]) -> bool:
        for choice in sorted(choices[seeker], key=owners.__contains__):
            if choice not in tried:
                tried.add(choice)
                if choice not in owners or assign(owners[choice], tried):
                    owners[choice] = seeker
                    return True
        return False

    return [seeker for seeker in range(len(choices)) if not assign(seeker, set())]
