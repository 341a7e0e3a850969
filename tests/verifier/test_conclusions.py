"""What a result says beyond its bounds: honest keys are checked, and false ones are refused."""

import functools
import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from forgery import both, change, for_each_forgery, verify
from wide_examples import experiment

import pyvarcomp as pvc
from pyvarcomp.verifier.estimates import DERIVED, ESTIMATES

CLINICS = files("pyvarcomp") / "data" / "clinics.csv"


def judged_at(certificate, estimates, factor=1):
    variances = {name: value * factor for name, value in estimates.variances.items()}
    return certificate.judge(variances=variances, residual_variance=estimates.residual_variance)


def best_residual_variance(table, ratio):
    same = np.equal.outer(*[pd.factorize(table.clinic)[0]] * 2)
    columns = np.column_stack([np.ones(len(table)), table.dose, table.response])
    gram = columns.T @ np.linalg.solve(np.eye(len(table)) + ratio * same, columns)
    return 1 / np.linalg.inv(gram)[-1, -1] / (len(table) - 2)


@functools.cache
def made(name):
    if name == "block":
        return pvc.certify("y ~ a + (a|g)", experiment(20))._text()
    if name == "zero":
        table = experiment(12).assign(y=lambda t: t.y - t.groupby("h").y.transform("mean"))
        return pvc.certify("y ~ (1|g) + (a|h)", table.assign(a=table.g % 2), reml=False)._text()
    if name == "exact":
        table = pd.DataFrame({"g": np.repeat(range(4), 3), "y": 1.0})
        return pvc.certify("y ~ (1|g)", table)._text()
    if name == "short":
        certificate = pvc.certify("y ~ a + (1|g) + (1|h)", experiment(20))
        return judged_at(certificate, certificate.optimum, 1.05)._text()
    certificate = pvc.certify("response ~ dose + (1|clinic)", str(CLINICS))
    if name == "global":
        return judged_at(certificate, certificate.optimum)._text()
    points = certificate.critical_points
    other = next(p for p in points if p.kind == "minimum" and not p.is_global)
    scale = best_residual_variance(pd.read_csv(str(CLINICS)), other.ratio)
    variances = {"clinic": other.ratio * scale}
    return certificate.judge(variances=variances, residual_variance=scale)._text()


@pytest.mark.parametrize("name", ["block", "zero", "exact", "short", "global", "another mode"])
def test_only_what_no_statistics_can_show_is_left_unchecked(name, tmp_path):
    result = verify(json.loads(made(name)), tmp_path)
    assert result
    checked = "singular", "standard_dev", "correlations", "neighbourhood", "bounds", "is_local"
    assert not [key for key in result.unchecked if any(part in key for part in checked)]
    assert ("fit.impact" in result.unchecked) == (name in ("short", "another mode"))
    assert ("fit.warnings" in result.unchecked) == ("fit" in json.loads(made(name)))


def each(how):
    return lambda named: {name: how(value) for name, value in named.items()}


def tightened(bounds):
    return dict.fromkeys(bounds, (bounds["lower"] + bounds["upper"]) / 2)


def borrow_the_optimums_region(document):
    document["evidence"]["fit_neighbourhood"] = document["evidence"]["neighbourhood"]


def claim_bounds(document):
    ends = {"lower": 0.0, "upper": 1e9}
    variances = dict.fromkeys(document["variances"], ends)
    document["variance_bounds"] = {"residual_variance": ends, "variances": variances}


FORGERIES = {
    "block": [
        (change("singular", True), "singular"),
        (change("standard_deviations", each(lambda x: x * 1.001)), "standard_deviations"),
        (change("standard_deviations", lambda named: named | {"new": 1}), "has an entry"),
        (change("correlations", each(lambda x: -x)), "correlations"),
        (change("correlations", each(lambda x: None)), "correlations"),
        (change("neighbourhood.radius", lambda r: r + 0.01), "radius"),
        (change("variance_bounds.variances", each(tightened)), "too tight"),
        (change("variance_bounds.residual_variance", tightened), "too tight"),
        (change("variance_bounds.variances", {}), "not the model's"),
    ],
    "zero": [
        (change("singular", False), "singular"),
        (change("correlations", each(lambda x: 0.0)), "correlations"),
    ],
    "exact": [
        (change("singular", False), "singular"),
        (change("standard_deviations", {"g": 0.0}), "no optimum"),
        (change("neighbourhood", {"radius": 0.1}), "no evidence"),
    ],
    "short": [
        (change("fit.is_local_optimum", True), "local optimum"),
        (both(change("fit.is_local_optimum", True), borrow_the_optimums_region), "local optimum"),
        (change("fit.standard_deviations", each(lambda x: x * 1.001)), "standard_deviations"),
    ],
    "global": [
        (change("fit.is_local_optimum", False), "a global fit"),
        (change("fit.impact", "material"), "no impact"),
        (claim_bounds, "no evidence"),
    ],
    "another mode": [
        (change("evidence.fit_neighbourhood", None), "local optimum"),
        (change("evidence.fit_neighbourhood.radius", 0.9), "not convex"),
        (change("evidence.fit_neighbourhood.roots.0.0.0", lambda x: x * 1.05), ""),
        (change("evidence.fit_neighbourhood.bases.0.0.0", lambda x: x * 1.1), "M below I"),
    ],
}


@for_each_forgery(FORGERIES)
def test_a_false_conclusion_is_rejected(name, edit, reason, tmp_path):
    document = json.loads(made(name))
    edit(document)
    assert reason in verify(document, tmp_path).reason


def test_another_modes_region_is_not_the_optimums(tmp_path):
    document = json.loads(made("another mode"))
    assert document["fit"]["is_local_optimum"]
    document["evidence"]["neighbourhood"] = document["evidence"]["fit_neighbourhood"]
    document["neighbourhood"] = {"radius": 0.001}
    assert "centre is not the optimum" in verify(document, tmp_path).reason


def test_a_region_alone_bounds_no_variance(tmp_path):
    document = json.loads(made("short"))
    cells = pvc.certify("y ~ a + (1|g) + (1|h)", experiment(20), method="cells", time_limit=0)
    forged = json.loads(cells._text())
    for key in ("criterion", "variance_bounds", "singular", *ESTIMATES, *DERIVED):
        forged[key] = document[key]
    forged["criterion"]["lower"] = None
    forged["evidence"] |= {key: document["evidence"][key] for key in ("optimum", "neighbourhood")}
    assert "hold everywhere" in verify(forged, tmp_path).reason
