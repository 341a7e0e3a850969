"""Simulated models of many scalar terms. Few levels and clashing effects give several modes."""

from itertools import combinations

import numpy as np
import pandas as pd

from soak.models import Case

STRUCTURES = (
    *(f"balanced, {factors} factors" for factors in (3, 4, 5)),
    "5 to 12 intercepts",
    "5 to 12 crossed slopes",
    "5 to 12 nested slopes",
)
_FACTORS, _SLOPES = "ghklm", "abcde"


def random_case(seed: int) -> Case:
    rng = np.random.default_rng([seed, 13])
    kind = int(rng.integers(len(STRUCTURES)))
    if "slopes" in STRUCTURES[kind]:
        table, terms = _slopes(rng, "nested" in STRUCTURES[kind])
    else:
        table, terms = _factorial(rng, 3 + kind if kind < 3 else int(rng.integers(3, 5)))
    y = rng.normal(size=len(table))
    for column, factor in terms:
        codes = table.groupby(factor.split(":")).ngroup().to_numpy()
        size = rng.choice([0, 0.3, 1, 3, 30], p=[0.35, 0.2, 0.25, 0.15, 0.05])
        y += size * rng.standard_t(3, codes.max() + 1)[codes] * table.get(column, 1)
    fixed = ["1", *(name for name in _FACTORS if name in table and rng.random() < 0.15)]
    weights = None
    if kind >= 3:
        between = 10 ** rng.uniform(0, 1.5) * rng.normal(size=table.g.nunique())
        within = rng.normal(size=len(table))
        table["x"] = between[pd.factorize(table.g)[0]] + within
        table["w"] = 10 ** rng.uniform(-0.5, 0.5, len(table))
        y += rng.uniform(0, 3) * within  # the slope between groups disagrees
        fixed, weights = ["x"], "w" if rng.random() < 0.2 else None
    table = table.round(2).assign(y=y.round(4))
    if kind >= 3:
        table = table[rng.random(len(table)) > 0.1].reset_index(drop=True)
    random = [f"({column if column == '1' else '0 + ' + column}|{by})" for column, by in terms]
    formula = "y ~ " + " + ".join(fixed + random)
    return Case(seed, STRUCTURES[kind], (), formula, table, bool(rng.random() < 0.5), weights)


def _layout(sizes: list[int]) -> pd.DataFrame:
    """The last size counts the replicates."""
    codes = np.indices(sizes).reshape(len(sizes), -1)[:-1]
    return pd.DataFrame({n: [f"L{i}" for i in c] for n, c in zip(_FACTORS, codes, strict=False)})


def _factorial(rng: np.random.Generator, factors: int) -> tuple[pd.DataFrame, list[tuple]]:
    sizes = [*rng.integers(2, {3: 5, 4: 4, 5: 3}[factors], factors), 2]
    names = _FACTORS[:factors]
    every = [":".join(c) for size in range(1, factors + 1) for c in combinations(names, size)]
    count = rng.integers(5, min(len(every), 12) + 1)
    return _layout(sizes), [("1", str(by)) for by in rng.choice(every, count, replace=False)]


def _slopes(rng: np.random.Generator, is_nested: bool) -> tuple[pd.DataFrame, list[tuple]]:
    table = _layout([4, 2, 11] if is_nested else [*rng.integers(4, 7, 2), 3])
    for name in _SLOPES:
        table[name] = rng.normal(rng.choice([0, 0, 2]), size=len(table))
    every = [(c, by) for c in ("1", *_SLOPES) for by in ("g", "g:h" if is_nested else "h")]
    return table, every[: rng.integers(5, 13)]
