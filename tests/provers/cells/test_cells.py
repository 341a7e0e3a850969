"""Several variances: whole proofs, against dense calculations and the exact provers."""

import os
import signal
import sys
import threading

import numpy as np
import pytest
from examples import SHIFTS_MODEL, grouped, table

import pyvarcomp as pvc
from pyvarcomp.present import progress
from pyvarcomp.sources.formula import design_from_formula
from soak.models import random_case
from soak.trial import false_claims, run_trial

SLOW_MODEL = "y ~ x + (x|g) + (x|h) + (1|k)"


def assert_sound(formula, frame, status="proved", reml=True, **options):
    cert = pvc.certify(formula, frame, reml=reml, method="cells", **options)
    assert cert.status == status
    design = design_from_formula(formula, frame, reml=reml, weights=options.get("weights"))
    assert false_claims(cert, design, 0) == []
    assert pvc.verify(cert, frame).reason is None
    return cert


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + (1|g/h)",
        "y ~ x + offset(k) + (1|g) + (1|h)",
        "y ~ 0 + (x||g)",
        "y ~ x + (x||g) + (1|h) + (1|k)",
        "y ~ x + (x|g)",
        "y ~ x + (x|g) + (1|g:h)",
        "y ~ x + (x|g) + (1|h)",
        "y ~ x + (x|k) + (1|g:h)",
    ],
)
def test_each_structure_is_proved(formula, reml):
    cert = assert_sound(formula, grouped(4).assign(w=lambda f: 1 + f.k / 4), reml=reml, weights="w")
    assert cert.criterion.upper - cert.criterion.lower <= 1e-6


# 131 once lost its fixed effects to cancellation; in 40 and 10922, noise chose the cuts.
@pytest.mark.parametrize("seed", [*range(11, 28), 40, 131, 10922])
def test_soak_trials(seed):
    outcome = run_trial(seed, time_limit=60, with_lmer=False)
    assert (outcome.faults, outcome.status) == ([], "proved")


def test_the_loss_to_rounding_is_measured_at_the_time_limit_too():
    case = random_case(758)
    cert = pvc.certify(case.formula, case.table, reml=case.reml, time_limit=0)
    assert cert.status == "undecided"
    assert cert.rounding_gap is not None
    design = design_from_formula(case.formula, case.table, reml=case.reml)
    assert false_claims(cert, design, 0) == []


@pytest.mark.parametrize(
    ("seed", "variances"), [(3969, {"g": [[1, -1], [-1, 2]]}), (4451, {"g": 1, "g.1": 1})]
)
def test_a_fit_far_worse_conditioned_than_the_optimum_is_evaluated_accurately(seed, variances):
    case = random_case(seed)
    options = {"reml": case.reml, "weights": case.weights, "residual_variance": 1}
    assert pvc.verify(pvc.certify(case.formula, case.table, variances=variances, **options))


@pytest.mark.parametrize("seed", range(25))
def test_cells_agree_with_the_exact_prover_on_one_ratio(seed):
    case = random_case(seed, ["intercept", "slope"][seed % 2])
    exact, cells = (
        pvc.certify(case.formula, case.table, reml=case.reml, weights=case.weights, method=method)
        for method in ("auto", "cells")
    )
    assert (cells.method, cells.status) == ("cells", exact.status)
    assert (
        cells.criterion.lower
        <= exact.criterion.lower
        <= exact.criterion.upper
        <= cells.criterion.upper
    )
    assert cells.optimum.ratio == pytest.approx(exact.optimum.ratio, rel=1e-4, abs=1e-12)


def test_the_far_mode_of_clinics_with_shifts():
    cert = assert_sound(SHIFTS_MODEL, table("clinics_shifts"))
    assert cert.criterion.upper == pytest.approx(151.35341752675, abs=1e-6)


def test_a_singular_optimum_is_exactly_singular():
    frame = grouped(7, groups=8, slope=0)
    effects = np.random.default_rng(0).normal(size=8)[frame.g]
    cert = assert_sound("y ~ x + (x|g)", frame.assign(y=frame.k + effects * (2 + frame.x)))
    variances, (covariance,) = cert.optimum.variances.values(), cert.optimum.covariances.values()
    assert cert.optimum.theta[2] == 0
    assert covariance**2 == pytest.approx(np.prod(list(variances)), rel=1e-14)


