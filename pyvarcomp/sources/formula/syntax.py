"""Text to expression tree: formulaic's parser, given R's tokens and R's table of operators.

formulaic's own tokenizer leaves each function call as Python source, to be evaluated. Here a
call is an operator like any other, so its arguments are parsed as R and nothing is executed.
"""

import json
import re
from collections.abc import Iterator

from formulaic.errors import FormulaSyntaxError
from formulaic.parser.algos import tokens_to_ast
from formulaic.parser.types import ASTNode, Operator, OperatorResolver, Token

from pyvarcomp.errors import FormulaError
from pyvarcomp.sources.formula.expressions import (
    Call,
    Constant,
    Expression,
    Name,
    Operation,
    Sum,
    number_text,
)

MAX_LENGTH = 100_000
MAX_DEPTH = 100

_TOKEN = re.compile(
    r"""(?P<space>\s+|\#[^\n]*)
      | (?P<value>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?
                 |"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|(?:TRUE|FALSE|NA|Inf)(?![\w.]))
      | (?P<name>`[^`]+`|(?:(?:base|stats|lme4|splines)::)?[\w.]+)
      | (?P<context>[()])
      | (?P<operator>%in%|%%|%/%|\*\*|\|\||[<>=!]=|[-+*/^:~|&<>=!,])""",
    re.VERBOSE,
)

# Loosest first. A "prefix" sign after ^ binds as ^ does: x^-1*2 is (x^-1)*2.
_PRECEDENCE = (
    (",",),
    ("=",),
    ("~", "prefix ~"),
    ("|", "||"),
    ("&",),
    ("prefix !",),
    ("==", "!=", "<", "<=", ">", ">="),
    ("+", "-"),
    ("*", "/"),
    ("%in%", "%%", "%/%"),
    (":",),
    ("prefix +", "prefix -"),
    ("^", "exponent +", "exponent -"),
    ("call",),
    ("prefix (",),
)


