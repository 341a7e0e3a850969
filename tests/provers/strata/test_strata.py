"""Balanced designs, against the dense likelihood, against cells, and against forgers."""

import copy
import json
from importlib.resources import files

import jsonschema
import numpy as np
import pandas as pd
import pytest
from forgery import rejection, saved_document, verify
from layouts import every_interaction, factorial

import pyvarcomp as pvc
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.provers.strata.balanced import as_balanced
from pyvarcomp.provers.strata.branch import Branching
from pyvarcomp.provers.strata.criterion import Criterion
from pyvarcomp.sources.formula import design_from_formula
from soak.reference import Dense, many_start_search

SCHEMA = json.loads(files("pyvarcomp.storage").joinpath("certificate.schema.json").read_text())
THREE_WAY = "y ~ 1 + " + every_interaction("abc")


def uneven_nest(seed):
    """Two top groups of two subgroups, and two of three."""
    return factorial(seed, (4, 3, 2)).query("b != 'L2' or a > 'L1'")


MODELS = {
    "every interaction": (THREE_WAY, factorial(1, (3, 2, 2, 2)), None),
    "split plot": ("y ~ b*c + (1|a) + (1|a:b) + (1|a:c)", factorial(2, (3, 2, 3, 1)), None),
    "group covariate": ("y ~ z + (1|a/b) + (1|c)", factorial(3, (4, 2, 2, 2)), None),
    "slopes": ("y ~ s + (s||a) + (s||b)", factorial(4, (4, 3, 3)), None),
    "uneven nest": ("y ~ 0 + (1|a/b)", uneven_nest(5), None),
    "weights": ("y ~ (1|a) + (1|b)", factorial(6, (4, 3, 2)).eval("w = s + 1.5"), "w"),
}


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_the_minimum_is_that_of_the_dense_likelihood(name, reml, tmp_path):
    formula, data, weights = MODELS[name]
    certificate = pvc.certify(formula, data, reml=reml, weights=weights)
    assert (certificate.method, certificate.status) == ("strata", "proved")
    design, (lower, upper) = (
        design_from_formula(formula, data, reml=reml, weights=weights),
        certificate.criterion,
    )
    dense = Dense(design)
    assert lower <= dense.at_theta(certificate.optimum.theta) <= upper
    assert min(map(dense.at_theta, many_start_search(design, 0, 1))) >= lower
    document = saved_document(certificate)
    verification = verify(document, tmp_path)
    assert verification.is_valid
    assert not [field for field in verification.unchecked if field.startswith("evidence")]


@pytest.mark.parametrize("name", ["split plot", "group covariate"])
def test_cells_agree(name):
    formula, data, _ = MODELS[name]
    ours, theirs = (pvc.certify(formula, data, reml=False, method=m) for m in ("auto", "cells"))
    assert theirs.status == "proved"
    assert ours.criterion.upper == pytest.approx(theirs.criterion.upper, abs=1e-6)
    for key in ("variances", "fixed_effects", "standard_errors"):
        assert getattr(ours.optimum, key) == pytest.approx(getattr(theirs.optimum, key), abs=1e-4)


def test_fifteen_variances(tmp_path):
    certificate = pvc.certify("y ~ " + every_interaction("abcd"), factorial(7, (3, 2, 2, 2, 2)))
    assert (certificate.method, certificate.status) == ("strata", "proved")
    assert verify(saved_document(certificate), tmp_path).is_valid


def test_a_top_interaction_that_equals_the_residual_is_shown_at_zero(tmp_path):
    data = factorial(8, (3, 3, 2, 1))
    flat = pvc.certify(THREE_WAY, data)
    without = pvc.certify(THREE_WAY.removesuffix(" + (1|a:b:c)"), data)
    assert (flat.method, flat.status, without.status) == ("strata", "flat", "proved")
    assert "confounded with the residual" in flat.explanation
    assert flat.optimum.variances == pytest.approx(without.optimum.variances | {"a:b:c": 0})
    assert verify(saved_document(flat), tmp_path).is_valid


def test_a_term_with_no_freedom_is_flat_under_reml_and_zero_under_ml():
    formula, data = "y ~ a + (1|a) + (1|b) + (1|a:b)", factorial(9, (2, 4, 2))
    reml, ml = (pvc.certify(formula, data, reml=flag) for flag in (True, False))
    assert (reml.method, reml.status, ml.status) == ("strata", "flat", "proved")
    assert reml.optimum.variances["a"] == ml.optimum.variances["a"] == 0


