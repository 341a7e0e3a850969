"""Where the R code is."""

from pathlib import Path

_HERE = Path(__file__).resolve().parent


def script(name: str) -> Path:
    """mermod.R belongs to the R package. A build copies it here; a checkout reads it in place."""
    beside = _HERE / name
    return beside if beside.exists() else _HERE.parents[2] / "R" / "R" / name
