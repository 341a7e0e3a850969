"""Audit the lmer fits that are saved in files: find, read, certify, report."""
