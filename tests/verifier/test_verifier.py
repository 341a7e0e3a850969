"""Forged certificates. Each gets a fresh digest and checksum, so the mathematics must refuse it."""

import contextlib
import functools
import json
from fractions import Fraction

import pandas as pd
import pytest
from examples import DATA, grouped, two_way
from forgery import both, change, for_each_forgery, verify

import pyvarcomp as pvc
from pyvarcomp.api import Options, certify_design
from pyvarcomp.design import Fit
from pyvarcomp.sources.formula import design_from_formula


def original(name):
    return json.loads((DATA / "format1" / f"{name}.json").read_text())


def first_leaf(cells):
    return next(i for i, cell in enumerate(cells) if isinstance(cell, list))


def merge_leaves(cells):
    """Every two bounded sibling leaves become one, with the first one's tangent."""
    merged = []
    for cell in cells:
        merged.append(cell)
        if list(map(type, merged[-3:])) == [dict, list, list] and None not in cell:
            merged[-3:] = [merged[-2]]
    return merged


def widened(interval):
    return [
        str(Fraction(end) * factor)
        for end, factor in zip(interval, (Fraction(99, 100), Fraction(101, 100)), strict=True)
    ]


def first_value(mapping):
    key = next(iter(mapping))
    return mapping | {key: mapping[key] * 1.001 + 1e-3}