class _ROperators(OperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        return [
            Operator(
                symbol,
                arity=1 if " " in symbol else 2,
                precedence=precedence,
                associativity="right" if " " in symbol or symbol == "^" else "left",
                fixity="prefix" if " " in symbol else "infix",
            )
            for precedence, symbols in enumerate(_PRECEDENCE)
            for symbol in symbols
        ]


def parse(text: str) -> Expression:
    """
    >>> print(parse("y~I(x**2/1e5)+log(`a b`,base=2)-1"))
    y ~ I(x^2/1e+05) + log(`a b`, base = 2) - 1
    """
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    try:
        return _expression(tokens_to_ast(list(_tokens(text)), _ROperators()), depth=0)
    except FormulaSyntaxError as error:
        raise FormulaError(
            f"cannot parse the formula {text!r}; put parentheses around each negation with !"
        ) from error


def replace_dot(text: str, replacement: str) -> str:
    """Only where `.` is a name: not inside another name, a number, a string or a comment."""
    return _TOKEN.sub(lambda found: replacement if found[0] in (".", "`.`") else found[0], text)


def _tokens(text: str) -> Iterator[Token]:
    """Tokens in which operands and operators are known to alternate."""
    position = open_parentheses = 0
    previous = ""
    after_operand = False

    def token(symbol: str, kind: str) -> Token:
        return Token(symbol, kind=kind, source=text, source_start=position)

    def refusal(problem: str) -> FormulaError:
        return FormulaError(f"cannot parse the formula {text!r}: {problem}")

    while position < len(text):
        found = _TOKEN.match(text, position)
        if found is None:
            raise refusal(_stray_character(text[position], position))
        symbol, kind = found.group().replace("**", "^"), str(found.lastgroup)
        if kind in ("name", "value"):
            symbol = found.group()
            if after_operand:
                raise refusal(
                    f"an operator such as + is missing between {previous} and {symbol}; "
                    "a column name with spaces goes in backticks"
                )
            yield token(symbol, kind)
        elif symbol == "(":
            # formulaic drops parentheses, and R keeps them in names, so they get an operator.
            yield token("call" if after_operand else "prefix (", "operator")
            yield token(symbol, kind)
            open_parentheses += 1
        elif symbol == ")" and after_operand and open_parentheses:
            yield token(symbol, kind)
            open_parentheses -= 1
        elif kind == "operator" and after_operand and symbol != "!":
            yield token(symbol, kind)
        elif symbol in ("+", "-", "!", "~") and not after_operand:
            is_exponent = previous == "^" and symbol in "+-"
            yield token(f"{'exponent' if is_exponent else 'prefix'} {symbol}", kind)
        elif kind != "space":
            raise refusal(f"unexpected {symbol!r} at character {position + 1}")
        if kind != "space":
            previous, after_operand = symbol, kind in ("name", "value") or symbol == ")"
        position = found.end()
    if not after_operand:
        raise refusal(f"a term is missing after {previous!r}" if previous else "it is empty")
    if open_parentheses:
        raise refusal("a closing parenthesis is missing")


def _stray_character(character: str, position: int) -> str:
    if character in "`'\"":
        return f"the quote {character} at character {position + 1} is not closed"
    if character in "$[":
        return f"{character} is not supported; name each column on its own, as x and not data$x"
    return (
        f"unexpected {character!r} at character {position + 1}; "
        "a column name with such a character goes in backticks"
    )


def _expression(node: ASTNode | Token, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise FormulaError(f"the formula is nested more than {MAX_DEPTH} deep; simplify it")
    if isinstance(node, Token):
        if node.kind is Token.Kind.VALUE:
            return _constant(node.token)
        return Name(re.sub(r"^\w+::", "", node.token).strip("`"))
    symbol = node.operator.symbol
    if symbol in ("+", "-"):
        return Sum(tuple((sign, _expression(part, depth + 1)) for sign, part in _chain(node, "+-")))
    if symbol == "call":
        function = _expression(node.args[0], depth + 1)
        if not isinstance(function, Name):
            raise FormulaError(f"an operator such as + is missing after {function} in the formula")
        arguments = (_argument(part, depth + 1) for _, part in _chain(node.args[1], ","))
        package = re.match(r"(splines::|lme4::)?", getattr(node.args[0], "token", ""))
        return Call(function.name, tuple(arguments), package[0] if package else "")
    if symbol in (",", "="):
        mend = "join terms with +" if symbol == "," else "write ~ after the response, == to compare"
        raise FormulaError(f"the formula has {symbol!r} outside a function's arguments; {mend}")
    return Operation(symbol.split()[-1], tuple(_expression(part, depth + 1) for part in node.args))


def _chain(node: ASTNode | Token, symbols: str) -> list[tuple[str, ASTNode | Token]]:
    """The operands of ((a + b) - c), each with the operator before it."""
    links = []
    while isinstance(node, ASTNode) and node.operator.symbol in symbols:
        links.append((node.operator.symbol, node.args[1]))
        node = node.args[0]
    return [(symbols[0], node), *reversed(links)]


def _argument(node: ASTNode | Token, depth: int) -> tuple[str | None, Expression]:
    if isinstance(node, ASTNode) and node.operator.symbol == "=":
        return str(_expression(node.args[0], depth)), _expression(node.args[1], depth)
    return None, _expression(node, depth)


def _constant(text: str) -> Constant:
    if text[0] in "'\"":
        value = re.sub(r"\\(.)", r"\1", text[1:-1])
        return Constant(value, json.dumps(value, ensure_ascii=False))
    if text in ("TRUE", "FALSE"):
        return Constant(text == "TRUE", text)
    if text == "NA":
        return Constant(float("nan"), text)
    if text.endswith("L"):
        return Constant(float(text[:-1]), f"{float(text[:-1]):.15g}")
    return Constant(float(text), number_text(float(text)))
