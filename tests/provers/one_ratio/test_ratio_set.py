"""The likelihood-ratio set and saturated groups, against a dense profile in floats."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from examples import CLINICS_MODEL, DATA, grouped, table
from scipy.stats import chi2

import pyvarcomp as pvc
from pyvarcomp.certifying.ratio_set import ratio_set
from pyvarcomp.storage.files import checksum_of

GRID = np.concatenate([[0], np.logspace(-5, 7, 500)])
TWO_PIECES = 0.999  # for the clinics, between the second mode and the ridge before it


def dense_profile(y, x, z, weights=1.0, reml=True):
    """The criterion, from the eigenvalues of ZZ′."""
    root = np.sqrt(np.broadcast_to(np.asarray(weights, float), len(y)))[:, None]
    values, vectors = np.linalg.eigh((root * z) @ (root * z).T)
    data = vectors.T @ (root * np.column_stack([np.ones(len(y)), x, y]))
    nu = len(y) - 2 * reml

    def criterion(t):
        scales = 1 + t * np.where(values > 1e-9, values, 0)
        pivots = np.linalg.qr(data / np.sqrt(scales)[:, None], "r").diagonal() ** 2
        determinant = np.log(scales).sum() + reml * np.log(pivots[:2]).sum()
        return determinant + nu * (1 + np.log(2 * np.pi * pivots[2] / nu)) - 2 * np.log(root).sum()

    return criterion


def indicators(labels):
    return pd.get_dummies(labels).to_numpy(float)


def assert_agrees(cert, criterion, level):
    found = ratio_set(cert._certified, level)
    height = cert.criterion.upper + chi2.ppf(level, 1)
    for t in GRID:
        is_inside = any(p.ratio.lower <= t <= p.ratio.upper for p in found.pieces)
        assert is_inside == (criterion(t) <= height), t
    for end in (end for piece in found.pieces for end in piece.ratio if 0 < end < np.inf):
        assert 0 < criterion(end) - height < 1e-6
    assert found.contains_zero == (criterion(0) <= height)
    return found


def studies(seed, rows, residual=1.0, between=0.5):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=rows).round(2), rng.uniform(0.2, 5, rows).round(3)
    y = x + rng.normal(size=rows) * np.sqrt(residual / w + between)
    return pd.DataFrame({"g": range(rows), "x": x, "w": w, "y": y.round(3)})


def saved(cert, folder):
    cert.save(folder / "a.json")
    return json.loads((folder / "a.json").read_text())


def reverified(document, folder):
    (folder / "b.json").write_text(json.dumps(document | {"checksum": checksum_of(document)}))
    return pvc.verify(folder / "b.json")


def test_two_modes_give_two_pieces_also_from_an_old_file():
    frame = table("clinics")
    criterion = dense_profile(frame.response, frame.dose, indicators(frame.clinic))
    cert = pvc.certify(CLINICS_MODEL, frame)
    levels = (1e-4, TWO_PIECES, 0.999999)
    assert [len(assert_agrees(cert, criterion, each).pieces) for each in levels] == [1, 2, 1]
    old = pvc.load(DATA / "format1" / "balls.json")
    assert old.ratio_set is None
    assert any(
        p.ratio.lower <= old.optimum.ratio <= p.ratio.upper
        for p in ratio_set(old._certified).pieces
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_set_is_that_of_a_dense_profile(seed):
    frame, reml, is_slope = grouped(seed, spread=seed % 3), seed % 2 == 0, seed == 5
    z = indicators(frame.g) * (frame[["x"]].to_numpy() if is_slope else 1)
    formula = "y ~ x + (0 + x|g)" if is_slope else "y ~ x + (1|g)"
    cert = pvc.certify(formula, frame, reml=reml, method=("auto", "balls", "cells")[seed // 2])
    criterion = dense_profile(frame.y, frame.x, z, reml=reml)
    for level in (0.5, 0.95):
        piece = assert_agrees(cert, criterion, level).pieces[0]
        shares = pytest.approx([t / (1 + t) for t in piece.ratio])
        assert piece.icc is None if is_slope else list(piece.icc) == shares
    assert pvc.verify(cert)


@pytest.mark.parametrize(
    ("seed", "residual", "between", "status"),
    [(0, 1, 0.5, "proved"), (1, 1, 0, "proved"), (2, 0, 1, "unattained")],
)
@pytest.mark.parametrize("reml", [True, False])
def test_weighted_rows_that_are_their_own_groups(seed, residual, between, status, reml):
    frame = studies(seed, 200, residual, between)
    cert = pvc.certify("y ~ x + (1|g)", frame, weights="w", reml=reml)
    criterion = dense_profile(frame.y, frame.x, np.eye(200), frame.w, reml)
    assert (cert.status, cert.method) == (status, "balls")
    assert -1e-8 < min(map(criterion, GRID)) - cert.criterion.lower < 0.01
    assert (assert_agrees(cert, criterion, 0.95).pieces[-1].icc.upper == 1) == (residual == 0)
    assert pvc.verify(cert)


@pytest.mark.parametrize("seed", range(8))
def test_balls_and_the_polynomial_agree_on_saturated_groups(seed):
    frame = studies(seed, 7)
    exact, balls = (
        pvc.certify("y ~ x + (1|g)", frame, weights="w", reml=seed % 2 == 0, method=method)
        for method in ("polynomial", "balls")
    )
    assert (balls.method, balls.status) == ("balls", exact.status)
    assert [p.kind for p in balls.critical_points] == [p.kind for p in exact.critical_points]
    assert balls.criterion == pytest.approx(exact.criterion, abs=1e-12)
    assert pvc.verify(balls)


def test_a_saturated_proof_needs_its_last_cuts(tmp_path):
    cert = pvc.certify("y ~ x + (1|g)", studies(0, 200), weights="w")
    for kept, reason in ((slice(-1), "beyond the last cut"), (slice(None, None, 1000), "beyond")):
        document = saved(cert, tmp_path)
        document["evidence"]["cuts"] = document["evidence"]["cuts"][kept]
        assert reason in str(reverified(document, tmp_path))


def test_forged_sets_are_rejected(tmp_path):
    cert = pvc.certify(CLINICS_MODEL, table("clinics"))
    document = saved(cert, tmp_path)
    true = ratio_set(cert._certified, TWO_PIECES).as_json()
    assert reverified(document | {"ratio_set": true}, tmp_path)
    first, second = true["pieces"]
    joined = {k: {"lower": first[k]["lower"], "upper": second[k]["upper"]} for k in first}
    forgeries = [
        {"pieces": [first]},
        {"pieces": [second], "contains_zero": False},
        {"pieces": [joined]},
        {"level": true["level"] + 1e-4},
        {"contains_zero": not true["contains_zero"]},
    ]
    for key, factor in (("ratio", 0.9999), ("ratio", 1.0001), ("icc", 0.9999)):
        forgeries.append({"pieces": [first, moved := copy.deepcopy(second)]})
        moved[key]["upper"] *= factor
    for forgery in forgeries:
        found = reverified(document | {"ratio_set": true | forgery}, tmp_path)
        assert not found
        assert "confidence set" in str(found) or "intraclass" in str(found)


def test_flat_models_and_refusals():
    frame = grouped(0)
    flat = pvc.certify("y ~ factor(g) + (1|g)", frame)
    assert [(p.ratio, p.icc) for p in flat.ratio_set.pieces] == [((0, np.inf), (0, 1))]
    assert pvc.verify(flat)
    with pytest.raises(pvc.DataError, match="between 0 and 1"):
        ratio_set(flat._certified, 95)
    with pytest.raises(pvc.UnsupportedModelError, match="one random term"):
        ratio_set(pvc.certify("y ~ x + (1|g) + (1|h)", frame)._certified)
    with pytest.raises(pvc.UnsupportedModelError, match="unbounded"):
        ratio_set(pvc.certify("g ~ x + (1|g)", frame)._certified)
