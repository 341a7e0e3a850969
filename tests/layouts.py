"""Simulated factorial layouts."""

from itertools import combinations

import numpy as np
import pandas as pd


def factorial(seed, shape, deviations=(0, 0.3, 1, 3), keep=1.0):
    """Factors a, b, …, and last the replicates. Each set of factors has effects of a random size.

    `x` varies by row, `z` by level of a, and `s` is a contrast among the replicates.
    """
    rng = np.random.default_rng(seed)
    *codes, replicate = np.indices(shape).reshape(len(shape), -1)
    data = pd.DataFrame(
        {name: [f"L{i}" for i in c] for name, c in zip("abcde", codes, strict=False)}
    )
    y = rng.normal(size=len(data))
    for subset in _subsets(range(len(codes))):
        cells = np.ravel_multi_index([codes[i] for i in subset], [shape[i] for i in subset])
        y += rng.choice(deviations) * rng.normal(size=cells.max() + 1)[cells]
    data["y"], data["x"] = y.round(3), rng.normal(size=len(data)).round(2)
    data["z"], data["s"] = (
        rng.normal(size=shape[0]).round(1)[codes[0]],
        2 * replicate - shape[-1] + 1,
    )
    return data[rng.random(len(data)) < keep]


def every_interaction(factors):
    return " + ".join(f"(1|{':'.join(subset)})" for subset in _subsets(factors))


def _subsets(items):
    return [subset for size in range(1, len(items) + 1) for subset in combinations(items, size)]
