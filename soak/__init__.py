"""Seeded random models in the hard places, each held against independent calculations."""
