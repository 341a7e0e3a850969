"""A deadline can pass at any moment. Here it passes after a given number of looks, not seconds."""

import itertools

import numpy as np
import pandas as pd
import pytest
from examples import grouped

import pyvarcomp as pvc
from pyvarcomp.certifying import guidance, pipeline
from pyvarcomp.exact import statistics
from pyvarcomp.exact.whitening import is_regular
from pyvarcomp.provers import choose, proof
from pyvarcomp.provers.cells import degeneracy, prove, spans, surface
from pyvarcomp.provers.general import likelihood, optima, order
from pyvarcomp.provers.one_ratio import profile
from pyvarcomp.sources.formula import design_from_formula
from soak.trial import false_claims


@pytest.fixture
def pass_after(monkeypatch):
    """Returns the counter of looks."""

    def set_looks(count):
        looks = itertools.count()

        class Counted(proof.Deadline):
            passed = property(lambda _: next(looks) >= count)

        def deadline(seconds):
            return (Counted if seconds == pipeline.Options.time_limit else proof.Deadline)(seconds)

        monkeypatch.setattr(pipeline, "Deadline", deadline)
        return looks

    return set_looks


@pytest.fixture
def no_grace(monkeypatch):
    """Every model counts as large."""
    for module in (choose, degeneracy, guidance, optima, prove, surface):
        monkeypatch.setattr(module, "QUICK_WORK", 0)
    for module in (likelihood, order, prove):
        monkeypatch.setattr(module, "DESCENT_WORK", 0)


