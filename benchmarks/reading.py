"""Reading a clean CSV file for a model, against pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import print_table, ratio_row, side_by_side
from pyvarcomp.sources.table_for_model import table_for_model

_ROWS = 1_000_000


def reading() -> None:
    rng = np.random.default_rng(1)
    (y, x), arm = rng.normal(size=(2, _ROWS)), rng.choice(["low", "high", "control"], _ROWS)
    table = pd.DataFrame({"y": y, "x": x, "arm": arm, "g": rng.integers(10_000, size=_ROWS)})
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "simulated.csv", index=False)
        ours = partial(table_for_model, path, "y ~ x + arm + (1|g)", None)
        row = ratio_row(f"{_ROWS:,} rows", *side_by_side(ours, partial(pd.read_csv, path)), 3)
    print_table("A clean CSV file", ["", "ours", "pandas.read_csv", "ratio", "target"], [row])
