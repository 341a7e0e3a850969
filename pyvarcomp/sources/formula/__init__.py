"""lme4's formulas without R: text → expression tree → terms → model frame → Design."""

from pyvarcomp.sources.formula.build import design_from_formula, prepare_frame, spelled_out
from pyvarcomp.sources.formula.roles import label_columns, used_columns

__all__ = ["design_from_formula", "label_columns", "prepare_frame", "spelled_out", "used_columns"]
