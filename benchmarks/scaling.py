"""Ten times the rows, or ten times the groups, against the same model at its first size."""

from functools import partial

import numpy as np
import pandas as pd

import pyvarcomp
from benchmarks.timing import peak_bytes, print_table, ratio_row, side_by_side

_STRUCTURES = {
    "one ratio": "(1|g)",
    "nested": "(1|school/g)",
    "(x|g)": "(x|g)",
    "3 x 3 block": "(x + z|g)",
}
_ROWS, _GROUPS = 20_000, 200


def _simulated(rows: int, groups: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    g, x = rng.integers(groups, size=rows), rng.normal(size=rows)
    effects = rng.normal(size=(4, groups))
    y = x + 0.5 * effects[0, g] + 0.3 * effects[1, g // 10] + 0.2 * effects[2, g] * x
    z, noise = rng.normal(size=(2, rows))
    y += 0.2 * effects[3, g] * z + noise
    return pd.DataFrame({"g": g, "school": g // 10, "x": x, "z": z, "y": y})


def _prove(random: str, table: pd.DataFrame) -> None:
    if (status := pyvarcomp.certify(f"y ~ x + {random}", table).status) != "proved":
        raise RuntimeError(f"{random} on {len(table):,} rows is {status}")


def scaling() -> None:
    sizes = {"rows": (10 * _ROWS, _GROUPS), "groups and rows": (10 * _ROWS, 10 * _GROUPS)}
    rows = []
    for name, random in _STRUCTURES.items():
        small = partial(_prove, random, _simulated(_ROWS, _GROUPS))
        for grown, size in sizes.items():
            large = partial(_prove, random, _simulated(*size))
            rows.append(
                ratio_row(f"{name}, {grown}: time", *side_by_side(large, small, seconds=1), 12)
            )
            megabytes = peak_bytes(large) / 1e6, peak_bytes(small) / 1e6
            rows.append(ratio_row(f"{name}, {grown}: memory", *megabytes, 12, "MB"))
    title = f"Ten times as many, from {_ROWS:,} simulated rows in {_GROUPS} groups"
    print_table(title, ["", "larger", "smaller", "ratio", "target"], rows)
