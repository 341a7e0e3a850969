"""Small simulated models of every supported structure, steered to where proofs could break."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# The random part of each structure, and its share of the models.
STRUCTURES = {
    "intercept": ("(1|g)", 30),
    "slope": ("(0 + x|g)", 10),
    "cells of two factors": ("(1|g:h)", 6),
    "balanced additive": ("(1|g) + (1|h)", 7),
    "balanced with interaction": ("(1|g) + (1|h) + (1|g:h)", 7),
    "nested": ("(1|g/h)", 9),
    "crossed": ("(1|g) + (1|h)", 9),
    "uncorrelated slope": ("(x||g)", 7),
    "three ratios": ("(1|g/h) + (1|k)", 3),
    "four ratios": ("(x||g) + (1|h) + (1|k)", 1),
    "correlated slope": ("(x|g)", 8),
    "correlated slope and a ratio": ("(x|g) + (1|h)", 2),
    "3 × 3 block": ("(x + u|g)", 1),
}
TWISTS = (
    "unequal sizes",
    "slopes disagree",
    "extreme ratio",
    "shifted response",
    "scaled response",
    "collinear",
    "extreme weights",
    "uncentred covariate",
    "near tie",
    "coarse values",
)
# Each spans what x does, beside an intercept or in place of x; but only up to rounding.
_RESCALED = ("I(x/7)", "I(x*pi)", "I(0.1*x + 0.2*x)")
_RECENTRED = ("scale(x)", "poly(x, 1)", "I(x/3 - 1/7)")


@dataclass(frozen=True)
class Case:
    seed: int
    structure: str
    twists: tuple[str, ...]
    formula: str
    table: pd.DataFrame
    reml: bool
    weights: str | None
    twin: str | None = None  # the same model under ML, with no computed column


def random_case(seed: int, structure: str | None = None, twists: tuple | None = None) -> Case:
    """A negative seed gives the design of its absolute value, with computed columns."""
    is_computed, seed = seed < 0, abs(seed)
    rng = np.random.default_rng(seed)
    shares = np.array([share for _, share in STRUCTURES.values()])
    structure = structure or str(rng.choice(list(STRUCTURES), p=shares / shares.sum()))
    if twists is None:
        twists = tuple(twist for twist in TWISTS if rng.random() < 0.17)
        if is_computed:
            twists += ("computed columns",)
    is_balanced = structure.startswith("balanced")
    if is_balanced:
        twists = tuple(
            t for t in twists if "response" in t or t in ("extreme ratio", "coarse values")
        )
    table = _balanced(rng) if is_balanced else _unbalanced(rng, twists)
    table["y"] = _response(rng, table, STRUCTURES[structure][0], twists)
    fixed = "1" if is_balanced else str(rng.choice(["1", "x", "x", "x + u", "0 + x"]))
    if "collinear" in twists:
        table["twin"] = table.x + 10 ** rng.uniform(-6.5, -3) * rng.normal(size=len(table))
        fixed = "x + twin"
    elif "slopes disagree" in twists or "near tie" in twists:
        fixed = "x"
    if "uncentred covariate" in twists:
        table["x"] = (table.x + 10 ** rng.uniform(1, 5)) * 10 ** rng.uniform(-6, 6)
    weights = None
    if "extreme weights" in twists:
        weights, table["w"] = "w", 10 ** (rng.uniform(-1, 1, len(table)) * rng.choice([0.5, 3, 6]))
    random, reml, twin = STRUCTURES[structure][0], bool(rng.random() < 0.5), None
    if "computed columns" in twists and "collinear" not in twists:
        fixed = str(rng.choice(["x", "x", "x + u", "x*u", "x*factor(g %% 2)"]))
        twin = f"y ~ {fixed} + {random}"
        fixed = fixed.replace("x", str(rng.choice([*_RESCALED, *_RECENTRED])))
        random = random.replace("x", str(rng.choice(["x", *_RESCALED])))
    return Case(seed, structure, twists, f"y ~ {fixed} + {random}", table, reml, weights, twin)


def _balanced(rng: np.random.Generator) -> pd.DataFrame:
    g, h, _ = np.indices((rng.integers(2, 6), rng.integers(2, 5), rng.integers(1, 4))).reshape(
        3, -1
    )
    return pd.DataFrame({"g": g, "h": h, "k": 0, "x": 0.0, "u": 0.0})


def _unbalanced(rng: np.random.Generator, twists: tuple[str, ...]) -> pd.DataFrame:
    groups = int(rng.choice([2, 3, 3, 4, 5, 6, 8]))
    sizes = rng.integers(2, 9, groups)
    if "unequal sizes" in twists:
        sizes = rng.choice([1, 1, 2, 3], groups)
        sizes[0] = rng.integers(15, 36)
    sizes[-1] += max(0, 9 - sizes.sum())
    g = np.repeat(np.arange(groups), sizes)
    apart = 10 ** rng.uniform(0.5, 1.5) if {"slopes disagree", "near tie"} & set(twists) else 0.5
    table = pd.DataFrame(
        {"g": g, "x": apart * rng.normal(size=groups)[g] + rng.normal(size=len(g))}
    )
    for name in "hk":
        table[name] = rng.permutation(np.arange(len(g)) % rng.integers(2, 5))
    table["u"] = rng.normal(size=len(g))
    return table.round(0) if "coarse values" in twists else table.round(int(rng.choice([2, 17])))


def _response(
    rng: np.random.Generator, table: pd.DataFrame, random: str, twists: tuple
) -> np.ndarray:
    def effects(labels: pd.Series) -> np.ndarray:
        power = rng.uniform(-5, 5) if "extreme ratio" in twists else rng.uniform(-1, 0.7)
        codes = pd.factorize(labels)[0]
        return 10**power * (rng.random() < 0.85) * rng.normal(size=codes.max() + 1)[codes]

    y = rng.normal(size=len(table)) + 0.5 * table.x.to_numpy() + effects(table.g)
    for sign, labels in (("|h", table.h), ("|k", table.k), (":h", table.g * 9 + table.h)):
        if sign in random.replace("/h", ":h"):
            y += effects(labels)
    if "x" in random:
        y += effects(table.g) * table.x.to_numpy()
    if {"slopes disagree", "near tie"} & set(twists):
        y -= rng.uniform(0.5, 2) * table.groupby("g").x.transform("mean").to_numpy()
    if "computed columns" in twists:  # rounding errors are functions of x too, and can mimic this
        y += 3 * np.sin(3 * table.x.to_numpy())
    if "coarse values" in twists:
        y = np.round(y / rng.choice([1, 3]))
    if "shifted response" in twists:
        y += 1e12
    return y * 10.0 ** rng.choice([-100, 100]) if "scaled response" in twists else y


def with_last_bits_changed(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each double but 0 moves to a neighbour, or stays."""
    rng, changed = np.random.default_rng(seed), table.copy()
    for name in table.select_dtypes(float):
        values = table[name].to_numpy()
        changed[name] = np.nextafter(values, values * rng.choice([0, 1, 2], len(values)))
    return changed