def calls_to(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


def many_effects(levels):
    rng = np.random.default_rng(1)
    f, g = np.repeat(np.arange(levels), 3), rng.integers(0, 8, 3 * levels)
    year = 2000 + rng.integers(0, 5, len(f))
    y = 50 * rng.normal(size=levels)[f] + rng.normal(size=8)[g] + rng.normal(size=len(f))
    return pd.DataFrame({"f": [f"f{i:03}" for i in f], "g": g, "year": year, "y": y.round(2)})


@pytest.mark.parametrize(
    ("formula", "response"),
    [
        ("y ~ x + (1|g)", "y"),
        ("y ~ x + (1|g) + (1|h)", "y"),
        ("y ~ x + (1|g) + (1|copy)", "y"),
        ("y ~ x + (1|g) + (1|h) + (1|k)", "g * g + h"),
    ],
)
def test_what_is_said_holds_wherever_the_deadline_falls(formula, response, pass_after, no_grace):
    frame = grouped(4).assign(copy=lambda f: 9 - f.g, y=lambda f: f.eval(response))
    design = design_from_formula(formula, frame, reml=True)
    looks = pass_after(np.inf)
    whole = pvc.certify(formula, frame)
    statuses = set()
    for count in np.linspace(0, next(looks), 7).astype(int):
        pass_after(count)
        cert = pvc.certify(formula, frame)
        statuses.add(cert.status)
        assert pvc.verify(cert).reason is None
        assert cert.criterion.lower <= whole.criterion.upper
        assert cert.criterion.upper >= whole.criterion.lower
        if cert.status == "undecided":
            assert "time limit" in cert.explanation
            assert max(cert.optimum.theta) > 0
    assert statuses == {"undecided", whole.status}
    assert false_claims(whole, design, 0) == []


@pytest.mark.parametrize("formula", ["y ~ x + (1|g)", "y ~ x + (x|g) + (1|h)", "y ~ (x + k|g)"])
def test_with_no_time_a_small_model_still_gets_its_descent(formula):
    frame = grouped(3, groups=9)
    hurried, whole = (pvc.certify(formula, frame, time_limit=limit) for limit in (0, 60))
    assert hurried.status == "undecided"
    assert hurried.criterion.upper == pytest.approx(whole.criterion.upper, abs=1e-6)


def test_with_no_time_a_large_model_gets_one_step_and_no_exact_rank(monkeypatch, no_grace):
    formula, frame = "y ~ x + (x + k|g) + (1|h)", grouped(3, groups=9)
    best = pvc.certify(formula, frame).criterion.upper
    zero = {"g": np.zeros((3, 3)), "h": 0}
    points, ranks = (
        calls_to(monkeypatch, surface, "factorise"),
        calls_to(monkeypatch, spans, "null_vectors"),
    )
    cert = pvc.certify(formula, frame, time_limit=0)
    parameters = 7
    assert sum(len(call[1]) for call in points) <= 2 * parameters + 14
    assert not ranks
    at_zero = cert.judge(variances=zero, residual_variance=frame.y.var()).fit.criterion
    assert cert.criterion.upper - best < (at_zero - best) / 3


def test_the_diagnosis_of_a_fit_stops_at_the_deadline_too(no_grace):
    options = {"variances": {"g": 40, "h": 40}, "residual_variance": 1}
    cert = pvc.certify("y ~ x + (1|g) + (1|h)", grouped(4), time_limit=0, **options)
    assert (cert.fit.verdict, cert.fit.diagnosis) == ("suboptimal", None)
    assert pvc.verify(cert).reason is None


def test_sums_that_run_far_past_the_limit_end_in_an_error(monkeypatch):
    monkeypatch.setattr(pipeline, "_SUMMING_OVERTIME", 0)
    with pytest.raises(pvc.DataError, match="before the data were summed"):
        pvc.certify("y ~ x + (1|g)", grouped(4), time_limit=0)


def test_a_step_that_would_end_far_too_late_is_not_begun():
    hour = proof.Deadline(3600)
    hour.check(work=60e9)
    with pytest.raises(proof.OutOfTimeError):
        hour.check(work=86_400e9)


def test_ball_arithmetic_is_not_begun_after_the_deadline(monkeypatch, no_grace):
    pooled = calls_to(monkeypatch, profile, "gram_triangle")
    cert = pvc.certify("y ~ f + (1|g)", many_effects(20), method="balls", time_limit=0)
    assert (cert.method, pooled) == ("cells", [])
    assert cert.optimum.ratio > 0


def test_many_fixed_effects_are_proved_with_no_full_exact_product(monkeypatch):
    formula, frame = "y ~ f + year + (1|g)", many_effects(105)
    converted = calls_to(monkeypatch, statistics, "as_array")
    cert = pvc.certify(formula, frame, method="cells")
    assert (cert.status, converted) == ("proved", [])
    # Generalised least squares, from the dense covariance matrix.
    x = design_from_formula(formula, frame, reml=True).fixed
    covariance = np.eye(len(x)) + cert.optimum.ratio * np.equal.outer(*[frame.g.to_numpy()] * 2)
    root = np.linalg.cholesky(covariance)
    q, r = np.linalg.qr(np.linalg.solve(root, x))
    y = np.linalg.solve(root, frame.y)
    nu, squares = len(x) - len(r), np.sum((y - q @ (q.T @ y)) ** 2)
    criterion = 2 * np.log(np.abs([*root.diagonal(), *r.diagonal()])).sum()
    criterion += nu * (1 + np.log(2 * np.pi * squares / nu))
    errors = np.sqrt((np.linalg.inv(r) ** 2).sum(axis=1) * squares / nu)
    assert cert.criterion.lower <= criterion <= cert.criterion.upper
    assert list(cert.optimum.fixed_effects.values()) == pytest.approx(np.linalg.solve(r, q.T @ y))
    assert list(cert.optimum.standard_errors.values()) == pytest.approx(errors)


def test_a_small_term_inside_many_fixed_effects_is_confounded():
    frame = many_effects(12).assign(half=lambda f: f.f < "f006")
    cert = pvc.certify("y ~ f + (1|g) + (1|half)", frame)
    assert cert.status == "flat"
    assert pvc.verify(cert).reason is None


@pytest.mark.parametrize("nudge", [0, 1])
def test_floats_do_not_decide_a_rank_that_they_cannot_see(nudge):
    columns = np.array([[3, 1, 4], [10**20, 7, 10**20 + 7], [5, 9, 14 + nudge]], object)
    assert is_regular(columns.T @ columns) == bool(nudge)


def test_a_global_fit_is_not_followed_by_not_proved(pass_after):
    formula, frame = "y ~ x + (1|g) + (1|h)", grouped(4)
    looks = pass_after(np.inf)
    optimum = pvc.certify(formula, frame, method="cells").optimum
    given = {"variances": dict(optimum.variances), "residual_variance": optimum.residual_variance}
    pass_after(next(looks) - 8)
    cert = pvc.certify(formula, frame, method="cells", tolerance=1, **given)
    assert (cert.status, cert.fit.verdict) == ("undecided", "global")
    assert "bounded only to within" in cert.explanation
    assert "not proved" not in " ".join(str(cert).split())


def test_a_confounded_model_with_one_optimum_is_not_said_to_have_many():
    frame = pd.DataFrame({"g": np.repeat(range(4), 3), "y": [1, 2, 6, 0, 4, 5, 3, 1, 5, 2, 2, 5]})
    given = {"variances": {"g": 0, "copy": 0}, "residual_variance": frame.y.var()}
    cert = pvc.certify("y ~ (1|g) + (1|copy)", frame.assign(copy=frame.g), **given)
    assert (cert.status, cert.fit.verdict) == ("flat", "global")
    assert "many" not in str(cert)
