"""Prove whether a linear mixed model fit is the global optimum of its likelihood."""

__version__ = "0.1.0"
