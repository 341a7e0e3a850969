"""R's `.` for all other columns, written out so that the formula no longer depends on the table."""

from collections.abc import Sequence

from pyvarcomp.errors import FormulaError
from pyvarcomp.sources.formula.expressions import DOT, Name, walk
from pyvarcomp.sources.formula.model import Model
from pyvarcomp.sources.formula.syntax import replace_dot


def spell_out_dot(model: Model, columns: Sequence[str]) -> str:
    """As in R, `.` is every column that the response does not use, groups and weights too.

    >>> from pyvarcomp.sources.formula.model import parse_model
    >>> spell_out_dot(parse_model("log(y) ~ . - g + (1|g)"), ["g", "y", "my x"])
    'log(y) ~ (g + `my x`) - g + (1|g)'
    """
    if DOT not in model.variables:
        return model.formula
    taken = {DOT, Name(""), *walk(model.response)}
    others = [Name(name) for name in dict.fromkeys(columns) if Name(name) not in taken]
    if not others:
        raise FormulaError("the table has no column but the response for '.' to stand for")
    for column in others:
        if "`" in column.name or "\\" in column.name:
            raise FormulaError(f"'.' cannot stand for the column {column.name!r}; rename it")
    return replace_dot(model.formula, f"({' + '.join(map(str, others))})")


def dot_notes(written: Model, spelled: Model, weights: object) -> tuple[str, ...]:
    """R says nothing when `.` takes in a column that has another job, and it is seldom meant."""
    if DOT not in written.variables:
        return ()
    brought = [term[0] for term in spelled.fixed.terms if term not in written.fixed.terms]
    jobs = dict.fromkeys(spelled.groups, "grouping factor")
    if isinstance(weights, str):
        jobs[Name(weights)] = "weights column"
    return tuple(
        f"As in R, '.' makes the {job} {column} a fixed effect too; '. - {column}' leaves it out."
        for column, job in jobs.items()
        if column in brought
    )
