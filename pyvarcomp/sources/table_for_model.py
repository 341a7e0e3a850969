"""Read a file with a formula in mind: only the formula says which columns are labels."""

import os
from typing import Any

from pyvarcomp.sources.formula import label_columns, used_columns
from pyvarcomp.sources.tables import read_table


def table_for_model(path: str | os.PathLike, formula: str, weights: Any, **options: Any) -> Any:
    used = used_columns(formula) | ({weights} if isinstance(weights, str) else set())
    return read_table(os.fspath(path), used=used, labels=label_columns(formula), **options)
