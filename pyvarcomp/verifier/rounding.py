"""The columns that were moved within their rounding: do the stated dependences hold exactly?"""

from typing import Any

from flint import fmpq

from pyvarcomp.verifier.claims import double, exact, require, well_formed, whole
from pyvarcomp.verifier.problem import Problem

_KINDS = ("decimals", "copy", "levels", "combination")
_MAX_CHANGE = 2.0**-19

_Vector = dict[int, fmpq]  # by column of [X y], or by level × width + column of a term


def check_rounding(problem: Problem) -> list[str]:
    """How far a column was moved is the file's own word: only the data can confirm that."""
    mends = problem.model.get("rounding", [])
    for mend in mends:
        well_formed(isinstance(mend["column"], str) and mend["kind"] in _KINDS, "rounding")
        name, change = mend["column"], double(mend["change"])
        require(0 <= change <= _MAX_CHANGE, f"the column {name!r} was moved by more than rounding")
        require(
            any(name in note for note in problem.model["notes"]) or _is_abridged(problem),
            f"no note says that the column {name!r} was moved",
        )
        if mend["relation"]:
            require(
                _vanishes(problem, _vectors(problem, mend["relation"])),
                f"the dependence that is stated for the column {name!r} does not hold",
            )
    if problem.statistics["kind"] == "two-way":
        return []  # its sums of squares can refute a dependence, but cannot confirm one
    problem.fields.checked("term", "column", "coefficients", under="model.rounding[].relation[]")
    stated = sum(bool(mend["relation"]) for mend in mends)
    return [f"Each dependence that was made exact holds exactly ({stated} stated)."] * (stated > 0)


def _is_abridged(problem: Problem) -> bool:
    return any("rounding" in note and " more " in note for note in problem.model["notes"])


def _vectors(problem: Problem, relation: list[dict[str, Any]]) -> dict[int | None, _Vector]:
    vectors: dict[int | None, _Vector] = {}
    for part in relation:
        term, width, levels = part["term"], problem.fixed + 1, 1
        if term is not None:
            whole(term, 0, len(problem.widths) - 1, "a term")
            width, levels = problem.widths[term], problem.levels[term]
        column = whole(part["column"], 0, width - 1, "a column")
        coefficients = list(map(exact, part["coefficients"]))
        well_formed(len(coefficients) in (1, levels), "the coefficients of a dependence")
        vector = vectors.setdefault(term, {})
        for level, value in enumerate(coefficients * (levels // len(coefficients))):
            vector[level * width + column] = vector.get(level * width + column, 0) + value
    require(any(any(v.values()) for v in vectors.values()), "a stated dependence is empty")
    return vectors


def _vanishes(problem: Problem, vectors: dict[int | None, _Vector]) -> bool:
    """A combination v of the columns is 0 in every row if v′Gv = 0, for their Gram matrix G."""
    if problem.statistics["kind"] == "two-way":
        return _has_no_other_squares(problem, vectors)
    data = vectors.get(None, {})
    total = sum((x * problem.data[i, j] * y for i, x in data.items() for j, y in data.items()), 0)
    for term, sums in enumerate(problem.groups):
        for i, x in vectors.get(term, {}).items():
            total += 2 * x * sum(sums[i, j] * y for j, y in data.items())
    for (a, b), (levels, products) in problem.overlaps.items():
        if a not in vectors or b not in vectors:
            continue
        left, right = problem.widths[a], problem.widths[b]
        for row, (first, second) in enumerate(levels):
            for entry in range(left * right):
                i, j = divmod(entry, right)
                weight = vectors[a].get(first * left + i, 0) * vectors[b].get(second * right + j, 0)
                total += (1 + (a != b)) * weight * products[row, entry]
    return bool(total == 0)


def _has_no_other_squares(problem: Problem, vectors: dict[int | None, _Vector]) -> bool:
    """A two-way table keeps no sums by level. If some terms span y, the other strata are empty."""
    if not vectors.get(None, {}).get(1):
        return True
    a, b, *cells = (term in vectors for term in problem.statistics["roles"])
    is_free = {"sse": False, "ssab": any(cells), "ssa": a or any(cells), "ssb": b or any(cells)}
    return all(free or exact(problem.statistics[name]) == 0 for name, free in is_free.items())
