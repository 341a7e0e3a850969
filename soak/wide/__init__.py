"""Models with many parameters, and attempts to break their proofs."""
