"""Exact sufficient statistics: everything that a proof knows of the data."""
