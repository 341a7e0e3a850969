"""A neighbourhood of a point, in which nothing is better: docs/method/neighbourhood.md."""
