"""The verifier's interval matrices, against exact and dense calculations."""

import json

import numpy as np
import pytest
from examples import grouped
from flint import fmpq_mat

import pyvarcomp as pvc
from pyvarcomp.verifier.bordered.layout import Layout, Term
from pyvarcomp.verifier.bordered.matrix import gram_matrix
from pyvarcomp.verifier.bordered.model import Model
from pyvarcomp.verifier.bordered.sums import Sums
from pyvarcomp.verifier.claims import rational_matrix
from pyvarcomp.verifier.intervals import Intervals
from pyvarcomp.verifier.matrices import (
    exactly,
    is_definite,
    product,
    solved,
    squared,
    transposed,
    whitened,
)
from pyvarcomp.verifier.neighbourhood.curvature import squared_trace
from pyvarcomp.verifier.problem import Problem


def encloses(intervals, matrix):
    errors = (matrix - rational_matrix(intervals.mid)).entries()
    return all(
        abs(e) <= r for e, r in zip(errors, rational_matrix(intervals.rad).entries(), strict=True)
    )


@pytest.mark.parametrize("radius", [0, 1e-9])
@pytest.mark.parametrize("smallest", [1e-2, 1e-6])
def test_products_and_inverses_enclose_the_exact_ones(radius, smallest):
    rng = np.random.default_rng(1)
    root, border = rng.normal(size=(6, 5)), rng.normal(size=(4, 6))
    matrix = root @ root.T + smallest * np.eye(6)
    matrix = (matrix + matrix.T) / 2
    a, b = (Intervals(m, np.full(m.shape, radius)) for m in (matrix, border))
    exact_a, exact_b = (
        rational_matrix(m) + rational_matrix(radius * signs)
        for m, signs in ((matrix, -np.ones((6, 6))), (border, np.sign(border)))
    )
    assert encloses(product(b, a), exact_b * exact_a)
    assert encloses(squared(b), exact_b * exact_b.transpose())
    assert encloses(solved(a, transposed(b)), exact_a.solve(exact_b.transpose()))
    for form in (squared(whitened(b, a)), squared(whitened(b[None], a[None]))[0]):
        assert encloses(form, exact_b * exact_a.inv() * exact_b.transpose())
        assert form.rad.max() < 0.2 * np.abs(form.mid).max()


def test_only_definite_matrices_are_called_so():
    corners = np.array([2, 1 + 1e-9, 1, 1 - 1e-16, -1, np.nan, np.inf])
    stack = np.ones((len(corners), 2, 2))
    stack[:, 1, 1] = corners
    with np.errstate(all="ignore"):
        together = is_definite(exactly(stack)).tolist()
        alone = [bool(is_definite(exactly(matrix))) for matrix in stack]
        assert not is_definite(Intervals(stack[1], np.full((2, 2), 1e-9)))
    assert together == alone == [True, True] + [False] * 5


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(("groups", "spread"), [(4, 0.1), (14, 1), (6, 10)])
def test_the_model_agrees_with_dense_matrices(reml, groups, spread):
    frame = grouped(3, groups).assign(z=lambda f: (f.x**2).round(2))
    text = "y ~ x + (x|g) + (0 + z|g) + (x|h)"
    certificate = pvc.certify(text, frame, reml=reml, method="cells", time_limit=1e-3)
    problem = Problem(json.loads(certificate._text()))
    whitening = [fmpq_mat(np.eye(k, dtype=int).tolist()) for k in problem.widths]
    sums = Sums(problem, [0, 1, 2], whitening)
    shapes = list(zip(problem.levels, problem.widths, strict=True))
    terms = [Term({a: np.arange(n)}, [(a, i) for i in range(k)]) for a, (n, k) in enumerate(shapes)]
    gram = gram_matrix(sums, Layout(sums, terms))
    assert [pile.width for pile in gram.layout.piles] == [3]
    rng = np.random.default_rng(0)
    roots = [rng.normal(0, spread, (k, k)) for k in problem.widths]

    values = frame.assign(**{"(Intercept)": 1.0})
    z = [
        np.einsum("nj,nk->njk", np.eye(n)[frame[t["factor"]]], values[t["columns"]])
        for t, (n, _) in zip(problem.model["terms"], shapes, strict=True)
    ]
    x, y = values[["(Intercept)", "x"]].to_numpy(), frame.y.to_numpy()

    def covariance(matrices):
        return sum(np.einsum("njk,kl,mjl->nm", a, m, a) for a, m in zip(z, matrices, strict=True))

    inverse = np.linalg.inv(np.eye(len(y)) + covariance([root @ root.T for root in roots]))
    projector = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    seen = projector if reml else inverse
    model = Model(gram, list(map(exactly, roots)), reml)
    scale = problem.nu / (y @ projector @ y)
    listed = zip(
        z, model.of_determinant.level_blocks(), model.scaled_scores(problem.nu), strict=True
    )
    for own, blocks, scores in listed:
        assert blocks.mid.sum(0) == pytest.approx(np.einsum("nji,nm,mjk->ik", own, seen, own))
        dense = np.einsum("njk,n->jk", own, projector @ y)
        assert scores.mid.T @ scores.mid == pytest.approx(scale * dense.T @ dense)
    steps = [m + m.T for m in (rng.normal(size=(k, k)) for k in problem.widths)]
    trace = sum(
        np.einsum("ij,ijcd,cd", steps[a], tensor.mid, steps[b])
        for a, b, tensor in squared_trace(model.of_determinant)
    )
    assert trace == pytest.approx(np.trace(np.linalg.matrix_power(seen @ covariance(steps), 2)))

    columns = np.hstack([own.reshape(len(y), -1) for own in z])
    largest = np.linalg.eigvalsh(columns.T @ seen @ columns)[-1]
    for size in (0.999 * largest, 1.001 * largest):
        bases = [exactly(np.eye(k) / size**0.5) for k in problem.widths]
        scaled = Model(gram.in_bases(bases), [exactly(root * size**0.5) for root in roots], reml)
        assert scaled.is_below_identity() == (size > largest)
