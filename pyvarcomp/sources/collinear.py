"""Some programs keep fixed-effect columns that others would drop."""

import numpy as np

from pyvarcomp.design import Floats
from pyvarcomp.errors import DataError


def refuse_collinear(fixed: Floats, program: str, mend: str) -> None:
    lengths = np.linalg.norm(fixed, axis=0)
    if len(lengths) and (
        not lengths.all() or np.linalg.matrix_rank(fixed / lengths) < len(lengths)
    ):
        raise DataError(
            f"the fixed-effect columns are collinear, and {program} keeps them all; {mend}"
        )
