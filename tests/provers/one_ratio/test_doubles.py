"""One ratio in doubles: against Arb's far narrower balls, and forgeries. The data are simulated."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from examples import CLINICS_MODEL, table
from flint import fmpq
from forgery import change, saved_text, verify

import pyvarcomp as pvc
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.numerics.precision import precision
from pyvarcomp.provers import choose
from pyvarcomp.provers.one_ratio.doubles.profile import ProfileInDoubles
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.verifier.doubles import Doubles
from pyvarcomp.verifier.pooled import Pooled
from pyvarcomp.verifier.problem import Problem

MODEL = "y ~ variety + x + level + (1|g)"
BY_COLUMNS, BY_GROUPS = (60, 4), (8, 14)


def trial(groups, varieties, rows=300, spread=1.0):
    rng = np.random.default_rng(groups)
    g, x = rng.permutation(rows) % groups, rng.normal(30, 2, rows)
    y = 1e4 + x + spread * rng.normal(size=groups)[g] + rng.normal(size=rows)
    variety = [f"v{i % varieties}" for i in range(rows)]
    columns = {"g": g, "variety": variety, "x": x, "level": rng.normal(size=groups)[g], "y": y}
    return pd.DataFrame(columns | {"w": rng.uniform(0.3, 3, rows)})


def document_of(*arguments, **options):
    return json.loads(saved_text(pvc.certify(*arguments, **options)))


def assert_holds(coarse, fine):
    assert coarse.contains(fine.mid())
    assert coarse.rad() < 1e-5 * abs(fine.mid()) + 1e-8


@pytest.mark.parametrize(
    ("shape", "reml"), [(BY_COLUMNS, True), (BY_GROUPS, True), (BY_GROUPS, False)]
)
def test_the_enclosures_hold_the_precise_values(shape, reml):
    frame = trial(*shape)
    statistics = statistics_of(design_from_formula(MODEL, frame, reml=reml, weights="w"))
    quick, precise = ProfileInDoubles(statistics, NEVER), Profile(statistics)
    problem = Problem(document_of(MODEL, frame, reml=reml, weights="w"))
    with precision(256):
        doubles, pooled = Doubles(problem), Pooled(problem)
    for ratio in (fmpq(0), fmpq(1, 70), fmpq(2, 3), fmpq(9)):
        with precision(256):
            ours, theirs = (vars(each.slope(ratio)).values() for each in (quick, precise))
            pairs = [
                *zip(ours, theirs, strict=True),
                (quick.criterion(ratio), precise.criterion(ratio)),
            ]
            for both in zip(doubles.logarithms(ratio, 2), pooled.logarithms(ratio), strict=True):
                pairs += zip(*both, strict=True)
            near, point = doubles.point(ratio), pooled.point(ratio)
            pairs += zip(near.effects, point.effects, strict=True)
            pairs += zip(near.effect_variances, point.effect_variances, strict=True)
            effects = [round(float(effect), 2) for effect in point.effects]
            distance = point.distance(effects)
            pairs += [(near.distance(effects), distance)]
            pairs += [(quick.at(ratio).squares_at(effects), distance + point.residual)]
        for pair in pairs:
            assert_holds(*pair)


def in_each_arithmetic(monkeypatch, formula, frame, **options):
    monkeypatch.setattr(choose, "is_polynomial_dear", lambda *_: True)
    for operations in (0, np.inf):
        monkeypatch.setattr(choose, "_FEW_OPERATIONS", operations)
        yield pvc.certify(formula, frame, method="balls", **options)


def is_in_doubles(certificate):
    return "null_vectors" in json.loads(saved_text(certificate))["evidence"]


@pytest.mark.parametrize(
    ("formula", "frame", "options"),
    [
        (MODEL, trial(*BY_COLUMNS), {"weights": "w"}),
        (MODEL, trial(*BY_GROUPS), {"reml": False}),
        ("y ~ 0 + variety + (1|g)", trial(*BY_GROUPS, spread=0), {}),
        ("y ~ x + (0 + I(x * (g > 9))|g)", trial(*BY_COLUMNS), {}),
        (CLINICS_MODEL, table("clinics"), {}),
    ],
)
def test_the_proof_agrees_with_the_one_in_arb(formula, frame, options, monkeypatch):
    quick, precise = in_each_arithmetic(monkeypatch, formula, frame, **options)
    assert is_in_doubles(quick) and not is_in_doubles(precise)
    assert quick.criterion.lower <= precise.criterion.lower <= quick.criterion.lower + 1e-7
    assert quick.criterion.upper >= precise.criterion.upper
    ours, theirs = ([p.ratio for p in each.critical_points] for each in (quick, precise))
    assert ours == pytest.approx(theirs, rel=1e-9)
    for key in ("fixed_effects", "standard_errors", "variances"):
        assert getattr(quick.optimum, key) == pytest.approx(getattr(precise.optimum, key), rel=1e-8)
    ours, theirs = (each.to_dict()["ratio_set"]["pieces"] for each in (quick, precise))
    assert [p["ratio"] for p in ours] == [pytest.approx(p["ratio"], rel=1e-4) for p in theirs]
    assert pvc.verify(quick, frame).reason is None


@pytest.mark.parametrize(
    "spoil",
    [
        lambda f: f.assign(level=f.level + 1e-9 * np.sin(f.x)),  # almost a null vector
        lambda f: f.assign(y=f.y + 1e7 * np.sin(f.g)),
        lambda f: f.assign(y=f.y * 1e100),
    ],
)
def test_arb_takes_over_where_doubles_are_too_coarse(spoil, monkeypatch):
    frame = spoil(trial(*BY_COLUMNS))
    quick, precise = in_each_arithmetic(monkeypatch, MODEL, frame)
    assert not is_in_doubles(quick)
    assert (quick.status, quick.criterion) == ("proved", precise.criterion)


@functools.cache
def saved():
    """Too many columns for the verifier to try again in Arb."""
    return saved_text(pvc.certify(MODEL, trial(11, 160, rows=400)))


def test_hundreds_of_fixed_columns_keep_their_critical_points_and_set(tmp_path):
    document = json.loads(saved())
    assert (document["status"], document["method"]) == ("proved", "balls")
    assert [point["kind"] for point in document["critical_points"]] == ["minimum"]
    assert len(document["ratio_set"]["pieces"]) == 1
    assert verify(document, tmp_path).reason is None


def shifted(interval):
    return [str(fmpq(end) * fmpq(1001, 1000)) for end in interval]


VECTORS = "evidence.null_vectors"


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (change("criterion.lower", lambda x: x + 5e-7), "lower bound"),
        (change("critical_points.0.interval", shifted), "no critical point"),
        (change("evidence.cuts", lambda x: x[:2]), "beyond the last cut"),
        (change("ratio_set.pieces.0.ratio.upper", lambda x: x * 0.999), "does not end"),
        (change("fixed_effects.x", lambda x: x + 1e-5), "fixed_effects"),
        (change(VECTORS, lambda x: x[:1]), "positive definite"),
        (change(VECTORS, lambda x: [*x, x[0]]), "one column"),
        (change(VECTORS, lambda x: [*x, {"columns": [3], "values": ["1"]}]), "is false"),
        (change(VECTORS, lambda x: [*x, {"columns": [3], "values": ["0"]}]), "ends in 0"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_forged_proof_is_rejected(edit, reason, tmp_path):
    edit(document := json.loads(saved()))
    assert reason in verify(document, tmp_path).reason
