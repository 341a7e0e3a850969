"""The neighbourhood, against the dense likelihood."""

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from wide_examples import Parts, experiment

import pyvarcomp
from pyvarcomp.provers.local.derivatives import Derivatives, units
from pyvarcomp.provers.local.newton import point_at
from pyvarcomp.provers.local.projection import is_below
from pyvarcomp.provers.neighbourhood.prove import centres_in, neighbourhood_of
from soak.wide import inequalities

MODELS = [
    ("y ~ a + b + c + (a + b + c|g)", True, None),
    ("y ~ a + x + (a|g) + (b|h)", False, "w"),
    ("y ~ 0 + (a + b||g) + (1|h)", True, "w"),
]


@pytest.mark.parametrize(("formula", "reml", "weights"), MODELS)
def test_the_derivatives_are_those_of_the_dense_likelihood(formula, reml, weights):
    parts, rng = Parts(formula, experiment(9, missing=0.1), reml, weights), np.random.default_rng(0)
    widths = [len(term.columns) for term in parts.design.terms]
    gammas = [np.eye(k) + 0.3 for k in widths]
    steps = [rng.normal(size=len(units(k))) for k in widths]
    dense, theta = parts.dense(), np.concatenate(steps)
    below, here, above = (
        dense.criterion(
            [g + h * np.tensordot(s, units(len(g)), 1) for g, s in zip(gammas, steps, strict=True)]
        )
        for h in (-1e-4, 0, 1e-4)
    )
    found = Derivatives(parts.optima.gram.rough, gammas).expansion
    bend = theta @ (2 * found.residual_curvature - found.determinant_curvature) @ theta
    bend -= (found.residual_slope @ theta) ** 2 / found.nu
    assert found.gradient @ theta == pytest.approx((above - below) / 2e-4, rel=1e-5)
    assert bend == pytest.approx((above - 2 * here + below) / 1e-8, rel=1e-4)


@pytest.mark.parametrize(("formula", "reml", "weights"), MODELS)
def test_the_quadratic_lies_below_the_likelihood(formula, reml, weights):
    parts = Parts(formula, experiment(9, missing=0.1), reml, weights).descended()
    near, rng = parts.local.near, np.random.default_rng(0)
    found = list(inequalities.in_neighbourhood(parts.dense(), parts.optima.gram, near, rng, 40))
    assert near.radius >= 0.05
    assert inequalities.broken(iter(found)) == []
    assert any(bound > 0.02 * value > 1e-4 for _, bound, value in found)


def test_coordinates_in_which_m_exceeds_one_are_refused():
    parts = Parts(MODELS[1][0], experiment(9)).descended()
    near, ones = parts.local.near, [np.ones(9), np.ones(8)]
    for scales, holds in [((1, 1), True), ((1.6, 1), False), ((1, 1.6), False)]:
        bases = [basis * scale for basis, scale in zip(near.bases, scales, strict=True)]
        gram = parts.optima.gram.in_bases(bases)
        assert is_below(gram, centres_in(bases, near.roots), ones) == holds


def test_a_point_that_is_not_a_minimum_has_none():
    optima = Parts(MODELS[0][0], experiment(9)).descended().optima
    for factor in (0.0, 1.001):
        point = point_at(optima.gram.rough, [root * factor for root in optima.best.roots])
        assert neighbourhood_of(optima.gram, point) is None


def test_a_ridge_has_none():
    table = experiment(12)
    assert Parts("y ~ (arm|g)", table.assign(arm=table.g % 2)).descended().local is None


def test_a_ratio_of_a_million_has_one():
    table = experiment(12)
    table["y"] += 1000 * np.random.default_rng(0).normal(size=12).round(3)[table.g]
    assert Parts("y ~ a + b + (a + b|g)", table).descended().local.near.radius >= 0.05


def test_the_wrong_mode_has_one_that_ends_before_the_right_mode():
    parts = Parts("response ~ dose + (1|clinic)", pyvarcomp.load_example("clinics"))
    local = parts.descended([fmpq_mat([[1000]])]).local
    assert local.lower == pytest.approx(95.5597, abs=1e-3)
    assert local.holds([local.covariances[0] * fmpq(101, 100)])
    assert not local.holds([fmpq_mat([[fmpq(42, 1000)]])])
