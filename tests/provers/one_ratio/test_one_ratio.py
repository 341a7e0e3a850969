"""One variance ratio: against a dense likelihood, the two methods against each other, and edges."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from examples import CLINICS_MODEL, double_root_summary, grouped, mirrored, table
from hypothesis import given, settings
from hypothesis import strategies as st

import pyvarcomp as pvc
from pyvarcomp.sources.formula import design_from_formula
from soak.models import random_case
from soak.reference import Dense
from soak.trial import false_claims, near_tie

SEEDS = st.integers(0, 2**32)
STRUCTURES = st.sampled_from(["intercept", "slope", "cells of two factors"])


def certify(case, **options):
    return pvc.certify(case.formula, case.table, reml=case.reml, weights=case.weights, **options)


@given(SEEDS, STRUCTURES)
@settings(derandomize=True, deadline=None, max_examples=60)
def test_random_designs_agree_with_the_dense_likelihood(seed, structure):
    case = random_case(seed, structure)
    cert = certify(case)
    design = design_from_formula(case.formula, case.table, reml=case.reml, weights=case.weights)
    assert false_claims(cert, design, seed) == []
    dense = Dense(design)
    for point in filter(None, [cert.boundary, *cert.critical_points]):
        value = dense.at_theta([point.ratio**0.5])
        assert point.criterion.lower - 1e-11 <= value <= point.criterion.upper + 1e-11
    assert pvc.verify(cert)


@given(SEEDS, STRUCTURES)
@settings(derandomize=True, deadline=None, max_examples=60)
def test_the_polynomial_and_the_balls_find_the_same_points(seed, structure):
    case = random_case(seed, structure)
    exact, balls = certify(case, method="polynomial"), certify(case, method="balls")
    assert exact.status == balls.status
    assert [p.kind for p in exact.critical_points] == [p.kind for p in balls.critical_points]
    for a, b in zip(exact.critical_points, balls.critical_points, strict=True):
        assert max(a.interval[0], b.interval[0]) <= min(a.interval[1], b.interval[1])
        assert a.is_global == b.is_global
    assert pvc.verify(balls)


@pytest.mark.parametrize("reml", [False, True])
def test_the_polynomial_is_the_numerator_that_sympy_finds(reml):
    frame = pd.DataFrame(
        {"g": [0, 1, 1, 2, 2, 2], "x": [1, 0, 2, 5, 3, 4], "y": [3, 1, 4, 1, 5, 9]}
    )
    t = sympy.Symbol("t")
    v = sympy.diag(*(sympy.eye(n) + t * sympy.ones(n) for n in (1, 2, 3)))
    inverse = sympy.diag(*(sympy.eye(n) - t / (1 + n * t) * sympy.ones(n) for n in (1, 2, 3)))
    assert (v * inverse).applyfunc(sympy.cancel) == sympy.eye(6)
    both = sympy.Matrix([[1, x, y] for x, y in zip(frame.x, frame.y, strict=True)])
    gram = (both.T * inverse * both).applyfunc(sympy.cancel)
    full, leading = sympy.cancel(gram.det()), sympy.cancel(gram[:2, :2].det())
    nu = 6 - 2 * reml
    slope = sum(
        k * sympy.diff(f, t) / f for f, k in [(v.det(), 1), (leading, reml - nu), (full, nu)]
    )
    expected = sympy.Poly(sympy.numer(sympy.cancel(sympy.together(-slope))), t).primitive()[1]
    assert pvc.certify("y ~ x + (1|g)", frame, reml=reml).polynomial == expected


@pytest.mark.parametrize("method", ["polynomial", "balls", "cells"])
def test_estimates_are_generalised_least_squares(method):
    frame = grouped(1).assign(w=lambda f: 1 + f.k / 2)
    best = pvc.certify("y ~ x + offset(h) + (1|g)", frame, weights="w", method=method).optimum
    same_group = np.equal.outer(frame.g.to_numpy(), frame.g.to_numpy())
    inverse = np.linalg.inv(
        best.residual_variance * np.diag(1 / frame.w) + best.variances["g"] * same_group
    )
    x, y = np.column_stack([np.ones(len(frame)), frame.x]), (frame.y - frame.h).to_numpy()
    covariance = np.linalg.inv(x.T @ inverse @ x)
    effects = covariance @ x.T @ inverse @ y
    assert list(best.fixed_effects.values()) == pytest.approx(effects, rel=1e-10)
    assert list(best.standard_errors.values()) == pytest.approx(
        covariance.diagonal() ** 0.5, rel=1e-10
    )
    assert (y - x @ effects) @ inverse @ (y - x @ effects) == pytest.approx(len(y) - 2, rel=1e-10)


def test_a_root_is_refined_to_the_last_bit():
    # Balanced REML has the closed form (MSB − MSW)/(n·MSW).
    cert = pvc.certify_summary([3, 3, 3], [0, 1, 5], within_ss=7)
    ratio = (Fraction(21) - Fraction(7, 6)) / (3 * Fraction(7, 6))
    (point,) = cert.critical_points
    assert point.interval[0] < ratio < point.interval[1]
    assert point.ratio == float(ratio)
    assert cert.optimum.residual_variance == 7 / 6


def test_clinics_has_two_modes_and_the_first_is_global():
    cert = pvc.certify(CLINICS_MODEL, table("clinics"))
    assert [(p.kind, p.is_global) for p in cert.critical_points] == [
        ("minimum", True),
        ("maximum", False),
        ("minimum", False),
    ]
    assert cert.boundary.kind == "maximum"
    assert cert.optimum.fixed_effects["dose"] == pytest.approx(-0.47, abs=0.005)


def test_a_near_tie_is_parted():
    case = near_tie(random_case(25, "intercept", ("near tie",)))
    cert = certify(case)
    modes = [p for p in (cert.boundary, *cert.critical_points) if p.kind == "minimum"]
    assert len(modes) == 2
    assert abs(modes[0].criterion.upper - modes[1].criterion.upper) < 1e-8
    assert sum(mode.is_global for mode in modes) == 1
    assert not cert.tied
    assert pvc.verify(cert)


@pytest.mark.parametrize("method", ["auto", "balls"])
class TestEdges:
    def test_a_root_at_zero(self, method):
        cert = pvc.certify_summary([2, 2], [0, 1], within_ss=2, method=method)
        assert [(p.interval, p.is_global) for p in cert.critical_points] == [((0, 0), True)]
        assert (cert.status, cert.optimum.ratio) == ("proved", 0)
        assert "slope is exactly 0 at ratio 0" in cert.explanation
        assert pvc.verify(cert)

    def test_a_double_root(self, method):
        cert = pvc.certify_summary(*double_root_summary(), reml=False, method=method)
        (level,) = (p for p in cert.critical_points if p.multiplicity == 2)
        assert (level.ratio, level.kind, level.is_global) == (0.25, "inflection", False)
        assert (cert.status, cert.method) == ("proved", "polynomial")
        assert "multiplicity 2" in cert.explanation
        assert pvc.verify(cert)

    def test_a_tie(self, method):
        frame = mirrored([10, 2], [10, 10])
        cert = pvc.certify("y ~ 0 + (0 + z|g)", frame, reml=False, method=method)
        first, second = (p.ratio for p in cert.critical_points if p.is_global)
        assert first * second == pytest.approx(1)
        assert (cert.status, cert.tied) == ("proved", True)
        assert "tied" in cert.explanation
        assert pvc.verify(cert)

    def test_unattained(self, method):
        frame = pd.DataFrame({"g": [1, 2, 3], "z": [1, 2, 5], "y": [1, -2, 5]})
        cert = pvc.certify("y ~ 0 + (0 + z|g)", frame, reml=False, method=method)
        # In the limit each y is N(0, z²).
        limit = 3 * np.log(2 * np.pi) + 3 + 2 * np.log(10)
        assert (cert.status, cert.optimum) == ("unattained", None)
        assert cert.criterion == pytest.approx((limit, limit), abs=1e-13)
        assert pvc.verify(cert)

    @pytest.mark.parametrize(
        ("formula", "reml", "status", "words"),
        [
            ("y ~ factor(g) + (1|g)", True, "flat", "already span"),
            ("y ~ factor(g) + (1|g)", False, "proved", "boundary"),
            ("y ~ x + (1|row)", True, "flat", "residual variance"),
            ("y ~ x + (1|row)", False, "flat", "residual variance"),
            ("y ~ x + (0 + zero|g)", False, "flat", "all zero"),
            ("by_group ~ x + (1|g)", True, "unbounded", "reproduce the response"),
            ("I(2 * k) ~ k + (1|g)", True, "unbounded", "fixed effects reproduce"),
            ("zero ~ 0 + (1|g)", False, "unbounded", "fixed effects reproduce"),
        ],
    )
    def test_degenerate_models(self, method, formula, reml, status, words):
        frame = grouped(2).assign(row=lambda f: f.index, zero=0.0, by_group=lambda f: f.g**2)
        cert = pvc.certify(formula, frame, reml=reml, method=method)
        assert cert.status == status
        assert words in cert.explanation
        assert pvc.verify(cert, frame)


def test_a_group_level_covariate_of_long_doubles():
    frame = grouped(3).assign(level=lambda f: np.sqrt(f.g + 2.0) * 1e9)
    exact, balls = (
        pvc.certify("y ~ x + level + (1|g)", frame, method=m) for m in ("polynomial", "balls")
    )
    assert (exact.method, balls.method) == ("polynomial", "balls")
    assert exact.optimum.ratio == pytest.approx(balls.optimum.ratio, rel=1e-15)


def test_without_time_the_answer_is_undecided_and_still_holds():
    proved = pvc.certify(CLINICS_MODEL, table("clinics"))
    cert = pvc.certify(CLINICS_MODEL, table("clinics"), time_limit=0)
    assert cert.status == "undecided"
    assert -np.inf < cert.criterion.lower <= proved.criterion.lower <= cert.criterion.upper
    assert pvc.verify(cert)