@pytest.mark.parametrize(("shift", "scale"), [(2000, 1), (0, 1e-8), (1e6, 1e6)])
def test_the_scale_and_centre_of_a_slope_do_not_matter(shift, scale):
    frame = grouped(5)
    moved = frame.assign(x=[float(f"{(x + shift) * scale:.14g}") for x in frame.x])
    plain, cert = (
        pvc.certify("y ~ x + (x|g)", f, reml=False, method="cells") for f in (frame, moved)
    )
    assert cert.status == "proved"
    assert cert.criterion == pytest.approx(plain.criterion, abs=1e-7)
    assert cert.optimum.variances["g.x"] * scale**2 == pytest.approx(
        plain.optimum.variances["g.x"], rel=1e-5
    )


def test_columns_that_are_dependent_but_for_rounding():
    assert_sound("y ~ poly(x, 2) + (x|g)", grouped(6))


@pytest.mark.parametrize(
    ("formula", "reml", "same_as", "words"),
    [
        ("y ~ x + (1|g) + (1|copy)", False, "y ~ x + (1|g)", "confounded with"),
        ("y ~ x + (1|g) + (1|row)", True, "y ~ x + (1|g)", "one observation per level"),
        ("y ~ factor(h) + (1|g) + (1|h)", True, "y ~ factor(h) + (1|g)", "already span"),
        ("y ~ x + (x|g) + (1|copy)", True, "y ~ x + (x|g)", "confounded with g"),
        ("y ~ x + (1|g) + (0 + zero|h)", False, "y ~ x + (1|g)", "all zero"),
    ],
)
def test_a_confounded_term_is_named_and_the_rest_proved(formula, reml, same_as, words):
    frame = grouped(8).assign(copy=lambda f: 9 - f.g, row=lambda f: f.index, zero=0.0)
    cert = pvc.certify(formula, frame, reml=reml)
    assert cert.status == "flat"
    assert words in cert.explanation
    assert cert.criterion == pytest.approx(
        pvc.certify(same_as, frame, reml=reml).criterion, abs=1e-6
    )
    assert pvc.verify(cert)


def test_a_ridge_within_a_block_is_named():
    cert = assert_sound("y ~ x + (arm|g)", grouped(9).assign(arm=lambda f: f.g % 2), "flat")
    assert "ridge" in cert.explanation


def test_under_ml_a_term_inside_the_fixed_effects_is_zero():
    cert = assert_sound("y ~ factor(h) + (1|g) + (1|h)", grouped(8), reml=False)
    assert cert.optimum.variances["h"] == 0
    assert "already span h" in cert.explanation


def test_terms_that_reproduce_the_response_are_unbounded():
    cert = assert_sound(
        "y ~ x + (1|g) + (1|h)", grouped(1).assign(y=lambda f: f.g**2 + f.h), "unbounded"
    )
    assert "g and h reproduce" in cert.explanation


def test_a_saturated_model_claims_no_lower_bound():
    frame = grouped(2, groups=10).groupby("g").head(2)
    cert = assert_sound("y ~ 1 + (x|g)", frame, "undecided")
    assert cert.criterion.lower == -np.inf
    assert "as many random effects as observations" in cert.explanation


def test_a_wide_block_is_searched_but_never_called_global():
    cert = assert_sound("y ~ x + (x + k|g)", grouped(3, groups=9), "undecided")
    assert "larger than 2 × 2" in cert.explanation
    root = np.zeros((3, 3))
    root.T[np.triu_indices(3)] = cert.optimum.theta
    scale = cert.optimum.residual_variance
    for covariance, verdict in ((root @ root.T, "undecided"), (np.eye(3), "suboptimal")):
        judged = cert.judge(variances={"g": scale * covariance}, residual_variance=scale)
        assert judged.fit.verdict == verdict
        assert pvc.verify(judged)


@pytest.mark.parametrize("seconds", [0, 0.5])
def test_the_time_limit_leaves_bounds_that_hold(seconds):
    cert = assert_sound(SLOW_MODEL, grouped(1, spread=30), "undecided", time_limit=seconds)
    assert "time limit" in cert.explanation
    assert np.isfinite(cert.criterion).all()


def test_a_terminal_sees_progress_and_ctrl_c_leaves_bounds_that_hold(monkeypatch):
    leader, follower = os.openpty()
    seen = []

    def interrupt_at_first_progress():
        while not any("cells" in text for text in seen):
            seen.append(os.read(leader, 1000).decode())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with open(follower, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        threading.Thread(target=interrupt_at_first_progress, daemon=True).start()
        cert = assert_sound(SLOW_MODEL, grouped(1, spread=30), "undecided")
    os.close(leader)
    assert "interrupted" in cert.explanation
    assert "Ctrl-C" in "".join(seen)
