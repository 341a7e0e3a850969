"""The textbook likelihood of a Design, from its N × N covariance matrix."""

import numpy as np


def dense_criterion(design, theta):
    """−2 log-likelihood, with the fixed effects and the residual variance at their best."""
    y = design.response - (0 if design.offset is None else design.offset)
    x = design.fixed
    covariance = np.diag(np.ones(len(y)) if design.weights is None else 1 / design.weights)
    entries = iter(theta)
    for term in design.terms:
        size = len(term.columns)
        factor = np.zeros((size, size))
        for column in range(size):
            factor[column:, column] = [next(entries) for _ in range(column, size)]
        loadings = term.values @ factor
        covariance += (loadings @ loadings.T) * np.equal.outer(term.codes, term.codes)

    precision = np.linalg.inv(covariance)
    information = x.T @ precision @ x
    residual = y - x @ np.linalg.solve(information, x.T @ precision @ y)
    freedom = len(y) - design.reml * x.shape[1]
    variance = residual @ precision @ residual / freedom
    log_det = np.linalg.slogdet(covariance)[1] + design.reml * np.linalg.slogdet(information)[1]
    return log_det + freedom * (1 + np.log(2 * np.pi * variance))
