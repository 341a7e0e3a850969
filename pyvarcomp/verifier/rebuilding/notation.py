"""statsmodels' formulas and column names in R's notation, and which names mean the same."""

import re
from collections.abc import Callable, Hashable, Sequence

from pyvarcomp.verifier.formula import plain

_PATSY = (
    (r"""\bQ\(\s*(['"])(.*?)\1\s*\)""", r"`\2`"),
    (r"\bC\(\s*(`[^`]+`|\w+)\s*(,([^()]|\([^()]*\))*)?\)", r"factor(\1)"),
    (r"\b(np|numpy)\.", ""),
    (r"\bcenter\((`[^`]+`|\w+)\)", r"scale(\1, scale = FALSE)"),
)
_OF_ALL_ROWS = re.compile(r"\b(center|mean|median|min|max)\(")
_LEVEL = re.compile(r"\[(?:T\.)?(.*?)\](?=:|$)")
_KEYS: tuple[Callable[[str], Hashable], ...] = (
    str,
    lambda name: tuple(sorted(name.replace("`", "").split(":"))),
    lambda name: tuple(sorted(plain(name).split(":"))),
)


def doubt_of_patsy(formula: str, random_columns: Sequence[str], lacks_rows: bool) -> str | None:
    """Why a column that R computes from the whole table may not be statsmodels'."""
    if re.search(r"\bscale\(", formula):
        return "statsmodels' scale() has another divisor than R's"
    if any(map(_OF_ALL_ROWS.search, [*random_columns, *[formula] * lacks_rows])):
        return "statsmodels may have centred a column on its group, or on the complete rows alone"
    return None


def from_patsy(text: str) -> str:
    """
    >>> from_patsy("np.log(y) ~ C(arm, Treatment('b')) * Q('my x')")
    'log(y) ~ factor(arm) * `my x`'
    """
    for pattern, replacement in _PATSY:
        text = re.sub(pattern, replacement, text)
    return text


def column_from_patsy(name: str) -> str:
    """
    >>> column_from_patsy("C(arm)[T.b]:x")
    'factor(arm)b:x'
    """
    pieces = _LEVEL.split(name)
    pieces[::2] = map(from_patsy, pieces[::2])
    return "".join(pieces)


def term_from_patsy(name: str) -> str:
    """The term that gives a column."""
    return from_patsy(_LEVEL.sub("", name))


def places(wanted: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Where each wanted name is, if the two lists hold the same columns.

    >>> places(["x:fb", "I(x ** 2)"], ["I(x^2)", "fb:x"])
    [1, 0]
    """
    found: dict[int, int] = {}
    for key in _KEYS:
        free: dict[Hashable, list[int]] = {}
        for place in sorted(set(range(len(names))) - set(found.values())):
            free.setdefault(key(names[place]), []).append(place)
        for n, name in enumerate(wanted):
            if n not in found and free.get(key(name)):
                found[n] = free[key(name)].pop(0)
    is_whole = len(found) == len(wanted) == len(names)
    return [found[n] for n in range(len(wanted))] if is_whole else None
