"""Audit the mixed models in saved files and scripts: find, read, certify, report."""
