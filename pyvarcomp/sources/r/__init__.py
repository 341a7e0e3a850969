"""R's fits: made through rpy2, handed over by the R package, or read from saved files."""
