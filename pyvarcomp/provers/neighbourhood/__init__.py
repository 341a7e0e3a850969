"""A region around a point in which no other point is better."""
