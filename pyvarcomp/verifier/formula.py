"""The terms that a formula asks for, in R's notation or in patsy's. Variables stay opaque text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_LENGTH, MAX_TERMS, MAX_ORDER = 100_000, 5_000, 12

Product = frozenset[str]

_TOKEN = re.compile(
    r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|#[^\n]*|%[^%\s]*%|\*\*|:::?|\|\||[\w.]+|\s+|.""",
    re.DOTALL,
)
_STRUCTURE = re.compile(
    r"(?:lme4::)?(us|diag|homdiag|cs|homcs|ar1|hetar1|toep)\s*(\(.*)", re.DOTALL
)
_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)(e[-+]?\d+)?L?", re.IGNORECASE)


class UnreadableError(Exception):
    """The notation is not known here, so nothing is said of the formula."""


class Effects(NamedTuple):
    intercept: bool
    terms: list[Product]  # as written


class Bar(NamedTuple):
    effects: Effects
    grouping: list[str]


class Formula(NamedTuple):
    fixed: Effects
    bars: list[Bar]  # with || and / expanded


def read_formula(text: str) -> Formula:
    """
    >>> formula = read_formula("y ~ a*log(x + 1) - a + (x || g/h)")
    >>> [sorted(term) for term in formula.fixed.terms], len(formula.bars)
    ([['log(x + 1)'], ['a', 'log(x + 1)']], 4)
    """
    if len(text) > MAX_LENGTH or len(sides := split(text, "~")) != 2:
        raise UnreadableError
    (_, response), (_, right) = sides
    bars: list[str] = []
    try:
        intercept, terms = _effects(_without_bars(right, bars) or "1")
        expanded = [bar for written in bars for bar in _expanded(written)]
    except RecursionError:
        raise UnreadableError from None
    terms = [term for term in terms if set(map(plain, term)) != {plain(response)}]
    return Formula(Effects(intercept, terms), expanded)


def plain(text: str) -> str:
    """One spelling for a variable as it was typed and as R prints it.

    >>> plain("stats::poly( x**2, 1e5L )") == plain("poly(x^2, 100000)")
    True
    """
    text = re.sub(r"[\s`\"'\\]|\b(base|stats|lme4)::", "", text).replace("**", "^")
    head = re.split(r"[(\[]", text, maxsplit=1)[0]
    return head + _NUMBER.sub(lambda m: f"{float(m[0].rstrip('Ll')):.15g}", text[len(head) :])


def split(text: str, *symbols: str) -> list[tuple[str, str]]:
    """The operands outside all brackets and quotes, each with the symbol before it."""
    parts, depth = [["", ""]], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if depth == 0 and token in symbols:
            parts.append([token, ""])
        elif depth < 0:
            raise UnreadableError
        elif not token.startswith("#"):
            parts[-1][1] += token
    if depth:
        raise UnreadableError
    return [(symbol, operand.strip()) for symbol, operand in parts]


def _inside(text: str) -> str | None:
    """What one pair of parentheses around all of `text` holds."""
    if text.startswith("(") and text.endswith(")"):
        try:
            return split(text[1:-1])[0][1]
        except UnreadableError:
            pass
    return None


def _without_bars(text: str, bars: list[str]) -> str:
    if len(split(text, "|", "||")) > 1:
        bars.append(text)
        return ""
    kept, count = "", len(bars)
    for sign, part in split(text, "+", "-"):
        if sign == "-" and not kept and len(bars) > count:
            raise UnreadableError  # releases of lme4 read this in different ways
        call = _STRUCTURE.fullmatch(part)
        inner = _inside(call[2] if call else part)
        if call and inner and len(sides := split(split(inner, ",")[0][1], "|")) == 2:
            bars.append(f"{sides[0][1]} {'||' if call[1] == 'diag' else '|'} {sides[1][1]}")
            continue
        if inner is not None and not call:
            part = (rest := _without_bars(inner, bars)) and f"({rest})"
        if part:
            kept += f" {sign if kept or sign == '-' else ''} {part}"
    return kept.strip()


def _expanded(bar: str) -> Iterator[Bar]:
    if len(sides := split(bar, "|", "||")) != 2:
        raise UnreadableError
    (_, left), (symbol, right) = sides
    blocks = [effects := _effects(left)]
    if symbol == "||":
        blocks = [Effects(True, [])] * effects.intercept
        blocks += [Effects(False, [term]) for term in effects.terms]
    groupings = _effects(right).terms
    if len(groupings) > 1 and len(split(right, "+", "*")) > 1:
        raise UnreadableError
    return (Bar(block, sorted(grouping)) for block in blocks for grouping in groupings)


def _effects(text: str) -> Effects:
    constants = [True]
    terms = _products(text, constants, negated=False)
    kept = [term for term in terms if not any(plain(v).startswith("offset(") for v in term)]
    if any(len(term) > MAX_ORDER for term in kept):
        raise UnreadableError
    return Effects(constants[-1], kept)


def _products(text: str, constants: list[bool], negated: bool) -> list[Product]:
    """The last 0 or 1 decides the intercept; `constants` collects them."""

    def read(operand: str, is_removed: bool = False) -> list[Product]:
        return _products(operand, constants, negated != is_removed)

    for symbols in (("+", "-"), ("*", "/"), ("%in%",), (":",)):
        if len(parts := split(text, *symbols)) > 1:
            terms = read(parts[0][1]) if parts[0][1] else []
            for symbol, operand in parts[1:]:
                terms = _combined(symbol, terms, read(operand, symbol == "-"))
            return terms
    if len(parts := split(text, "^", "**")) == 2 and parts[1][1].isdecimal():
        terms = base = read(parts[0][1])
        for _ in range(min(int(parts[1][1][:9]), len(base)) - 1):
            terms = _combined("*", terms, base)
        return terms
    if (inner := _inside(text)) is not None:
        return read(inner)
    if text in ("0", "1"):
        constants.append((text == "1") != negated)
        return []
    is_variable = re.fullmatch(r"`[^`]+`|(?!\d)[\w.:$]+\s*([(\[].*)?", text, re.DOTALL)
    if not is_variable or text in (".", "TRUE", "FALSE") or len(parts) > 1:
        raise UnreadableError
    return [frozenset([text])]


def _combined(symbol: str, left: list[Product], right: list[Product]) -> list[Product]:
    def spelling(term: Product) -> Product:
        return frozenset(map(plain, term))

    if symbol == "-":
        removed = set(map(spelling, right))
        return [term for term in left if spelling(term) not in removed]
    if symbol == "+":
        terms = left + right
    elif not (left and right) or len(left) * len(right) > 100 * MAX_TERMS:
        raise UnreadableError
    elif symbol == "/":
        terms = left + [term.union(*left) for term in right]
    elif symbol == "%in%":
        terms = [term.union(*right) for term in left]
    else:
        terms = (left + right) * (symbol == "*") + [a | b for a in left for b in right]
    if len(distinct := list(dict.fromkeys(terms))) > MAX_TERMS:
        raise UnreadableError
    return distinct
