"""Degrees against the theorem and the conjecture, Galois groups, and published tables."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from examples import table
from hypothesis import given, settings
from hypothesis import strategies as st

import pyvarcomp as pvc

SIZES = st.lists(st.integers(1, 7), min_size=2, max_size=8).filter(lambda sizes: max(sizes) > 1)


def random_table(sizes, seed):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    columns = {name: rng.integers(-(10**6), 10**6, len(g)) for name in ("y", "x", "u")}
    return pd.DataFrame({"g": g, "level": rng.integers(0, 10**6, len(sizes))[g], **columns})


@given(SIZES, st.integers(0, 999))
@settings(derandomize=True, deadline=None, max_examples=60)
def test_the_computed_degree_is_the_theorems(sizes, seed):
    frame, theorem = random_table(sizes, seed), [pvc.ml_degree(sizes), pvc.reml_degree(sizes)]
    found = pvc.design_degree("y ~ 1 + (1|g)", frame)
    assert [found.ml, found.reml] == theorem
    assert [pvc.certify("y ~ (1|g)", frame, reml=flag).degree for flag in (False, True)] == theorem


@given(
    SIZES.filter(lambda sizes: sum(sizes) > len(sizes) + 3),
    st.integers(0, 999),
    st.sampled_from(["x", "level", "x + u", "x + level", "x + u + level"]),
)
@settings(derandomize=True, deadline=None, max_examples=60)
def test_degrees_stay_within_the_conjectured_bounds(sizes, seed, fixed):
    frame, formula = random_table(sizes, seed), f"y ~ {fixed} + (1|g)"
    found = pvc.design_degree(formula, frame)
    assert found.ml <= found.ml_bound == 3 * len(sizes) - 3
    assert found.reml <= found.reml_bound == 2 * len(sizes) - 3
    assert pvc.certify(formula, frame).degree == found.reml


def test_special_data_are_called_so():
    generic, special = (pvc.certify_summary([2, 2, 3, 5], [m, 1, 4, 2], 3) for m in (0, 1))
    assert generic.degree == generic.generic_degree == special.generic_degree == 5
    assert special.degree < 5
    assert "not generic" in special.explanation
    assert "not generic" not in generic.explanation


def test_a_large_galois_group():
    cert = pvc.certify("diversity ~ (1|family)", table("families"))
    proof = cert.galois_proof()
    assert proof.degree == 49
    assert any(sympy.isprime(p[-1]) and 24 < p[-1] < 47 for p in proof.patterns.values())
    assert any((49 - len(p)) % 2 for p in proof.patterns.values())


def test_a_reducible_polynomial_gets_no_galois_proof():
    cert = pvc.certify_summary([2, 2], [0, 1], 2)
    assert cert.roots() == [0]
    frame = pd.DataFrame({"g": range(4), "z": [10, 0.1, 2, 0.5], "y": [1, 0.1, 3, 1.5]})
    assert pvc.certify("y ~ 0 + (0 + z|g)", frame).galois_proof() is None  # t = 1 is a root


@pytest.mark.parametrize("reml", [False, True])
def test_a_summary_gives_the_datas_certificate(reml):
    frame = table("dyestuff_unbalanced")
    groups = frame.groupby("Batch").Yield
    means = [
        Fraction(int(total), int(n)) for total, n in zip(groups.sum(), groups.size(), strict=True)
    ]
    within = int((frame.Yield**2).sum()) - sum(
        int(n) * m**2 for n, m in zip(groups.size(), means, strict=True)
    )
    data = pvc.certify("Yield ~ (1|Batch)", frame, reml=reml)
    exact = pvc.certify_summary(groups.size(), means, within, reml=reml)
    assert (exact.polynomial, exact.criterion) == (data.polynomial, data.criterion)
    rounded = pvc.certify_summary(groups.size(), groups.mean(), sds=groups.std(), reml=reml)
    assert rounded.optimum.ratio == pytest.approx(data.optimum.ratio, rel=1e-12)


def test_every_way_to_write_a_number_is_exact():
    ways = [
        0.1,
        "0.1",
        "1/10",
        Fraction(1, 10),
        Decimal("0.1"),
        sympy.Rational(1, 10),
        np.float64(0.1),
    ]
    found = {pvc.certify_summary([1, 3, 4], [m, 2, 5], sds=[None, m, 2]).polynomial for m in ways}
    assert len(found) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sizes": [2, 3], "means": [1, 2], "within_ss": -1}, "negative"),
        ({"sizes": [2, 3], "means": [1, 2], "sds": [1, -1]}, "negative"),
        ({"sizes": [2, 3], "means": [1, 2, 3], "within_ss": 1}, "2 sizes but 3 means"),
        ({"sizes": [2, 3], "means": [1, 2], "sds": [1]}, "2 sizes but 1 sds"),
        ({"sizes": [5], "means": [1], "within_ss": 1}, "at least two groups"),
        ({"sizes": [1, 1, 1], "means": [1, 2, 3], "within_ss": 0}, "all groups have size 1"),
        ({"sizes": [2, 0], "means": [1, 2], "within_ss": 1}, "whole number"),
        ({"sizes": [2, 2.5], "means": [1, 2], "within_ss": 1}, "whole number"),
        ({"sizes": [2, 3], "means": [1, "high"], "within_ss": 1}, "not a finite number"),
        ({"sizes": [2, 3], "means": [1, float("nan")], "within_ss": 1}, "not a finite number"),
        ({"sizes": [2, 3], "means": [1, "1e999999999"], "within_ss": 1}, "not a finite number"),
        ({"sizes": [2, 3], "means": [1, "1/0"], "within_ss": 1}, "not a finite number"),
        ({"sizes": [2, 3], "means": [1, 2]}, "either within_ss"),
        ({"sizes": [2, 3], "means": [1, 2], "within_ss": 1, "sds": [1, 1]}, "either within_ss"),
    ],
)
def test_impossible_summaries(arguments, words):
    with pytest.raises(pvc.DataError, match=words):
        pvc.certify_summary(**arguments)


def test_a_criterion_too_large_for_doubles_is_not_called_proved():
    cert = pvc.certify_summary([3 * 10**8, 3 * 10**8 + 1, 2 * 10**8], [1, 5, 9], 10**15)
    assert cert.status == "undecided"
    assert pvc.verify(cert)
