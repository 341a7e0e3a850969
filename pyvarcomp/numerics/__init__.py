"""Precision, BLAS threads and arithmetics. Nothing here knows of a model."""
