"""Small simulated designs with the shapes of large ones: sparse, nested, and in separate parts."""

import numpy as np
import pandas as pd

FORMULAS = [
    "y ~ x + (1|pupil) + (1|teacher)",
    "y ~ x + (1|pupil) + (1|room) + (1|teacher)",
    "y ~ x + (x|pupil) + (1|teacher)",
    "y ~ x + (1|pupil) + (x|teacher)",
]


def schools(seed=0, count=3, pupils=8, teachers=3, rows=72):
    """No pupil or teacher belongs to two schools."""
    rng = np.random.default_rng(seed)
    pupil = rng.permutation(np.r_[: count * pupils, rng.integers(count * pupils, size=rows)][:rows])
    teacher = pupil // pupils * teachers + rng.integers(teachers, size=rows)
    x, effects = rng.normal(size=rows), rng.normal(size=(3, count * max(pupils, teachers)))
    y = x + effects[0, pupil] + effects[1, teacher] + effects[2, pupil // 2] + rng.normal(size=rows)
    columns = {"pupil": pupil, "room": pupil // 2, "teacher": teacher, "x": x, "y": y}
    return pd.DataFrame(columns | {"w": rng.choice([0.5, 1, 3], rows)})
