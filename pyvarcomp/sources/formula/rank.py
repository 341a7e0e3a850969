"""Which fixed-effect columns lme4 keeps."""

import numpy as np

from pyvarcomp.design import Floats

TOLERANCE = 1e-7
_CHUNK_ROWS = 2_048


def independent_columns(matrix: Floats) -> list[int]:
    """From left to right, the columns at an angle of at least TOLERANCE to those already kept."""
    everything = list(range(matrix.shape[1]))
    if not everything or _is_clearly_independent(matrix):
        return everything
    sizes = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    if not np.isfinite(sizes).all():
        return everything  # Design names the column
    triangle = _triangular_factor(matrix, np.where(sizes > 0, sizes, 1))
    basis = np.empty((len(everything), len(triangle)))
    kept: list[int] = []
    for index, column in enumerate(triangle.T):
        spanned, residual = basis[: len(kept)], column
        for _ in range(2):  # the second pass removes what cancellation left
            residual = residual - (spanned @ residual) @ spanned
        length = np.linalg.norm(residual)
        if length > TOLERANCE * np.linalg.norm(column):
            basis[len(kept)] = residual / length
            kept.append(index)
    return kept


def _is_clearly_independent(matrix: Floats) -> bool:
    """Cross-products are ten times faster than QR, but lose half the digits: hence the margin."""
    with np.errstate(all="ignore"):
        gram = matrix.T @ matrix
    lengths = np.sqrt(np.diag(gram))
    if not (np.isfinite(gram).all() and lengths.min() > 1e-140):
        return False
    return bool(np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0] > 1e-9)


def _triangular_factor(matrix: Floats, sizes: Floats) -> Floats:
    """R of the QR factorisation of matrix / sizes: few rows, and the same angles."""
    triangle = np.empty((0, matrix.shape[1]))
    for start in range(0, len(matrix), _CHUNK_ROWS):
        chunk = matrix[start : start + _CHUNK_ROWS] / sizes
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, chunk]), mode="r"))
    return triangle
