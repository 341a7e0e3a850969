"""The spectral bound: where it closes, that each step holds, and that a wrong mode stays open."""

import tracemalloc

import numpy as np
import pytest
from flint import fmpq_mat
from wide_examples import Parts, experiment

import pyvarcomp
from pyvarcomp.numerics.ball_arrays import Balls
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.provers.spectral.exchange import Exchange, exchange_rate
from pyvarcomp.provers.spectral.prove import QUICK, THOROUGH
from soak.wide import inequalities


def with_singular_groups(table):
    return table.assign(a=table.a.where(table.g % 2 == 0, 0.0))


def in_schools(table):
    """The schools and towns have no effect, so their covariances are singular at the optimum."""
    return table.assign(school=table.g // 3, town=table.g // 9)


CLOSING = {
    "a 5 × 5 block": ("y ~ a + b + c + d + (a + b + c + d|g)", experiment(14), True, None),
    "missing rows, weights, ML": (
        "y ~ a + b + x + (a + b|g)",
        experiment(40, missing=0.05),
        False,
        "w",
    ),
    "a slope with no fixed effect": ("y ~ b + (a + b|g)", experiment(20), True, None),
    "subjects by items": ("y ~ a + (a|g) + (a|h)", experiment(24, 16), True, None),
    "nested blocks": ("y ~ a + (a|school/g)", in_schools(experiment(24)), True, None),
    "three levels": ("y ~ a + (a|town/school/g)", in_schools(experiment(45)), False, None),
    "a covariate with some of the slopes": (
        "y ~ a + b + x + (a + b|g)",
        experiment(16).eval("y = y + 0.4 * x * a"),
        True,
        None,
    ),
    "singular groups": ("y ~ a + b + (a + b|g)", with_singular_groups(experiment(80)), True, None),
}


@pytest.mark.parametrize("name", CLOSING)
def test_it_closes_where_no_search_finds_better(name):
    parts = Parts(*CLOSING[name]).descended()
    assert parts.spectral().prove((*QUICK, *THOROUGH), NEVER)
    best = parts.optima.best
    list(parts.optima.from_random(3, NEVER))
    assert parts.optima.best is best


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    "formula",
    ["y ~ a + x + (a + b|g)", "y ~ b + (a|g) + (b|h)", "y ~ x + (a|g) + (0 + I(b + 1)|g)"],
)
def test_each_step_lies_below_the_dense_likelihood(formula, reml):
    table = with_singular_groups(experiment(12, missing=0.08))
    parts, rng = Parts(formula, table, reml, "w").descended(), np.random.default_rng(0)
    found = []
    for attempts in parts.spectral().settings(NEVER):
        for effort in (*QUICK, THOROUGH[0]):
            pieces = attempts.pieces(effort, NEVER)
            found += inequalities.in_spectral_bound(parts.dense(), pieces, rng, 8)
    assert len(found) > 100
    assert inequalities.broken(found) == []


@pytest.mark.parametrize("random", ["(a|school/g)", "(a|town/school) + (1|g) + (1|h)"])
def test_each_step_holds_for_nested_terms_with_empty_slots(random):
    table = in_schools(experiment(42, 6, missing=0.05)).query("g != 4")
    parts, rng = Parts(f"y ~ a + x + {random}", table).descended(), np.random.default_rng(0)
    pieces = next(parts.spectral().settings(NEVER)).pieces(QUICK[0], NEVER)
    assert all((nest.slots < 0).any() for nest in pieces.setting.nests)
    assert pieces.ties
    assert inequalities.broken(inequalities.in_spectral_bound(parts.dense(), pieces, rng, 25)) == []


def test_an_exchange_only_lowers_the_bound_within_its_reach():
    parts, rng = (
        Parts(*CLOSING["a slope with no fixed effect"]).descended(),
        np.random.default_rng(0),
    )
    pieces = next(parts.spectral().settings(NEVER)).pieces(QUICK[0], NEVER)
    curves, points, root = (
        pieces.bound.curves[0],
        pieces.grids[0].points,
        rng.normal(size=(1, 3, 3)),
    )
    spend = (
        1.001 * exchange_rate(3.0) * np.linalg.eigvalsh(root[0].T @ curves.centre.mid @ root[0])[-1]
    )
    exchange = Exchange(root, np.array([3.0]), np.array([spend]), np.array([2.0]))
    assert exchange.is_valid(curves, np.array([3.0]))
    assert not exchange.is_valid(curves, np.array([3.1]))
    assert not Exchange(1.01 * root, exchange.reaches, exchange.spends, exchange.keeps).is_valid(
        curves, 3.0
    )
    assert exchange.reaches_within(Balls.exact([2 * (np.log(3) - 2 / 3)])) == pytest.approx(
        3, rel=0.02
    )
    half, function = np.linalg.cholesky(curves.centre.mid), exchange.function(curves).mid[0]
    for _ in range(50):
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        gamma = half @ (turn * rng.uniform(1, 3, 3)) @ turn.T @ half.T - curves.pole * np.eye(3)
        total = exchange.constant(curves).mid[0]
        for value, vector in zip(*(part.T for part in np.linalg.eigh(gamma)), strict=True):
            i = np.searchsorted(points, value) - 1
            total += np.interp(value, points[i : i + 2], function[i] @ vector @ vector)
        assert total <= 0


@pytest.mark.parametrize("lean", [0.0, 0.1, 0.2])
def test_it_never_closes_on_the_wrong_mode(lean):
    table = pyvarcomp.load_example("clinics")
    table["response"] += lean * np.sin(np.arange(len(table)))
    modes = [
        Parts("response ~ dose + (1|clinic)", table).descended([fmpq_mat([[start]])])
        for start in (0, 1000)
    ]
    right, wrong = sorted(modes, key=lambda parts: parts.local.upper)
    assert wrong.local.lower > right.local.upper + 0.01
    assert wrong.spectral().prove((*QUICK, *THOROUGH), NEVER) is None


def test_it_agrees_with_cells():
    formula, table = "y ~ a + x + (a|g)", experiment(15, missing=0.1)
    parts, cells = (
        Parts(formula, table).descended(),
        pyvarcomp.certify(formula, table, method="cells"),
    )
    assert cells.status == "proved"
    assert parts.spectral().prove((*QUICK, *THOROUGH), NEVER)
    assert parts.local.lower <= cells.criterion.upper
    assert cells.criterion.lower <= parts.local.upper


def test_many_groups_need_no_dense_matrix():
    parts = Parts("y ~ a + b + (a + b|g)", experiment(1500, 6)).descended()
    tracemalloc.start()
    try:
        assert parts.spectral().prove(QUICK, NEVER)
        assert tracemalloc.get_traced_memory()[1] < 4500**2 * 8 / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("reml", [True, False])
def test_a_term_within_the_fixed_effects_is_explained_by_the_criterion_in_use(reml):
    table = experiment(24).eval("arm = g % 3")
    formula = "y ~ factor(arm) + a + b + (1|arm) + (a + b|g)"
    cert = pyvarcomp.certify(formula, table, reml=reml)
    assert (cert.method, cert.status) == ("spectral", "flat" if reml else "proved")
    assert ("ML puts its variance at 0" in cert.explanation) is not reml
