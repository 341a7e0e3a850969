"""Floats choose the rotations, sizes and nodes of the determinant's bound. Nothing here decides."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyvarcomp.provers.local.gram import Gram, Shape
from pyvarcomp.provers.local.projection import Projection
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.spectral.determinant import Sizes

_MOST_TURNED_LEVELS = 150
_MOST_DENSE = 900
_CLASS_WIDTH = 1.12
_MARGIN = 1.0005


def sizes_for(
    gram: Gram, gammas: Sequence[NDArray], is_thorough: bool, slack: float, deadline: Deadline
) -> Sizes:
    """Sizes that are as small as M allows: the bound loses curvature where they are too large."""
    shape, sizes, rotations = gram.shape, {}, {}
    columns = shape.rest + shape.lead_size[0] * shape.lead_size[1]
    is_small = columns <= _MOST_DENSE and shape.lead_size[0] <= _MOST_TURNED_LEVELS
    if is_thorough and shape.spans and is_small:
        gram = gram.without_lead()
    shape, lead = gram.shape, None
    if shape.lead is not None:
        largest = np.linalg.eigvalsh(gram.own)[:, -1]
        sizes[shape.lead] = _in_classes(largest * (1.2 if shape.spans else _MARGIN))
        lead = -np.eye(shape.lead_size[1]) / sizes[shape.lead][:, None, None]
    if shape.spans:
        zeros = [np.zeros(gamma.shape) for gamma in gammas]
        rest = Projection(gram, zeros, not shape.model.reml, lead).rest[:-1, :-1]
        for a, (values, vectors) in _level_bounds(shape, rest, is_thorough, deadline).items():
            sizes[a] = _in_classes(values)
            if vectors is not None:
                rotations[a] = vectors
    listed = [sizes[a] for a in shape.terms]
    return Sizes(
        rotations,
        listed,
        _nodes(gammas, listed, 0.08 if is_thorough or shape.entries < 20_000 else 0.2, slack),
    )


def typical_size(sizes: NDArray) -> float:
    """Turned levels that the likelihood does not see are left out."""
    return float(np.median(sizes[sizes > 0.02 * sizes.mean()]))


def _in_classes(sizes: NDArray) -> NDArray:
    """Each size raised to the largest of its class."""
    sizes = np.maximum(sizes, 1e-3 * max(np.median(sizes), 1e-3))
    keys = np.floor(np.log(sizes.max() / sizes) / np.log(_CLASS_WIDTH)).astype(int)
    largest = np.zeros(keys.max() + 1)
    np.maximum.at(largest, keys, sizes)
    return largest[keys]


def _level_bounds(
    shape: Shape, matrix: NDArray, is_thorough: bool, deadline: Deadline
) -> dict[int, tuple[NDArray, NDArray | None]]:
    """Eigenvalues and vectors of small B_a with matrix ⪯ ⊕ B_a ⊗ I.

    Each round rescales B_a by a soft maximum, over the term's columns, of what is still left.
    """
    roots = {}
    for a in shape.spans:
        largest = np.linalg.eigvalsh(shape.blocks(matrix, a))[:, -1]
        roots[a] = np.diag(np.sqrt(np.maximum(largest, 1e-3)))
    for power in (8, 16, 32, 32) if is_thorough else (16,):
        deadline.check()
        values, vectors = np.linalg.eigh(_relative(shape, matrix, roots))
        weighted = vectors * np.maximum(values / values[-1], 0) ** (power / 2)
        for a, root in roots.items():
            rows = weighted[shape.spans[a]].reshape(len(root), -1)
            if len(root) <= _MOST_TURNED_LEVELS:
                shares, turn = np.linalg.eigh(rows @ rows.T)
            else:
                shares, turn = (rows**2).sum(axis=1), np.eye(len(root))
            scales = values[-1] * np.maximum(shares, 1e-13) ** (1 / power)
            roots[a] = root @ turn * np.sqrt(scales)
    factor = _MARGIN * np.linalg.eigvalsh(_relative(shape, matrix, roots))[-1]
    bounds: dict[int, tuple[NDArray, NDArray | None]] = {}
    for a, root in roots.items():
        if len(root) <= _MOST_TURNED_LEVELS:
            values, vectors = np.linalg.eigh(root @ root.T)
            bounds[a] = factor * values, vectors
        else:
            bounds[a] = factor * root.diagonal() ** 2, None
    return bounds


def _relative(shape: Shape, matrix: NDArray, roots: dict[int, NDArray]) -> NDArray:
    inverses = {a: np.linalg.inv(root) for a, root in roots.items()}
    for _ in range(2):
        parts = (
            back @ matrix[shape.spans[a]].reshape(len(back), -1) for a, back in inverses.items()
        )
        matrix = np.vstack([part.reshape(-1, len(matrix)) for part in parts]).T
    return matrix


def _nodes(
    gammas: Sequence[NDArray], sizes: list[NDArray], fineness: float, slack: float
) -> NDArray:
    """A step of ratio e^h costs a share of about h/2 of the curvature that it carries."""
    pairs = zip(gammas, sizes, strict=True)
    scales = np.concatenate([np.linalg.eigvalsh(g).clip(0) + 1 / typical_size(s) for g, s in pairs])
    nodes, reach_needed = [0.0], 3.5 + min(9.0, (1.5 * slack + 3) / min(map(len, sizes)))
    while nodes[-1] < np.exp(reach_needed) * scales.max():
        reach = scales + nodes[-1]
        nodes.append(
            nodes[-1] + np.min(reach * np.expm1(np.minimum(fineness * reach / scales, 1.2)))
        )
    return np.array(nodes[1:])
