"""A global bound that is checked one eigenvalue at a time: docs/method/spectral.md."""
