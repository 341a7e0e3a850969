"""As many random effects as rows: bounds against dense calculations, and forgeries."""

import functools
import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from flint import fmpq
from forgery import change, saved_text, verify

import pyvarcomp as pvc
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.provers.saturated.values import Values
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.verifier.homogeneous import Homogeneous
from pyvarcomp.verifier.problem import Problem
from soak.trial import false_claims

WEIGHTED = "y ~ x + (1|row) + (1|g)"


def studies(seed, rows=21):
    """Simulated. g and h chain the rows together, so that their columns span them all."""
    rng, row = np.random.default_rng(seed), np.arange(rows)
    x, w = rng.normal(size=rows).round(2), rng.uniform(0.2, 5, rows).round(1)
    y = x + rng.normal(size=rows)[row // 2] + rng.normal(size=rows) * np.sqrt(0.5 + 1 / w)
    columns = {"row": row, "g": row // 2, "h": (row + 1) // 2, "arm": row % 2}
    return pd.DataFrame(columns | {"x": x, "w": w, "y": y.round(3)})


def assert_settled(formula, frame, status="proved", reml=True, weights=None):
    cert = pvc.certify(formula, frame, reml=reml, weights=weights)
    assert cert.status == status
    assert cert.criterion.upper - cert.criterion.lower <= 1e-6
    design = design_from_formula(formula, frame, reml=reml, weights=weights)
    assert false_claims(cert, design, 0) == []
    assert pvc.verify(cert, frame).reason is None
    return cert


@pytest.mark.parametrize(
    ("formula", "reml", "weights"),
    [
        (WEIGHTED, True, "w"),
        (WEIGHTED, False, "w"),
        ("y ~ x + (1|g) + (1|h)", True, None),
        ("y ~ x + (0 + x|row) + (1|g)", False, None),
    ],
)
def test_a_saturated_model_is_proved(formula, reml, weights):
    assert assert_settled(formula, studies(1), "proved", reml, weights).method == "saturated"


def test_an_infimum_with_no_residual_variance_is_said_to_be_one():
    frame = studies(2).assign(y=lambda f: (f.x + f.g % 3 + np.sin(f.row**2) * f.w).round(3))
    cert = assert_settled(WEIGHTED, frame, weights="w")
    assert "reached only in that limit" in cert.explanation
    assert cert.optimum.residual_variance < 1e-6 * cert.optimum.variances["row"]


def test_a_variance_for_each_arm_gives_the_two_sample_criterion():
    frame = studies(3).assign(arm=lambda f: 1 * (f.row < 4), y=lambda f: f.y * (1 + 2 * f.arm))
    cert = assert_settled("y ~ arm + (arm|row)", frame, "flat", reml=False)
    arms = frame.groupby("arm").y
    by_hand = (arms.size() * (1 + np.log(2 * np.pi * arms.var(ddof=0)))).sum()
    assert cert.criterion.upper == pytest.approx(by_hand, abs=1e-6)
    assert cert.optimum.residual_variance == pytest.approx(arms.var(ddof=0).min(), rel=1e-3)


def test_both_evaluations_agree_with_dense_matrices_when_they_share_steps():
    frame, formula = studies(4, 9), "y ~ x + (1|g) + (1|h)"
    document = json.loads(saved_text(pvc.certify(formula, frame, time_limit=0)))
    values = Values(statistics_of(design_from_formula(formula, frame, reml=True)), NEVER)
    other = Homogeneous(Problem(document), dict(enumerate(values.units)))
    x, y = np.column_stack([np.ones(len(frame)), frame.x]), frame.y.to_numpy()
    shares = [np.equal.outer(frame[f].to_numpy(), frame[f].to_numpy()) for f in "gh"]
    for omega, *taus in product((1, 2), (0, 1, 3), (0, 1, 3)):
        v = omega * np.eye(len(y)) + sum(
            tau * float(unit) * share
            for tau, unit, share in zip(taus, values.units, shares, strict=True)
        )
        information = x.T @ np.linalg.solve(v, x)
        left = y - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
        determinant = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
        for each in (values, other):
            found = map(float, each.at(tuple(map(fmpq, (omega, *taus)))))
            assert list(found) == pytest.approx(
                [determinant, 1 / (left @ np.linalg.solve(v, left))]
            )


@functools.cache
def saved():
    return saved_text(pvc.certify(WEIGHTED, studies(1), weights="w"))


def uncut(charts):
    return [chart | {"cuts": [None]} for chart in charts]


def without_pivot(pivot):
    return lambda charts: [chart for chart in charts if chart["pivot"] != pivot]


def on_groups_alone(charts):
    """g does not span the rows, so ω cannot go to 0 beside it."""
    return [{"larger": [], "pivot": 2, "cuts": [None]}, *charts]


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (change("criterion.lower", lambda x: x + 2e-6), "lower bound fails"),
        (change("evidence.charts", uncut), "lower bound fails"),
        (change("evidence.charts", without_pivot(0)), "every order"),
        (change("evidence.charts", without_pivot(1)), "every order"),
        (change("evidence.charts", on_groups_alone), "do not fill"),
        (change("evidence.charts.0.cuts", lambda x: x[:-1]), "do not cover"),
        (change("evidence.charts.0.cuts", lambda x: [*x, None]), "more cuts"),
        (change("evidence.units.0", "0"), "no scale"),
        (change("evidence.units.0", "1000000"), "lower bound fails"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_forged_proof_is_rejected(edit, reason, tmp_path):
    edit(document := json.loads(saved()))
    assert reason in verify(document, tmp_path).reason
