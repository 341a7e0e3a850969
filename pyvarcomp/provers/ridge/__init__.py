"""A ridge inside a block: its cause, and the minimum from a model with narrower terms."""
