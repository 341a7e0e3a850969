"""What a formula does with each column, which decides how the column is read."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum, auto

from pyvarcomp.sources.formula.expressions import (
    Call,
    Constant,
    Expression,
    Name,
    Operation,
    children,
)
from pyvarcomp.sources.formula.model import Model, parse_model

_LABELLING = ("factor", "as.factor", "ordered", "as.ordered", "relevel", "interaction")
_CONVERTING = ("as.numeric", "as.double", "as.integer")


class Role(Enum):
    GROUP = auto()  # after a bar
    LABEL = auto()  # inside factor(), compared with text, or subtracted
    CONVERTED = auto()  # inside as.numeric()
    TERM = auto()  # a predictor as it stands, so its type decides
    NUMBER = auto()  # the response, the weights, or part of a calculation


LABEL_ROLES = frozenset({Role.GROUP, Role.LABEL})


def used_columns(formula: str) -> frozenset[str]:
    """Every name that may be a column, and "." if the formula has it for all the others.

    T, F and pi are constants where the table lacks them.
    """
    return frozenset(column_roles(parse_model(formula)))


def label_columns(formula: str) -> frozenset[str]:
    """The grouping factors, and the columns that are used only as labels.

    >>> sorted(label_columns("y ~ x + factor(x) + factor(year) + site + (1|site)"))
    ['site', 'year']
    """
    roles = column_roles(parse_model(formula))
    return frozenset(
        name for name, uses in roles.items() if Role.GROUP in uses or uses <= LABEL_ROLES
    )


def column_roles(model: Model) -> dict[str, set[Role]]:
    """The roles of each name, in the order in which the names are met."""
    roles: dict[str, set[Role]] = defaultdict(set)
    subtracted = model.subtracted
    for variables, role in (
        ((model.response,), Role.NUMBER),
        (model.predictors, Role.TERM),
        (model.groups, Role.GROUP),
    ):
        for variable in variables:
            for name, use in _uses(
                variable, Role.LABEL if role is Role.TERM and variable in subtracted else role
            ):
                roles[name].add(use)
    return dict(roles)


def _uses(expression: Expression, role: Role) -> Iterator[tuple[str, Role]]:
    match expression:
        case Name(name):
            yield name, role
            return
        case Operation("(") | Call("I"):
            pass
        case Call(function) if function in (*_LABELLING, "as.character", "dummy"):
            role = role if role is Role.GROUP else Role.LABEL
        case Call(function) if function in _CONVERTING:
            role = Role.CONVERTED
        case Operation("==" | "!=" | "%in%", operands) if any(map(_is_text, operands)):
            role = Role.LABEL
        case _:
            role = Role.NUMBER
    for child in children(expression):
        yield from _uses(child, role)


def _is_text(expression: Expression) -> bool:
    if isinstance(expression, Call) and expression.function == "c":
        return any(map(_is_text, children(expression)))
    return isinstance(expression, Constant) and isinstance(expression.value, str)
