"""A mixed-model formula taken apart: its response, its fixed part and its random terms."""

from collections.abc import Iterator
from dataclasses import dataclass

from pyvarcomp.errors import FormulaError, UnsupportedModelError
from pyvarcomp.sources.formula.expressions import (
    DOT,
    Call,
    Constant,
    Expression,
    Name,
    Operation,
    Sum,
    walk,
    without_parentheses,
)
from pyvarcomp.sources.formula.functions import check_call
from pyvarcomp.sources.formula.syntax import parse
from pyvarcomp.sources.formula.terms import Terms, expand

_BARS = ("|", "||")
_STRUCTURES = ("diag", "homdiag", "cs", "homcs", "ar1", "hetar1", "toep", "rr")


@dataclass(frozen=True)
class RandomPart:
    effects: Terms
    factor: str  # lme4's name, such as "cask:batch"
    grouping: tuple[Expression, ...]  # the variables whose combinations are the groups


@dataclass(frozen=True)
class Model:
    formula: str
    response: Expression
    fixed: Terms
    random: tuple[RandomPart, ...]  # as written, with || and / expanded

    @property
    def predictors(self) -> tuple[Expression, ...]:
        slopes = (variable for part in self.random for variable in part.effects.variables)
        return tuple(dict.fromkeys((*self.fixed.variables, *slopes)))

    @property
    def subtracted(self) -> frozenset[Expression]:
        """The predictors that are in no term. They only cost their missing rows."""
        parts = (self.fixed, *(part.effects for part in self.random))
        kept = {variable for part in parts for term in part.terms for variable in term}
        return frozenset(self.predictors) - kept - set(self.fixed.offsets)

    @property
    def groups(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(group for part in self.random for group in part.grouping))

    @property
    def variables(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys((self.response, *self.predictors, *self.groups)))


def parse_model(formula: str) -> Model:
    if not isinstance(formula, str):
        raise FormulaError(
            f"the formula must be text such as 'y ~ x + (1|g)', not a {type(formula).__name__}"
        )
    match parse(formula):
        case Operation("~", (response, right)):
            bars: list[Operation] = []
            fixed = expand(_take_bars(right, bars) or Constant(1.0, "1"))
        case _:
            raise FormulaError(
                f"the formula {formula!r} needs a response and ~, as in y ~ x + (1|g)"
            )
    random = tuple(part for bar in bars for part in _random_parts(bar))
    model = Model(formula, response, fixed, random)
    for variable in model.variables:
        _check_variable(variable)
    if DOT in (response, *model.groups):
        raise FormulaError("'.' can only stand for predictors; name the response and the groups")
    if not model.random:
        raise FormulaError(
            "the model has no random term; add one such as (1|group), or fit it with lm()"
        )
    if (response,) in fixed.terms:
        raise FormulaError(f"the response {response} is also a predictor; remove it from the right")
    return model


def _take_bars(expression: Expression, bars: list[Operation]) -> Expression | None:
    """Move the random terms to `bars`, and return what is left."""
    match without_parentheses(expression):
        case Operation("|" | "||") as bar:
            bars.append(bar)
            return None
        case Operation("+", (operand,)):
            rest = _take_bars(operand, bars)
            return expression if rest is operand else rest
        case Call(function, ((None, inner), *_)) if _is_bar(inner) and function != "I":
            if function == "us":
                return _take_bars(inner, bars)
            if function in _STRUCTURES:
                mend = "; (x || g) gives uncorrelated effects" if function == "diag" else ""
                raise UnsupportedModelError(
                    f"{expression} has the structured covariance {function}(), which is not "
                    f"supported; only unstructured terms such as (x | g) are{mend}"
                )
            if function not in ("factor", "as.factor", "as.numeric", "as.integer", "ifelse"):
                raise FormulaError(f"an operator such as + is missing after {function}")
        case Sum(parts):
            kept: list[tuple[str, Expression]] = []
            for sign, part in parts:
                count = len(bars)
                rest = _take_bars(part, bars)
                if sign == "-" and len(bars) > count:
                    raise FormulaError(f"the random term {part} cannot be subtracted; add it")
                if sign == "-" and not kept:
                    raise FormulaError(
                        f"lme4 would read '- {part}' straight after the random terms as "
                        f"'+ {part}'; write the fixed part first, as in y ~ 0 + (1|g)"
                    )
                if rest is not None:
                    kept.append((sign, rest))
            return Sum(tuple(kept)) if kept else None
    return expression


def _is_bar(expression: Expression) -> bool:
    inner = without_parentheses(expression)
    return isinstance(inner, Operation) and inner.symbol in _BARS


def _random_parts(bar: Operation) -> Iterator[RandomPart]:
    effects = expand(bar.operands[0])
    if effects.offsets:
        raise FormulaError(f"({bar}) holds an offset; move it to the fixed part")
    if not (effects.intercept or effects.terms):
        raise FormulaError(f"({bar}) has no effect in it; write (1 | {bar.operands[1]})")
    blocks = [effects]
    if bar.symbol == "||":
        blocks = [Terms(True, (), ())] if effects.intercept else []
        blocks += [Terms(False, (term,), term) for term in effects.terms]
    for block in blocks:
        groupings = _nested_groupings(bar.operands[1])
        for grouping in groupings:
            if len(groupings) > 1:  # lme4 names nested factors from the inside out
                grouping = grouping[::-1]
            yield RandomPart(block, _factor_name(grouping), grouping)


def _nested_groupings(factor: Expression) -> list[tuple[Expression, ...]]:
    """a/b/c is (a, b, c), (a, b) and (a,)."""
    match without_parentheses(factor):
        case Operation("/", (outer, inner)):
            around = _nested_groupings(outer)
            return [*(around[0] + within for within in _nested_groupings(inner)), *around]
    return [tuple(_grouping(factor))]


def _factor_name(grouping: tuple[Expression, ...]) -> str:
    match grouping:
        case (Name(name),):
            return name
    return ":".join(map(str, grouping))


def _grouping(factor: Expression) -> Iterator[Expression]:
    match without_parentheses(factor):
        case Operation(":", operands):
            for operand in operands:
                yield from _grouping(operand)
        case Name() | Call() as variable:
            yield variable
        case _:
            raise FormulaError(
                f"{factor} is not a grouping factor; after | write a column, a:b or a/b, "
                "and give crossed factors a term each, as in (1|a) + (1|b)"
            )


def _check_variable(variable: Expression) -> None:
    if _is_bar(variable):
        raise FormulaError(
            f"({variable}) is inside another term; each random term has its own parentheses "
            "and is joined to the rest with +"
        )
    for node in walk(variable):
        if isinstance(node, Call):
            check_call(node)
        elif node == DOT and node is not variable:
            raise FormulaError(f"'.' stands for terms, so it cannot be inside {variable}")
        elif isinstance(node, Operation) and node.symbol in ("~", "||"):
            raise FormulaError(f"unexpected {node.symbol} in {variable}; remove it")
