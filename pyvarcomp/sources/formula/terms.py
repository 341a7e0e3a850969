"""R's algebra of terms: `a*b - 1` becomes the terms a, b and a:b, without an intercept."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

from pyvarcomp.errors import FormulaError
from pyvarcomp.sources.formula.expressions import Call, Constant, Expression, Operation, Sum

MAX_TERMS = 5_000

Term = tuple[Expression, ...]  # the variables that are multiplied
_Product = frozenset[Expression]


@dataclass(frozen=True)
class Terms:
    intercept: bool
    terms: tuple[Term, ...]  # main effects first, then pairs, and so on
    variables: tuple[Expression, ...]  # with subtracted ones, whose missing rows R also drops
    offsets: tuple[Expression, ...] = ()


def expand(expression: Expression) -> Terms:
    expansion = _Expansion()
    products = expansion.products(expression, negated=False)
    position = {variable: index for index, variable in enumerate(expansion.variables)}
    offsets = tuple(v for v in position if isinstance(v, Call) and v.function == "offset")
    for offset in offsets:
        if [product for product in products if offset in product] != [{offset}]:
            raise FormulaError(f"{offset} can only be added, as a term of its own")
    terms = (
        tuple(sorted(product, key=position.__getitem__))
        for product in sorted(products, key=len)
        if product.isdisjoint(offsets)
    )
    return Terms(expansion.intercept, tuple(terms), tuple(position), offsets)


class _Expansion:
    """One pass from left to right, in which the last 0 or 1 decides the intercept."""

    def __init__(self) -> None:
        self.intercept = True
        self.variables: dict[Expression, None] = {}

    def products(self, expression: Expression, negated: bool) -> list[_Product]:
        match expression:
            case Constant(value) if value in (0, 1):
                self.intercept = bool(value) != negated
                return []
            case Constant(value):
                mend = (
                    "column names take backticks, not quotes"
                    if isinstance(value, str)
                    else "put arithmetic inside I(), as in I(2 * x)"
                )
                raise FormulaError(f"{expression} is not a term; {mend}")
            case Sum(parts):
                return self._sum(parts, negated)
            case Operation("(" | "+", (operand,)):
                return self.products(operand, negated)
            case Operation("-", (operand,)):
                return self._sum([("-", operand)], negated)
            case Operation("^", (base, exponent)):
                return _power(self.products(base, negated), exponent)
            case Operation(":" | "*" | "/" | "%in%" as symbol, (left, right)):
                first, second = self.products(left, negated), self.products(right, negated)
                if not (first and second):
                    raise FormulaError(
                        f"{expression} crosses a term with a constant; put arithmetic inside I()"
                    )
                return _combine(symbol, first, second)
        self.variables[expression] = None
        return [frozenset([expression])]

    def _sum(self, parts: Iterable[tuple[str, Expression]], negated: bool) -> list[_Product]:
        kept: list[_Product] = []
        for sign, part in parts:
            products = self.products(part, negated != (sign == "-"))
            if sign == "+":
                kept = _distinct(kept + products)
            else:
                removed = set(products)
                kept = [product for product in kept if product not in removed]
        return kept


def _combine(symbol: str, left: list[_Product], right: list[_Product]) -> list[_Product]:
    if symbol == "/":
        return _distinct(left + _combine("%in%", right, left))
    if symbol == "%in%":
        right = [reduce(frozenset.union, right)]
    crossed = _distinct(first | second for first in left for second in right)
    return _distinct(left + right + crossed) if symbol == "*" else crossed


def _power(base: list[_Product], exponent: Expression) -> list[_Product]:
    match exponent:
        case Constant(float(order)) if order >= 1 and order.is_integer():
            products = base
            for _ in range(min(int(order), len(base)) - 1):
                products = _combine(":", base, products)
            return products
    raise FormulaError(
        f"^{exponent} is not an order of interaction; for a power write I(x^{exponent})"
    )


def _distinct(products: Iterable[_Product]) -> list[_Product]:
    seen: dict[_Product, None] = {}
    for product in products:
        seen[product] = None
        if len(seen) > MAX_TERMS:
            raise FormulaError(f"the formula expands to more than {MAX_TERMS:,} terms; simplify it")
    return list(seen)
