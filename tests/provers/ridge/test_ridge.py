"""Ridges inside blocks: the minimum against dense calculations, the cause, and forgeries."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from forgery import both, change, saved_document, saved_text, verify
from scipy.linalg import expm, sqrtm

import pyvarcomp as pvc
from pyvarcomp.provers.spectral import closure
from pyvarcomp.provers.spectral.tilt import tilt_of
from pyvarcomp.sources.formula import design_from_formula
from soak.trial import false_claims


def trial(seed=0, groups=12):
    """Simulated. arm and site are constant in each g; x and z vary within it, and h crosses it."""
    rng = np.random.default_rng(seed)
    g, row = np.indices((groups, 6)).reshape(2, -1)
    x, z, h = row - 2.5, (row % 2) + (row == 0), (g + row) % 5
    effects = rng.normal(size=(3, groups))[:, g]
    y = effects[0] * (1 + g % 2) + 0.6 * effects[1] * x + 1.2 * effects[2] * z
    y += rng.normal(size=5)[h] + 0.5 * rng.normal(size=len(g))
    labels = np.array(list("abc"))
    columns = {"g": g, "h": h, "x": x, "z": z, "arm": labels[g % 2], "site": labels[g % 3]}
    return pd.DataFrame(columns | {"y": y.round(3)})


def assert_settled(formula, frame, reml=True):
    cert = pvc.certify(formula, frame, reml=reml)
    assert (cert.status, cert.method) == ("flat", "ridge")
    assert cert.criterion.upper - cert.criterion.lower <= 1e-6
    assert false_claims(cert, design_from_formula(formula, frame, reml=reml), 0) == []
    assert pvc.verify(cert, frame).reason is None
    return cert


@pytest.mark.parametrize(
    ("formula", "reml", "cause"),
    [
        ("y ~ arm + (arm|g)", True, "armb is constant in each g"),
        ("y ~ x + (site|g) + (1|h)", False, "siteb and sitec are constant in each g"),
        ("y ~ x + (0 + site|g)", True, "no g has both sitea and siteb"),
        ("y ~ x + (arm||g)", False, "no g has both arma and armb"),
        ("y ~ factor(g) + (x|g)", True, "the intercept is already a fixed effect for each g"),
        ("y ~ x + (x + I(2*x + 1)|g)", True, "is a combination of the intercept and x"),
    ],
)
def test_a_ridge_has_its_minimum_and_its_cause(formula, reml, cause):
    assert cause in assert_settled(formula, trial(), reml).explanation


def test_the_minimum_is_that_of_one_variance_for_each_arm():
    frame = trial(1).iloc[5:].assign(a=lambda f: 1 * (f.arm == "a"), b=lambda f: 1 - f.a)
    apart = pvc.certify("y ~ x + (0 + a|g) + (0 + b|g)", frame, method="cells")
    cert = assert_settled("y ~ x + (arm|g)", frame)
    assert cert.criterion == pytest.approx(apart.criterion, abs=1e-6)


def test_a_fit_elsewhere_on_the_ridge_is_global():
    cert = pvc.certify("y ~ arm + (arm|g)", trial())
    first, step = cert.optimum.variances.values()
    second = first + step + 2 * next(iter(cert.optimum.covariances.values()))

    def verdict(first, second, correlation):
        shared = correlation * np.sqrt(first * second)
        block = [[first, shared - first], [shared - first, first + second - 2 * shared]]
        residual = cert.optimum.residual_variance
        return cert.judge(variances={"g": block}, residual_variance=residual).fit.verdict

    assert verdict(first, second, 0.8) == verdict(first, second, -0.9) == "global"
    assert verdict(first, 1.5 * second, 0.8) == "suboptimal"


def test_a_block_that_the_fixed_effects_span_leaves_a_constant_criterion():
    frame = trial(groups=4)
    cert = assert_settled("y ~ factor(g) * x + (x|g)", frame)
    assert not any(cert.optimum.variances.values())


SHARED = "y ~ arm * x + (arm + x|g)"


@pytest.mark.parametrize(
    ("formula", "reml", "freer"),
    [
        (SHARED, True, "y ~ arm * x + (arm * x|g)"),
        ("y ~ x + z + (x|g) + (z|g) + (1|h)", False, "y ~ x + z + (x + z|g) + (1|h)"),
    ],
)
def test_terms_that_share_a_variance_are_settled_above_the_freer_model(formula, reml, freer):
    cert = pvc.certify(formula, frame := trial(2, groups=30), reml=reml)
    assert cert.criterion.upper - cert.criterion.lower <= 1e-6
    assert pvc.verify(cert).reason is None
    assert cert.criterion.lower > pvc.certify(freer, frame, reml=reml).criterion.upper + 0.01


def test_the_tilt_is_below_zero_wherever_our_model_reaches(monkeypatch):
    made = []
    monkeypatch.setattr(closure, "tilt_of", lambda *given: made.append(given) or tilt_of(*given))
    pvc.certify(SHARED, trial(2, groups=30))
    (setting, curves), rng = made[0], np.random.default_rng(0)
    tilt, values = tilt_of(setting, curves), []
    for spread in np.repeat([0.003, 0.03, 0.3, 1.0], 50):
        value, linear = tilt.constant.mid, 0
        for v, function in tilt.functions.items():
            size = len(setting.gammas[v])
            root = expm(spread * rng.normal(size=(size, size))) @ sqrtm(setting.gammas[v].mid).real
            up, down = tilt.roots[v]
            linear += np.sum((up.T @ root) ** 2) - np.sum((down.T @ root) ** 2)
            vectors, sizes, _ = np.linalg.svd(root)
            points = curves[v].gammas[:, 0, 0, 0]
            for vector, gamma in zip(vectors.T, sizes**2, strict=True):
                ends = vector @ function.mid[:-1] @ vector
                i = np.searchsorted(points, gamma) - 1
                value += np.interp(gamma, points[i : i + 2], ends[i]) if i < len(ends) else -np.inf
        values.append((linear, value))
    linear, value = np.transpose(values)
    assert -0.01 < value[linear >= 0].max() <= 0 < value[linear < 0].max()


@functools.cache
def saved_with_tilt():
    return saved_text(pvc.certify(SHARED, trial(2, groups=30)))


def lowered(matrix):
    return (np.array(matrix) - 1e-3 * np.eye(len(matrix))).tolist()


INNER = "evidence.narrower.evidence"


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (change(f"{INNER}.neighbourhood.tilts.0", lowered), "tilt may be negative"),
        (change(f"{INNER}.neighbourhood.tilts", lambda x: np.zeros_like(x).tolist()), "pull back"),
        (change(f"{INNER}.spectral.views.0.tilt.falling", np.eye(2).tolist()), "pull back"),
        (change(f"{INNER}.spectral.views.0.tilt.rising", (9 * np.eye(2)).tolist()), "floor"),
        (change("criterion.lower", lambda x: x + 2e-6), "lower bound"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_forged_tilt_is_rejected(edit, reason, tmp_path):
    edit(document := json.loads(saved_with_tilt()))
    assert reason in verify(document, tmp_path).reason


def test_a_model_with_no_ridge_can_have_no_tilt(tmp_path):
    document = saved_document(pvc.certify("y ~ x + (x|g)", trial(2, groups=30)))
    near = document["evidence"]["neighbourhood"]
    near["tilts"] = [[[0.0, 1e-9], [1e-9, 0.0]]]
    assert "tilt may be negative" in verify(document, tmp_path).reason


def test_a_narrower_model_of_many_scalars_verifies():
    frame = trial(3, groups=20).assign(side=lambda f: f.h % 2, k=lambda f: (2 * f.g + 3 * f.h) % 7)
    cert = pvc.certify("y ~ (arm|g) + (side|h) + (1|k)", frame)
    assert cert.criterion.upper - cert.criterion.lower <= 1e-6
    assert pvc.verify(cert).reason is None


@functools.cache
def saved():
    return saved_text(pvc.certify("y ~ x + (arm|g) + (1|h)", trial()))


def move_a_level(classes):
    classes[0]["levels"].append(classes[1]["levels"].pop())
    return classes


CLASSES = "evidence.bundles.0.classes"


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (change("criterion.lower", lambda x: x + 2e-6), "lower bound"),
        (change("status", "proved"), "status"),
        (change("evidence.relations", []), "no confounding relation"),
        (change("evidence.bundles", lambda x: x[:1]), "each term once"),
        (change(CLASSES, move_a_level), "do not span"),
        (change(CLASSES, lambda x: x[:1]), "do not span"),
        (change(CLASSES, lambda x: [*x, x[0]]), "two classes"),
        (change(CLASSES, lambda x: [each | {"columns": [1]} for each in x]), "do not span"),
        (
            both(
                change("evidence.bundles", lambda x: x[:1]),
                change("evidence.bundles.0.terms", [0, 1]),
            ),
            "not on one factor",
        ),
        (change("evidence.narrower", None), "no proof"),
        (change("evidence.narrower.method", "rank"), "method"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_forged_ridge_is_rejected(edit, reason, tmp_path):
    edit(document := json.loads(saved()))
    assert reason in verify(document, tmp_path).reason


def test_the_narrower_proof_is_checked_field_by_field(tmp_path):
    document = json.loads(saved())
    before = set(verify(document, tmp_path).unchecked)
    document["evidence"]["narrower"]["evidence"]["invented"] = 1
    after = set(verify(document, tmp_path).unchecked)
    assert after - before == {"evidence.narrower.evidence.invented"}
    assert "evidence.narrower.evidence.optimum" in before