EVERY_PROOF = [
    (change("criterion.lower", lambda x: x + 2e-6), "lower bound"),
    (change("criterion.upper", lambda x: x - 5e-7), "upper bound"),
    (change("criterion.lower", lambda x: x - 1), "status"),
    (change("status", "flat"), "status"),
    (change("residual_variance", lambda x: x * 1.0001), "residual variance"),
    (change("variances", first_value), "variances"),
    (change("fixed_effects", first_value), "fixed_effects"),
    (change("fixed_effects", lambda x: x | {"invented": 1.0}), "fixed_effects"),
    (change("standard_errors", first_value), "standard_errors"),
    (change("theta.0", lambda x: x + 1e-4), "theta"),
    (change("evidence.optimum.0.0.0", "-1"), "optimum"),
    (change("reml", lambda x: not x), "differs from the model"),
    (both(change("reml", lambda x: not x), change("model.reml", lambda x: not x)), ""),
    (change("model.rows", lambda x: 2 * x), ""),
    (change("fit.verdict", "global"), "verdict"),
    (change("fit.verdict", "undecided"), "verdict"),
    (change("fit.criterion", lambda x: x - 1e-4), "fit's criterion"),
    (change("fit.gap", 0.0), "gap"),
    (change("fit.theta.0", lambda x: x + 0.5), "fit's criterion"),
    (change("fit.tolerance", -1.0), "tolerance"),
    (change("fit.fixed_effects", first_value), "fixed_effects"),
]
CROSS_PRODUCTS = [
    (change("statistics.data.numerators.-1", lambda x: str(int(x) + 1 + int(x) // 10**6)), ""),
    (change("statistics.groups.0.numerators.-1", lambda x: str(int(x) + 1)), ""),
    (change("statistics.log_weights", [-1.0, -1.0]), ""),
]
ONE_RATIO = [
    (change("critical_points", lambda x: x[:1]), "missing"),
    (change("critical_points", lambda x: x[1:]), "missing"),
    (change("critical_points", lambda x: [x[0], x[0], x[2]]), "overlap"),
    (change("critical_points.1.interval", ["7", "8"]), "holds no"),
    (change("critical_points.1.kind", "minimum"), "another kind"),
    (change("critical_points.1.multiplicity", 3), "another kind"),
    (change("critical_points.2.is_global", True), "marked global"),
    (change("critical_points.2.ratio", 1.0), "ratio"),
    (change("critical_points.2.criterion.upper", lambda x: x - 1), "upper bound"),
    (
        both(
            change("critical_points.1.interval", widened),
            change("critical_points.1.criterion", {"lower": 0, "upper": 1e3}),
        ),
        "too wide",
    ),
    (change("boundary.kind", "minimum"), "another kind"),
    (change("tied", True), "tie"),
    (change("evidence.cuts", lambda x: x[1:]), "from 0"),
    (change("degree", 3), "degree"),
]
CELLS = [
    (change("evidence.cells", lambda x: x[:-1]), "do not cover"),
    (change("evidence.cells", lambda x: [*x, x[-1]]), "more cells"),
    (change("evidence.cells", lambda x: x[: first_leaf(x)] + x[first_leaf(x) + 1 :]), ""),
    (change("evidence.cells", merge_leaves), "lower bound fails"),
    (change("evidence.cells.0.cut", -5.0), "outside its cell"),
    (change("evidence.spans", []), "relations of its columns"),
    (change("evidence.spans.0.null_vectors.0.values.0", lambda x: str(int(x) + 1)), "relation"),
    (change("evidence.spans.0.null_vectors", []), "lower bound fails"),
    (change("evidence.bases.0.0.0", "0"), "singular"),
    (change("evidence.order", [0, 0]), "order"),
    (change("evidence.relations", [{"frees": None, "residual": "1", "terms": []}]), "relation"),
    (change("critical_points", [{"ratio": 1, "interval": ["1", "1"]}]), "critical_points"),
]
FORGERIES = {
    "polynomial": [
        *EVERY_PROOF,
        *CROSS_PRODUCTS,
        *ONE_RATIO,
        (change("sign_changes", 1), "Descartes"),
    ],
    "balls": [
        *EVERY_PROOF,
        *CROSS_PRODUCTS,
        *ONE_RATIO,
        (change("evidence.cuts", lambda x: [x[0], x[-1]]), "roots may hide"),
        (change("evidence.cuts", lambda x: x[:2]), "beyond the last cut"),
    ],
    "two-way": [
        *EVERY_PROOF,
        (change("statistics.ssa", lambda x: str(Fraction(x) + 1)), ""),
        (change("statistics.mean", "0"), "fixed_effects"),
        (change("critical_points", lambda x: x[:-1]), "stationary points"),
        (change("critical_points.-1.is_global", True), "marked global"),
        (change("statistics", lambda x: x | {"log_weights": [-1, -1]}), "unweighted"),
    ],
    "crossed": [*EVERY_PROOF, *CROSS_PRODUCTS, *CELLS],
    "block": [*EVERY_PROOF, *CELLS, (change("covariances", first_value), "covariances")],
    "confounded": [
        (change("evidence.relations.0.residual", "1"), "relation is false"),
        (change("evidence.relations.0.frees", lambda x: 1 - x), "cannot be held"),
        (change("status", "proved"), "status"),
    ],
    "flat": [(change("status", "proved"), "status"), (change("tied", True), "tied")],
    "unattained": [
        (change("status", "proved"), "status"),
        (change("criterion.upper", 0.0), "upper bound"),
    ],
    "unbounded": [(change("statistics.data.numerators.-1", lambda x: str(int(x) + 1)), "")],
    "undecided": [
        (change("status", "proved"), "status"),
        (change("criterion.lower", lambda x: x + 1), "lower bound"),
    ],
}


@for_each_forgery(FORGERIES)
def test_a_forgery_is_rejected_with_its_reason(name, edit, reason, tmp_path):
    document = original(name)
    edit(document)
    result = verify(document, tmp_path)
    assert not result
    assert reason in result.reason
    assert "checksum" not in result.reason


def formula(text):
    return both(change("formula", text), change("model.formula", text))


def swapped_names(document):
    first, second = document["model"]["fixed_names"][-2:]
    document["model"]["fixed_names"][-2:] = second, first
    for values in (document["fixed_effects"], document["standard_errors"]):
        values[first], values[second] = values[second], values[first]


@functools.cache
def made(text):
    return pvc.certify(text, grouped(2).assign(z=lambda f: f.x.abs()), method="cells")._text()


@pytest.mark.parametrize(
    ("model", "edit", "reason"),
    [
        *(
            ("y ~ x + z + (1|g)", formula(text), reason)
            for text, reason in {
                "y ~ x + z + age + (1|g)": "'age', which has no column",
                "y ~ x*z + (1|g)": "'x:z', which has no column",
                "y ~ x + (1|g)": "no term for the column 'z'",
                "y ~ 0 + x + z + (1|g)": "intercept",
                "y ~ x + z + (x|g)": "random terms",
                "y ~ x + z + (x||g)": "random terms",
                "y ~ x + z + (1|h)": "random terms",
                "y ~ x + z + (1|g/h)": "random terms",
                "y ~ x + z + (1 | h) + (1 | g)": "random terms",
            }.items()
        ),
        ("y ~ x + (x||g)", formula("y ~ x + (x|g)"), "random terms"),
        ("y ~ x + z + (1|g)", swapped_names, "another order"),
        ("y ~ x + (1|g)", swapped_names, "contradict"),
        ("y ~ x + (1|g)", change("model.rows", lambda n: n + 1), "intercept counts"),
        ("y ~ 0 + x + (1|g)", change("model.rows", lambda n: n + 1), "intercept counts"),
        (
            "y ~ x + (1|g)",
            both(change("model.rows", 300), change("model.weighted", True)),
            "sums of the weights",
        ),
        (
            "y ~ (1|g) + (1|h)",
            change("statistics.overlaps.1.numerators.0", lambda x: str(int(x) + 1)),
            "contradict",
        ),
        (
            "y ~ (1|g) + (1|h)",
            both(change("model.terms.0.name", "h"), change("model.terms.1.name", "g")),
            "grouping factor",
        ),
    ],
)
def test_a_file_that_contradicts_itself_is_rejected(model, edit, reason, tmp_path):
    document = json.loads(made(model))
    edit(document)
    assert reason in verify(document, tmp_path).reason


@functools.cache
def judged(method):
    """A fit whose own effects are not the best ones for its variances."""
    text, frame = "y ~ x + (1|g)", grouped(2)
    if method == "two-way":
        text, frame, method = "y ~ (1|a) + (1|b)", two_way(1), "auto"
    design = design_from_formula(text, frame, reml=True)
    theta, effects = (0.5,) * len(design.terms), (9.0, 1.5)[: len(design.fixed_names)]
    fit = Fit("given", theta, 1.25, fixed_effects=effects)
    return certify_design(design, fit, Options(method))._text()


@pytest.mark.parametrize("method", ["polynomial", "cells", "two-way"])
@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (change("fit.judged.fixed_effects", None), "fit's criterion"),
        (change("fit.judged.fixed_effects.0", 9.001), "fit's criterion"),
        (change("fit.judged.ratios.0.0.0", "1/2"), "fit's criterion"),
        (change("fit.judged.ratios.0.0.0", "-1/100"), "semidefinite"),
        (change("fit.judged.residual_variance", 1.5), "residual variance"),
        (change("fit.fixed_effects.(Intercept)", 9.0000001), "fixed_effects"),
        (change("fit.effects_gap", 0.0), "effects_gap"),
        (change("fit.theta.0", 0.6), "theta"),
        (change("fit.standard_errors", first_value), "standard_errors"),
    ],
)
def test_a_fit_is_rechecked_at_its_own_numbers(method, edit, reason, tmp_path):
    document = json.loads(judged(method))
    edit(document)
    assert reason in verify(document, tmp_path).reason


@pytest.mark.parametrize("method", ["polynomial", "cells", "two-way"])
def test_a_programs_own_standard_errors_are_listed(method, tmp_path):
    document = json.loads(judged(method))
    assert document["fit"]["effects_gap"] > 0.1
    assert "fit.standard_errors" not in (honest := verify(document, tmp_path)).unchecked
    assert honest
    document["fit"]["judged"]["own_standard_errors"] = True
    assert "fit.standard_errors" in verify(document, tmp_path).unchecked


@pytest.mark.parametrize("key", ["gap", "diagnosis", "variances", "fixed_effects", "theta"])
def test_a_fit_that_was_not_evaluated_shows_nothing(key, tmp_path):
    document = original("polynomial")
    fit = document["fit"]
    blank = dict.fromkeys(fit) | {k: fit[k] for k in ("tolerance", "program", "is_profiled")}
    document["fit"] = blank | {"verdict": "undecided"}
    assert verify(document, tmp_path)
    document["fit"][key] = fit[key]
    assert "can have no" in verify(document, tmp_path).reason


@pytest.mark.parametrize(
    ("path", "listed"),
    [
        ("new", "new"),
        ("fit.new", "fit.new"),
        ("criterion.new", "criterion.new"),
        ("boundary.criterion.new", "boundary.criterion.new"),
        ("critical_points.1.new", "critical_points[].new"),
        ("model.terms.0.new", "model.terms[].new"),
        ("evidence.cells", "evidence.cells"),
    ],
)
def test_a_key_that_nothing_checks_is_listed(path, listed, tmp_path):
    document = original("polynomial")
    before = verify(document, tmp_path).unchecked
    change(path, {"claim": 1})(document)
    result = verify(document, tmp_path)
    assert set(result.unchecked) == {*before, listed}
    assert listed in str(result)


def scalars(value, path=()):
    """One path to each field that holds no other."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from scalars(item, (*path, key))
    elif isinstance(value, list) and value:
        yield from scalars(value[-1], (*path, -1))
    else:
        yield path


@pytest.mark.parametrize("name", ["polynomial", "two-way", "flat", "unbounded"])
def test_a_field_that_can_be_changed_freely_is_listed(name, tmp_path):
    unchecked = verify(original(name), tmp_path).unchecked
    for path in scalars(original(name)):
        field = ".".join(map(str, path)).replace(".-1", "[]")
        if field.startswith((*unchecked, "digest", "checksum")):
            continue
        parent = document = original(name)
        for key in path[:-1]:
            parent = parent[key]
        old = parent[path[-1]]
        parent[path[-1]] = not old if isinstance(old, bool) else "invented"
        with contextlib.suppress(pvc.CertificateError):
            assert not verify(document, tmp_path), field


def test_a_formula_in_an_unknown_notation_is_said_to_be_so(tmp_path):
    document = original("polynomial")
    formula("response ~ . + (1|clinic)")(document)
    result = verify(document, tmp_path)
    assert "was not compared" in str(result)
    assert "formula" in result.unchecked


@pytest.mark.parametrize("name", FORGERIES)
def test_sealing_alone_changes_nothing(name, tmp_path):
    assert verify(original(name), tmp_path)


@pytest.mark.parametrize("name", ["polynomial", "two-way", "crossed"])
def test_no_key_can_be_changed_or_dropped_unnoticed(name, tmp_path):
    for key in original(name):
        for document in (original(name) | {key: "changed"}, original(name)):
            if document[key] != "changed":
                del document[key]
            try:
                is_valid = verify(document, tmp_path, seal=False).is_valid
            except pvc.CertificateError:
                is_valid = False
            assert not is_valid, key


def test_a_changed_datum_breaks_the_digest(tmp_path):
    document = original("polynomial")
    CROSS_PRODUCTS[1][0](document)
    assert "digest" in verify(document, tmp_path, seal=False).reason
    with pytest.raises(pvc.CertificateError, match="changed after it was saved"):
        pvc.load(tmp_path / "forged.json")


@pytest.mark.parametrize(
    "edit",
    [
        change("model.rows", 10**12),
        change("model.terms.0.levels", 10**8),
        change("statistics.data.numerators.0", "1" * 30_000),
        change("statistics.data.numerators.0", "__import__('os')"),
        change("statistics.data.denominator", "0"),
        change("evidence.cuts", None),
    ],
    ids=lambda edit: edit.__name__,
)
def test_impossible_values_are_refused(edit, tmp_path):
    document = original("polynomial")
    edit(document)
    with pytest.raises(pvc.CertificateError, match="malformed"):
        verify(document, tmp_path)


@pytest.mark.parametrize(
    ("alter", "reason"),
    [
        (lambda f: f.iloc[1:], "rows"),
        (lambda f: f.assign(y=f.y + 1e-9 * (f.index == 3)), "differ"),
        (lambda f: f.assign(g=f.g.where(f.index != 0, 1)), "differ"),
        (lambda f: f.assign(w=f.w.where(f.index != 0, 5.0)), "differ"),
    ],
)
def test_other_data_are_rejected(alter, reason):
    frame = grouped(1).assign(w=lambda f: 1.0 + f.k)
    cert = pvc.certify("y ~ x + (1|g)", frame, weights="w")
    assert pvc.verify(cert, frame.iloc[::-1])
    assert reason in pvc.verify(cert, alter(frame)).reason


def test_a_large_mean_hides_no_change_in_a_computed_response():
    frame = grouped(1).assign(y=lambda f: f.y + 1e7)
    swapped = frame.assign(
        y=frame.y + pd.Series({0: 20, 1: -20}).reindex(frame.index, fill_value=0)
    )
    assert not pvc.verify(pvc.certify("I(y/3) ~ (1|g)", frame), swapped)
