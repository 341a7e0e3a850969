"""One variance ratio t: every critical point of the profiled criterion d(t)."""