def test_no_residual_is_unbounded(tmp_path):
    data = factorial(10, (3, 2, 2, 1))
    certificate = pvc.certify(THREE_WAY, pd.concat([data, data]))
    assert (certificate.method, certificate.status) == ("strata", "unbounded")
    assert verify(saved_document(certificate), tmp_path).is_valid


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ (1|a) + (1|b) + (1|c)", factorial(0, (3, 3, 2, 2)).iloc[1:]),
        ("y ~ x + (1|a) + (1|b)", factorial(0, (3, 3, 2))),
        ("y ~ (1|a/b)", uneven_nest(0)),  # the mean lies in two strata
        ("y ~ (1|a) + (1|b)", factorial(0, (4, 4, 1)).query("a != b")),
        ("y ~ (s|a) + (1|b)", factorial(0, (3, 3, 2))),
    ],
)
def test_other_designs_are_declined(formula, data):
    assert as_balanced(statistics_of(design_from_formula(formula, data, reml=True)), NEVER) is None


def test_a_cover_centred_on_a_wrong_point_does_not_close(monkeypatch):
    formula, data, _ = MODELS["every interaction"]
    balanced = as_balanced(statistics_of(design_from_formula(formula, data, reml=False)), NEVER)
    honest, descend = balanced.by_strata(), Criterion.descend
    monkeypatch.setattr(Criterion, "descend", lambda self, start: descend(self, start) * 1.002)
    with monkeypatch.context() as blind:
        blind.setattr("pyvarcomp.provers.strata.branch.MAX_BOXES", 60)
        blind.setattr(Branching, "_look_for_better", lambda *_: None)
        assert balanced.by_strata() is None
    starts = iter([lambda self, start: start * 3])
    monkeypatch.setattr(Criterion, "descend", lambda *both: next(starts, descend)(*both))
    assert balanced.by_strata().upper == pytest.approx(honest.upper, abs=1e-8)


def test_a_fit_is_judged_and_drawn():
    formula, data, _ = MODELS["split plot"]
    best = pvc.certify(formula, data).optimum
    given = {"variances": best.variances, "residual_variance": best.residual_variance}
    assert pvc.certify(formula, data, **given).fit.verdict == "global"
    given["variances"] = {name: value + 1 for name, value in best.variances.items()}
    fit = pvc.certify(formula, data, **given).fit
    assert (fit.verdict, fit.diagnosis) == ("suboptimal", "stopped short")
    design = design_from_formula(formula, data, reml=True)
    rough = as_balanced(statistics_of(design), NEVER).rough([np.full((1, 1, 1), 0.7)] * 3)
    assert rough[0] == pytest.approx(Dense(design).at_theta([0.7] * 3), abs=1e-9)


@pytest.fixture(scope="module")
def honest():
    formula, data, _ = MODELS["every interaction"]
    return saved_document(pvc.certify(formula, data, reml=False))


def test_the_file_follows_the_schema(honest):
    jsonschema.validate(honest, SCHEMA)


def first_step(document, key):
    return next(step for step in document["evidence"]["steps"] if key in step)


def raise_the_bound(document):
    document["criterion"]["lower"] += 1e-6


def drop_a_step(document):
    document["evidence"]["steps"].pop()


def close_the_first_box(document):
    document["evidence"]["steps"] = [{"multipliers": first_step(document, "low")["multipliers"]}]


def call_it_empty(document):
    document["evidence"]["steps"] = [{}]


def shave_from_below(document):
    first_step(document, "low")["low"][0] *= 1.2


def shave_from_above(document):
    first_step(document, "high")["high"][0] *= 0.8


def use_infeasible_multipliers(document):
    step = document["evidence"]["steps"][-1]
    step["multipliers"] = [-1e3] * len(document["evidence"]["low"])


def start_too_high(document):
    document["evidence"]["low"][0] *= 3


def choose_a_false_host(document):
    document["evidence"]["hosts"][0] = len(document["evidence"]["hosts"]) - 1


def list_another_square(document):
    document["evidence"]["strata"][1]["square"] = "1"


def unbalance_the_design(document):
    block = next(b for b in document["statistics"]["overlaps"] if b["terms"] == [4, 5])
    for i, change in zip((0, 1, 2, 3), (1, -1, -1, 1), strict=True):
        block["numerators"][i] = str(
            int(block["numerators"][i]) + change * int(block["denominator"])
        )


def call_it_flat(document):
    document["status"] = "flat"


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (raise_the_bound, "lower bound fails"),
        (drop_a_step, "do not cover"),
        (close_the_first_box, "lower bound fails"),
        (call_it_empty, "lower bound fails"),
        (shave_from_below, "lower bound fails"),
        (shave_from_above, "lower bound fails"),
        (use_infeasible_multipliers, "not feasible"),
        (start_too_high, "eigenvalue is small"),
        (choose_a_false_host, "host is not valid"),
        (list_another_square, "analysis of variance"),
        (unbalance_the_design, "not balanced"),
        (call_it_flat, "status"),
    ],
)
def test_forgeries_are_rejected(honest, forge, reason, tmp_path):
    forge(document := copy.deepcopy(honest))
    assert reason in rejection(document, tmp_path)
