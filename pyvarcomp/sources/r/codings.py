"""How nlme and glmmTMB write a covariance matrix as free parameters.

Each coding goes from the parameters to a square root R of the matrix RR′, and back from its lower
Cholesky factor. None can write a singular matrix.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyvarcomp.design import Floats


class Coding(NamedTuple):
    root: Callable[[Floats], Floats]
    parameters: Callable[[Floats], Floats]


def _width(parameters: Floats) -> int:
    return math.isqrt(2 * len(parameters))


def _with_rows(diagonal: Floats, below: Floats) -> Floats:
    matrix = np.diag(diagonal)
    matrix[np.tril_indices(len(diagonal), -1)] = below
    return matrix


def _by_rows(matrix: Floats) -> Floats:
    return matrix[np.tril_indices(len(matrix), -1)]


def _log_cholesky_root(parameters: Floats) -> Floats:
    """The logs of the factor's diagonal, then the rest of it."""
    width = _width(parameters)
    return _with_rows(np.exp(parameters[:width]), parameters[width:])


def _log_cholesky(root: Floats) -> Floats:
    return np.concatenate([np.log(root.diagonal()), _by_rows(root)])


def _matrix_log_root(parameters: Floats) -> Floats:
    """A triangle of the logarithm of the symmetric square root."""
    logarithm = np.zeros((_width(parameters),) * 2)
    logarithm[np.tril_indices(len(logarithm))] = parameters
    values, vectors = np.linalg.eigh(logarithm)
    return vectors * np.exp(values)


def _matrix_log(root: Floats) -> Floats:
    vectors, values, _ = np.linalg.svd(root)
    return ((vectors * np.log(values)) @ vectors.T)[np.tril_indices(len(root))]


def _natural_root(parameters: Floats) -> Floats:
    """The logs of the standard deviations, then log((1 + r)/(1 − r)) for each correlation r."""
    width = _width(parameters)
    correlations = np.eye(width)
    correlations[np.triu_indices(width, 1)] = np.tanh(parameters[width:] / 2)
    values, vectors = np.linalg.eigh(correlations, "U")
    return np.exp(parameters[:width, None]) * vectors * np.sqrt(values.clip(0))


def _natural(root: Floats) -> Floats:
    deviations = np.linalg.norm(root, axis=1)
    unit = root / deviations[:, None]
    correlations = (unit @ unit.T)[np.triu_indices(len(root), 1)]
    return np.concatenate([np.log(deviations), 2 * np.arctanh(correlations)])


def _unit_rows_root(parameters: Floats) -> Floats:
    """The logs of the standard deviations, then the factor's rows, each over its last entry."""
    width = _width(parameters)
    rows = _with_rows(np.ones(width), parameters[width:])
    return rows * (np.exp(parameters[:width]) / np.linalg.norm(rows, axis=1))[:, None]


def _unit_rows(root: Floats) -> Floats:
    deviations = np.linalg.norm(root, axis=1)
    return np.concatenate([np.log(deviations), _by_rows(root / root.diagonal()[:, None])])


CODINGS = {
    "diagonal": Coding(_log_cholesky_root, _log_cholesky),  # one column of a diagonal block
    "pdLogChol": Coding(_log_cholesky_root, _log_cholesky),
    "pdSymm": Coding(_matrix_log_root, _matrix_log),
    "pdNatural": Coding(_natural_root, _natural),
    "us": Coding(_unit_rows_root, _unit_rows),
}
