"""One observation for each column of a block: the bound against dense calculations."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from forgery import change, saved_document, saved_text, verify

import pyvarcomp as pvc
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.covariance import squared
from pyvarcomp.provers.ridge.unstructured import _drop
from pyvarcomp.sources.formula import design_from_formula
from soak.reference import Dense
from soak.trial import false_claims


def visits(subjects=20, times=3, dropouts=0):
    """Simulated. The first subjects miss the last visit."""
    rng = np.random.default_rng(times)
    g, t = np.indices((subjects, times)).reshape(2, -1)
    y = (rng.normal(size=(subjects, times)) @ rng.normal(size=(times, times))).ravel() + t / 4
    columns = {"g": g, "t": t, "visit": [f"v{i}" for i in t], "arm": g % 2}
    frame = pd.DataFrame(columns | {"x": rng.normal(size=len(g)).round(1), "y": y.round(2)})
    return frame[(g >= dropouts) | (t < times - 1)]


@pytest.mark.parametrize(
    ("formula", "frame", "reml"),
    [
        ("y ~ t + arm + (t|g)", visits(times=2), True),
        ("y ~ 0 + (t|g)", visits(times=2), True),
        ("y ~ arm + visit + x + (visit|g)", visits(dropouts=2), False),
        ("y ~ arm * visit + (1|g) + (0 + visit|g)", visits(dropouts=3), True),
    ],
)
def test_the_minimum_is_proved(formula, frame, reml):
    cert = pvc.certify(formula, frame, reml=reml)
    assert (cert.status, cert.method) == ("flat", "unstructured")
    assert "no more observations than random effects" in cert.explanation
    assert cert.criterion.upper - cert.criterion.lower <= 1e-6
    assert false_claims(cert, design_from_formula(formula, frame, reml=reml), 0) == []
    assert pvc.verify(cert, frame).reason is None


def test_complete_data_give_the_sample_covariance():
    frame = visits()
    cert = pvc.certify("y ~ visit + (visit|g)", frame, reml=False)
    sample = np.cov(frame.y.to_numpy().reshape(20, 3).T, ddof=0)
    by_hand = 20 * np.linalg.slogdet(2 * np.pi * np.e * sample)[1]
    assert cert.criterion.upper == pytest.approx(by_hand, abs=1e-6)


@pytest.mark.parametrize("reml", [False, True])
def test_the_bound_from_any_other_point_is_below_the_minimum(reml):
    formula, frame = "y ~ arm + x + (t|g)", visits(times=2, dropouts=3)
    cert, design = (
        pvc.certify(formula, frame, reml=reml),
        design_from_formula(formula, frame, reml=reml),
    )
    statistics, dense, rng, bounds = (
        statistics_of(design),
        Dense(design),
        np.random.default_rng(0),
        [],
    )
    for spread in np.repeat([0.02, 0.3], 6):
        a, b, c = cert.optimum.theta * np.exp(spread * rng.normal(size=3))
        gamma = squared(np.array([[a, 0], [b, c]]))
        if (drop := _drop(statistics, gamma)) is not None:
            bounds.append(float(dense.at([gamma]) + drop))
    assert len(bounds) > 6
    assert cert.criterion.upper - 0.01 < max(bounds) < cert.criterion.upper


def test_with_few_complete_groups_there_is_no_bound():
    cert = pvc.certify("y ~ (t|g)", visits(times=2, dropouts=12))
    assert (cert.status, cert.criterion.lower) == ("flat", -np.inf)


@functools.cache
def saved():
    return saved_text(pvc.certify("y ~ t + arm + (t|g)", visits(times=2, dropouts=2)))


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (change("criterion.lower", lambda x: x + 2e-6), "lower bound"),
        (change("evidence.optimum.0.0.0", "1000"), "curvature"),
        (change("evidence.relations", []), "one block with a ridge"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_forged_proof_is_rejected(edit, reason, tmp_path):
    edit(document := json.loads(saved()))
    assert reason in verify(document, tmp_path).reason


def test_the_proof_serves_no_other_ridge(tmp_path):
    document = saved_document(pvc.certify("y ~ (arm|g)", visits()))
    document["method"] = "unstructured"
    assert "cannot stand in" in verify(document, tmp_path).reason
