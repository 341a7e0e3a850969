"""Balanced designs with any number of factors. docs/method/strata.md has the argument."""
