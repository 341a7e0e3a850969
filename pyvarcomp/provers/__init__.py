"""Provers: exact statistics in, evidence out. They neither print nor read files."""
