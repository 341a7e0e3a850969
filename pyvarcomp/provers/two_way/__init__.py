"""Balanced two-way layouts: every stationary point, on every face."""
