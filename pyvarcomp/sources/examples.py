"""The bundled example."""

from pathlib import Path
from typing import Any

from pyvarcomp.errors import DataError

_FOLDER = Path(__file__).parents[1] / "data"


def load_example(name: str = "clinics") -> Any:
    """A pandas table. `clinics` is simulated, chosen because lmer misses its optimum."""
    from pyvarcomp.sources.tables import read_table

    names = sorted(path.stem for path in _FOLDER.glob("*.csv"))
    if name not in names:
        raise DataError(f"there is no example {name!r}; choose from {', '.join(names)}")
    return read_table(_FOLDER / f"{name}.csv")
