"""Simulated wide models. Half are steered towards several modes."""

import numpy as np
import pandas as pd

from soak.models import Case

_SLOPES = ("a", "b", "c", "d", "e")
# The random part of each structure, and its share of the models.
STRUCTURES = {
    **{
        f"{k} × {k} block": (f"({' + '.join(_SLOPES[: k - 1])}|g)", 16 - 2 * k)
        for k in (3, 4, 5, 6)
    },
    "two crossed blocks": ("(a|g) + (b|h)", 8),
    "a 3 × 3 and a crossed block": ("(a + b|g) + (a|h)", 3),
    "two nested blocks": ("(a|g/h)", 4),
    "a block and `||` terms": ("(a|g) + (0 + b|g) + (0 + c|g)", 3),
    "5 scalars": ("(a + b||g) + (a||h)", 4),
    "8 scalars": ("(a + b + c||g) + (a + b + c||h)", 3),
    "12 scalars": ("(a + b + c + d + e||g) + (a + b + c + d + e||h)", 2),
    "6 intercepts": ("(1|g) + (1|h) + (1|k) + (1|g:h) + (1|g:k) + (1|h:k)", 3),
    "a 2 × 2 block, for cells": ("(a|g)", 5),
    "a 2 × 2 block and a ratio, for cells": ("(a|g) + (1|h)", 2),
}
TWISTS = {
    "slopes disagree": 0.5,
    "missing rows": 0.35,
    "own covariates": 0.15,
    "singular groups": 0.15,
    "uncentred covariate": 0.2,
    "weights": 0.2,
    "extreme ratio": 0.15,
    "an outlying group": 0.2,
}


def random_case(seed: int, structure: str | None = None, twists: tuple | None = None) -> Case:
    rng = np.random.default_rng([seed, 12])
    shares = np.array([share for _, share in STRUCTURES.values()])
    structure = structure or str(rng.choice(list(STRUCTURES), p=shares / shares.sum()))
    if twists is None:
        twists = tuple(twist for twist, share in TWISTS.items() if rng.random() < share)
    random = STRUCTURES[structure][0]
    table = _design(rng, random, twists)
    table["y"] = _response(rng, table, random, twists).round(6)
    slopes = [name for name in _SLOPES if name in random and rng.random() < 0.8]
    if "uncentred covariate" in twists:
        table["a"] = (table.a + round(10 ** rng.uniform(0, 3))).round(2)
    table["w"] = (10 ** rng.uniform(-0.5, 0.5, len(table))).round(2)
    fixed = " + ".join(["1", *slopes, *["x"] * ("slopes disagree" in twists)])
    weights, reml = "w" if "weights" in twists else None, bool(rng.random() < 0.5)
    return Case(seed, structure, twists, f"y ~ {fixed} + {random}", table, reml, weights)


def _design(rng: np.random.Generator, random: str, twists: tuple) -> pd.DataFrame:
    """Each g meets each h and k. Where h is crossed, the covariates rotate as in a Latin square."""
    columns = 1 + sum(name in random for name in _SLOPES)
    if "k" in random:
        sizes = *rng.integers(3, 5, 3), 2
    elif "|h" in random:
        sizes = *rng.integers(columns + 2, columns + 7, 2), 1, 1
    elif "/h" in random:
        sizes = rng.integers(4, 9), rng.integers(2, 4), 1, rng.integers(4, 6)
    else:
        sizes = rng.integers(4, 21), 1, 1, columns + rng.integers(1, 5)
    g, h, k, repeat = np.indices(sizes).reshape(4, -1)
    table = pd.DataFrame({"g": g, "h": h, "k": k})
    occasion = (g + h) % min(sizes[:2]) if "|h" in random and "k" not in random else repeat
    for name in _SLOPES:
        shared = rng.normal(size=occasion.max() + 1)[occasion]
        table[name] = shared + ("own covariates" in twists) * rng.normal(size=len(g))
    if "singular groups" in twists:
        table.loc[table.g < rng.integers(1, sizes[0] // 2 + 2), "a"] = 1.0
    table["x"] = 10 ** rng.uniform(-0.3, 1.5) * rng.normal(size=sizes[0])[g] + rng.normal(
        size=len(g)
    )
    if "missing rows" in twists:
        table = table[rng.random(len(table)) > rng.uniform(0.02, 0.2)]
    return table.round(2).reset_index(drop=True)


def _response(
    rng: np.random.Generator, table: pd.DataFrame, random: str, twists: tuple
) -> np.ndarray:
    values = np.column_stack([np.ones(len(table)), *(table[n] for n in _SLOPES if n in random)])
    factors = [table.g] + [table.g * 9 + table.h] * ("/h" in random or ":h" in random)
    factors += [table[name] for name in "hk" if f"|{name}" in random]
    y = rng.normal(size=len(table))
    for labels in factors:
        codes, width = pd.factorize(labels)[0], values.shape[1]
        powers = rng.uniform(*((-3, 3) if "extreme ratio" in twists else (-1, 0.6)), width)
        root = rng.normal(size=(width, width)) * 10**powers * (rng.random(width) < 0.75)
        effects = rng.normal(size=(codes.max() + 1, width)) @ root.T / np.sqrt(width)
        effects[0] *= 8 if "an outlying group" in twists else 1
        y += (effects[codes] * values).sum(axis=1)
    if "slopes disagree" in twists:
        within = table.x - table.groupby("g").x.transform("mean")
        y += rng.uniform(0.3, 1.5) * within.to_numpy()
    return y
