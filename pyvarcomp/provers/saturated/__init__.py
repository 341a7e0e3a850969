"""Scalar terms that leave the residual no room: a proof that reaches residual variance 0."""
