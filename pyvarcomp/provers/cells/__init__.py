"""Several variances: branch and bound over cells of the whole parameter space."""
