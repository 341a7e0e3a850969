"""Tables as people save them: bytes → a grid of cells → typed columns."""

from pyvarcomp.sources.tables.read import read_table

__all__ = ["read_table"]
