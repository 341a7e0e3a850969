"""The tree of an R expression, and the text that R prints for it, which names model columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pyvarcomp.sources.tables.names import is_syntactic


@dataclass(frozen=True)
class Name:
    name: str

    def __str__(self) -> str:
        return self.name if is_syntactic(self.name) else f"`{self.name}`"


@dataclass(frozen=True)
class Constant:
    value: float | bool | str
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Sum:
    """`a + b - c`. It is flat so that a formula of many terms needs no deep recursion."""

    parts: tuple[tuple[str, "Expression"], ...]  # each with its sign; the first has "+"

    def __str__(self) -> str:
        return " ".join(f"{sign} {part}" for sign, part in self.parts).removeprefix("+ ")


@dataclass(frozen=True)
class Operation:
    """Any other operator, with one operand or two. Parentheses are the operator "("."""

    symbol: str
    operands: tuple["Expression", ...]

    def __str__(self) -> str:
        if self.symbol == "(":
            return f"({self.operands[0]})"
        if len(self.operands) == 1:
            return f"{self.symbol}{self.operands[0]}"
        gap = "" if self.symbol in ("^", ":", "/", "%%", "%/%") else " "
        return f"{self.operands[0]}{gap}{self.symbol}{gap}{self.operands[1]}"


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[tuple[str | None, "Expression"], ...]  # each with its keyword, if any
    package: str = ""  # such as "splines::", which R keeps in the names of columns

    def __str__(self) -> str:
        listed = (f"{key} = {value}" if key else str(value) for key, value in self.arguments)
        return f"{self.package}{self.function}({', '.join(listed)})"


Expression = Name | Constant | Sum | Operation | Call

DOT = Name(".")  # all other columns


def children(expression: Expression) -> tuple[Expression, ...]:
    match expression:
        case Sum(parts):
            return tuple(part for _, part in parts)
        case Operation(_, operands):
            return operands
        case Call(_, arguments):
            return tuple(argument for _, argument in arguments)
    return ()


def walk(expression: Expression) -> Iterator[Expression]:
    yield expression
    for child in children(expression):
        yield from walk(child)


def without_parentheses(expression: Expression) -> Expression:
    while isinstance(expression, Operation) and expression.symbol == "(":
        expression = expression.operands[0]
    return expression


def number_text(value: float) -> str:
    """A double as R prints it: 15 digits, in the shorter of fixed and scientific notation.

    >>> [number_text(value) for value in (2020.0, 0.1 + 0.2, 100000.0, 0.0001)]
    ['2020', '0.3', '1e+05', '1e-04']
    """
    if abs(value) == float("inf"):
        return "Inf" if value > 0 else "-Inf"
    if value.is_integer() and abs(value) <= 2**53 and (value % 1000 or value == 0):
        return str(int(value))  # also keeps identifiers of 16 digits apart
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    digits = len(re.sub(r"\D", "", mantissa))
    fixed = f"{value:.{max(digits - 1 - int(exponent), 0)}f}"
    return min(fixed, f"{mantissa}e{exponent}", key=len)
