"""Where the R code is."""

from pathlib import Path

_HERE = Path(__file__).resolve().parent

# Together they define `is_fit` and `parts_of_fit`.
FIT_READERS = ("mermod.R", "bars.R", "lme.R", "glmmtmb.R", "programs.R")


def script(name: str) -> Path:
    """Some belong to the R package. A build copies them here; a checkout reads them in place."""
    beside = _HERE / name
    return beside if beside.exists() else _HERE.parents[2] / "R" / "R" / name
