"""The terms of a statsmodels MixedLM in lme4's notation. It keeps only labels, not its formulas."""

import re
from typing import Any

import numpy as np

INTERCEPT = "(Intercept)"
_LEVEL = re.compile(r"\[.*?\](?=:|$)", re.DOTALL)
_QUOTED = re.compile(r"""Q\((['"])(.*)\1\)""")
_CATEGORICAL = re.compile(r"""C\((Q\(.*?['"]\)|\w+)(,.*)?\)""")


def grouping_column(model: Any, label: str | None) -> str:
    """The table's column that holds the groups. `label` is that of the random intercept."""
    if label not in (None, "Group"):
        return in_backticks(str(label))
    frame, groups = getattr(model.data, "frame", {}), np.asarray(model.groups)
    for name, column in frame.items() if hasattr(frame, "items") else ():
        if np.array_equal(np.asarray(column), groups):
            return in_backticks(str(name))
    return "Group"


def component_parts(name: str, labels: list[list[str]], is_nested: bool) -> tuple[list[str], str]:
    """The factors that split each group, and the covariate, from labels such as `C(plot)[a]:x`.

    Where the labels do not tell, the component's own name stands for either.
    """
    shapes = {_LEVEL.sub("[]", str(label)) for group in labels for label in group}
    parts = re.split(r":(?![^()]*\))", shapes.pop()) if len(shapes) == 1 else []
    factors = [_column(part[:-2]) for part in parts if part.endswith("[]")]
    covariates = [_column(part) for part in parts if not part.endswith("[]")]
    if is_nested and not factors:
        return [in_backticks(name)], in_backticks(name)
    return factors, ":".join(covariates) or in_backticks(name)


def _column(expression: str) -> str:
    if match := _CATEGORICAL.fullmatch(expression):
        expression = match[1]
    match = _QUOTED.fullmatch(expression)
    return in_backticks(match[2]) if match else expression


def in_backticks(name: str) -> str:
    if re.fullmatch(r"[^\W\d_][\w.]*", name):
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"
