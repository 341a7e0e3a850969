"""Balanced two-way layouts: against a many-start search, the cells, and SymPy's basis."""

from itertools import permutations, product

import pytest
import sympy
from examples import two_way
from hypothesis import given, settings
from hypothesis import strategies as st

import pyvarcomp as pvc
from pyvarcomp.sources.formula import design_from_formula
from soak.trial import false_claims

ADDITIVE, FULL = "y ~ 1 + (1|a) + (1|b)", "y ~ 1 + (1|a) + (1|b) + (1|a:b)"


def face_of(cert):
    return tuple(
        cert.optimum.variances[name] > 0
        for name in ("a", "b", "a:b")
        if name in cert.optimum.variances
    )


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize(
    "face", [*product((False, True), repeat=2), *product((False, True), repeat=3)], ids=str
)
def test_an_optimum_on_each_face_is_never_beaten(face, reml):
    formula, deviations = [ADDITIVE, FULL][len(face) - 2], [*(1.5 * free for free in face), 0][:3]
    frames = (two_way(seed, deviations=deviations) for seed in range(200))
    frame = next(f for f in frames if face_of(pvc.certify(formula, f, reml=reml)) == face)
    cert, cells = (pvc.certify(formula, frame, reml=reml, method=m) for m in ("auto", "cells"))
    assert (cert.method, cert.status, cells.method, cells.status) == (
        "two-way",
        "proved",
        "cells",
        "proved",
    )
    assert false_claims(cert, design_from_formula(formula, frame, reml=reml), 0) == []
    assert (
        cells.criterion.lower
        <= cert.criterion.lower
        <= cert.criterion.upper
        <= cells.criterion.upper
    )
    assert cells.optimum.variances == pytest.approx(cert.optimum.variances, rel=1e-5, abs=1e-9)
    assert pvc.verify(cert, frame)


@given(
    st.integers(0, 10**6),
    st.integers(2, 4),
    st.integers(2, 4),
    st.integers(1, 3),
    st.booleans(),
    st.booleans(),
)
@settings(derandomize=True, deadline=None, max_examples=40)
def test_random_layouts_are_never_beaten(seed, r, q, n, interaction, reml):
    frame, formula = two_way(seed, r, q, n), FULL if interaction else ADDITIVE
    cert = pvc.certify(formula, frame, reml=reml)
    assert cert.method == "two-way"
    assert false_claims(cert, design_from_formula(formula, frame, reml=reml), seed) == []
    assert pvc.verify(cert)


def test_the_order_of_terms_and_rows_does_not_matter():
    frame, found = two_way(5, r=3, q=3), []
    for order in permutations(["(1|a)", "(1|b)", "(1|a:b)"]):
        cert = pvc.certify(
            "y ~ " + " + ".join(order), frame.sample(frac=1, random_state=len(found)), reml=False
        )
        found.append((cert.method, cert.criterion, cert.optimum.variances))
    assert found == [("two-way", *found[0][1:])] * 6


@pytest.mark.parametrize(
    ("formula", "change"),
    [
        (ADDITIVE, lambda f: f.iloc[1:]),
        (ADDITIVE, lambda f: f.assign(b=f.a * 3 + f.b)),
        ("y ~ a + (1|a) + (1|b)", lambda f: f),
        ("y ~ 0 + a + (1|a) + (1|b)", lambda f: f),
    ],
)
def test_other_layouts_go_to_other_proofs(formula, change):
    assert pvc.certify(formula, change(two_way(1))).method != "two-way"


@pytest.mark.parametrize(
    ("shape", "squares", "interaction"),
    [
        ((4, 4, 1), (30, 30, 5, 0), False),
        ((3, 3, 2), (30, 30, 8, 4), True),
        ((4, 3, 2), (0, 30, 8, 4), False),
        ((4, 3, 2), (30, 0, 8, 4), True),
        ((4, 3, 2), (0, 0, 8, 4), False),
        ((4, 3, 2), (30, 20, 0, 4), True),
        ((4, 3, 2), (0, 0, 0, 4), True),
        ((2, 2, 1), (9, 9, 1, 0), False),
        ((2, 2, 2), (3, 50, 1, 7), True),
    ],
)
def test_special_sums_of_squares(shape, squares, interaction):
    named = dict(zip(("ssa", "ssb", "ssab", "sse"), squares, strict=True))
    cert = pvc.certify_two_way(*shape, **named, interaction=interaction, reml=False)
    assert cert.status == "proved"
    assert pvc.verify(cert)
    for values in product([0, 0.03, 0.3, 1, 3, 30], repeat=2 + interaction):
        variances = dict(zip(cert.optimum.variances, values, strict=True))
        judged = cert.judge(variances=variances, residual_variance=cert.optimum.residual_variance)
        assert judged.fit.criterion >= cert.criterion.lower
    basis = cert.two_way.basis
    for solution in cert.two_way.solutions:
        point = {
            sympy.Symbol(name): sympy.Rational(*low.as_integer_ratio())
            for name, (low, _) in solution.intervals.items()
        }
        assert all(abs(g.as_expr().subs(point)) < 1e-18 * g.max_norm() for g in basis)
    last = basis[0].gens[-1].name
    ours = sorted({round(solution.values[last], 10) for solution in cert.two_way.solutions})
    theirs = sorted({round(float(root), 10) for root in cert.two_way.quartic.real_roots()})
    assert set(ours) <= set(theirs)
    if len(basis) == 3 and all(
        g.degree(v) == 1 for g, v in zip(basis[1:], basis[0].gens, strict=False)
    ):
        assert ours == theirs


def test_no_residual_is_unbounded():
    cert = pvc.certify_two_way(3, 4, 2, ssa=5, ssb=7, ssab=2, sse=0, interaction=True)
    assert (cert.status, cert.optimum) == ("unbounded", None)
    assert pvc.verify(cert)


def test_an_interaction_with_one_row_per_cell_is_not_identifiable():
    frame = two_way(2, n=1)
    cert = pvc.certify(FULL, frame)
    assert cert.status == "flat"
    assert "a:b is not identifiable" in cert.explanation
    assert cert.criterion == pvc.certify(ADDITIVE, frame).criterion
    assert pvc.certify_two_way(3, 4, 1, ssa=5, ssb=7, sse=2, interaction=True).status == "flat"
    assert pvc.verify(cert, frame)


def test_very_unequal_squares_verify():
    assert pvc.verify(pvc.certify_two_way(3, 4, 2, ssa=5, ssb=7, sse="1e-50", reml=False))


@pytest.mark.parametrize(
    ("shape", "squares", "words"),
    [
        ((1, 3, 2), {"ssa": 1, "ssb": 1, "sse": 1}, "at least 2"),
        ((2, 3, 0), {"ssa": 1, "ssb": 1, "sse": 1}, "whole number"),
        ((2, 3, 2), {"ssa": -1, "ssb": 1, "sse": 1}, "ssa is negative"),
        ((2, 3, 2), {"ssa": 1, "ssb": 1}, "sse is missing"),
        ((2, 3, 2), {"ssa": 1, "ssb": 1, "sse": 1, "interaction": True}, "ssab is missing"),
        ((2, 3, 2), {"ssa": 1, "ssb": 1, "sse": "1e-90"}, "differ by a factor"),
    ],
)
def test_impossible_tables(shape, squares, words):
    with pytest.raises(pvc.DataError, match=words):
        pvc.certify_two_way(*shape, **squares)
