"""The sparse checks against the dense likelihood, and cells that rest on a neighbourhood."""

import functools
import json

import numpy as np
import pytest
from crossed import FORMULAS, schools
from examples import DATA
from flint import arb, fmpq_mat
from forgery import change, verify

import pyvarcomp as pvc
from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers.general import order
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.verifier import cells
from pyvarcomp.verifier.cover import Cover, distinct
from pyvarcomp.verifier.intervals import as_balls
from pyvarcomp.verifier.problem import Problem
from pyvarcomp.verifier.sparse import cholesky
from pyvarcomp.verifier.sparse.bounds import SparseBounds
from pyvarcomp.verifier.stepwise import StepwiseBounds
from soak.reference import Dense

BLOCK = "y ~ x + (x|pupil)"


@functools.cache
def made(formula, reml=True):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(order, "_MOST_SPECTRAL_WORK", 0)
        return pvc.certify(formula, schools(), reml=reml, weights="w")._text()


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(cholesky, "_FEW_COLUMNS", 2)
    monkeypatch.setattr(cells, "is_quicker", lambda gram, points: True)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("formula", FORMULAS)
def test_a_point_is_enclosed_tightly(formula, reml):
    problem = Problem(json.loads(pvc.certify(formula, schools(), reml=reml, time_limit=0)._text()))
    dense = Dense(design_from_formula(formula, schools(), reml=reml))
    shapes = {1: ([[3]], [[0]]), 2: ([[2, -1], [-1, 7]], [[1, 3], [3, 9]])}
    with precision(problem.bits):
        for which in range(2):
            gammas = [
                fmpq_mat(shapes[k][which * (a or k - 1) > 0]) for a, k in enumerate(problem.widths)
            ]
            found, slow = (cells.Cells(problem).at(gammas, quickly) for quickly in (True, False))
            assert found.criterion.contains(dense.at(gammas)) and found.criterion.rad() < 1e-9
            pairs = zip(
                found.effects + found.effect_variances,
                slow.effects + slow.effect_variances,
                strict=True,
            )
            assert all(a.overlaps(b) and a.rad() < 1e-9 for a, b in pairs)
            distances = [point.distance([arb(0.5), arb(-2)]) for point in (found, slow)]
            assert distances[0].overlaps(distances[1]) and distances[0].rad() < 1e-7


@pytest.mark.parametrize(
    ("formula", "reml"), [(FORMULAS[0], False), (FORMULAS[1], True), (BLOCK, True)]
)
def test_sparse_bounds_lie_below_those_in_balls(formula, reml):
    problem = Problem(json.loads(made(formula, reml)))
    with precision(problem.bits), np.errstate(all="ignore"):
        checker = cells.Cells(problem)
        spans = {tuple(s["terms"]): checker.gram.spanned(s) for s in problem.evidence["spans"]}
        cover = Cover(dict(enumerate(problem.widths)), problem.evidence["cells"])
        bounded = np.flatnonzero(~cover.is_spared)
        leaves = bounded[np.linspace(0, len(bounded) - 1, 6).astype(int)]
        assert np.isinf(cover.high[leaves]).any()
        corners = cover.vertices(leaves)
        vertices, where = distinct(corners, (len(leaves), cover.vertex_count))
        ways = (
            SparseBounds(checker._sparse, cover, spans),
            StepwiseBounds(checker.elimination, cover, spans, False),
        )
        ours, true = (as_balls(way.determinants(vertices, where.max() + 1)) for way in ways)
        assert all(
            a.lower() <= b and (a > b - 1e-8 or formula == BLOCK)
            for a, b in zip(ours, true, strict=True)
        )
        ours, true = (as_balls(way.residuals(leaves, corners)).ravel() for way in ways)
        shares = [a.lower() / b for a, b in zip(ours, true, strict=True)]
        # One pupil's two values of x nearly agree, which blurs a block's far tangents.
        assert all(1 - (1e-3 if formula == BLOCK else 1e-7) < share < 1 for share in shares)


def test_the_sparse_checks_alone_verify_a_crossed_model(monkeypatch, tmp_path):
    document = json.loads(made(FORMULAS[0]))
    assert None in document["evidence"]["cells"] and document["variance_bounds"]
    monkeypatch.delattr(cells.Elimination, "run")
    assert verify(document, tmp_path)


def test_a_model_with_no_fixed_effects_verifies():
    assert pvc.verify(pvc.certify("y ~ 0 + (1|pupil) + (1|teacher)", schools()))


def spare(which):
    def spared(listing):
        places = [i for i, node in enumerate(listing) if isinstance(node, list) and which(node)]
        return [None if i == places[0] else node for i, node in enumerate(listing)]

    return change("evidence.cells", spared)


def without_neighbourhood(document):
    del document["evidence"]["neighbourhood"]


def with_a_fitting_tangent(document):
    """Next to the optimum no cell is worse than it, so the variances have no proved bounds."""
    listing = document["evidence"]["cells"]
    listing[:] = [[1.0, 1.0] if node is None else node for node in listing]
    document["criterion"]["lower"] -= 100
    document["status"] = "undecided"


FORGERIES = [
    (
        FORMULAS[0],
        spare(lambda tangent: None not in tangent and tangent[0] > 10),
        "does not lie in",
    ),
    (BLOCK, spare(lambda tangent: None not in tangent), "does not lie in"),
    (FORMULAS[0], spare(lambda tangent: None in tangent), "unbounded cell"),
    (FORMULAS[0], change("evidence.neighbourhood.radius", lambda r: 0.9 * r), "does not lie in"),
    (FORMULAS[0], without_neighbourhood, "there is none"),
    (FORMULAS[0], change("criterion.lower", lambda x: x + 3e-7), "neighbourhood shows"),
    (FORMULAS[0], with_a_fitting_tangent, "hold everywhere"),
]


@pytest.mark.parametrize(("formula", "forge", "reason"), FORGERIES)
def test_a_forged_spared_cell_is_rejected(formula, forge, reason, tmp_path):
    document = json.loads(made(formula))
    assert document["status"] == "proved"
    forge(document)
    assert reason in str(verify(document, tmp_path).reason)


@pytest.mark.parametrize("name", ["following", "separable", "unstructured"])
def test_balls_take_a_point_for_which_doubles_are_too_coarse(name, monkeypatch):
    monkeypatch.setattr(cholesky.Matrix, "factor", lambda *_: None)
    assert pvc.verify(DATA / "format2" / f"{name}.json").reason is None
