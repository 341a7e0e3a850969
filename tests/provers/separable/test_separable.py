"""The separable bound, against the dense likelihood, against cells, and against forgers."""

import copy
import json
from importlib.resources import files

import jsonschema
import numpy as np
import pytest
from examples import SHIFTS_MODEL, table
from flint import fmpq_mat
from forgery import rejection, saved_document, verify
from layouts import factorial

import pyvarcomp as pvc
from pyvarcomp.certifying import pipeline
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.numerics.precision import precision, rational
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general.by_boxes import MAX_BOXES, Separable
from pyvarcomp.provers.general.optima import Optima
from pyvarcomp.provers.proof import NEVER
from pyvarcomp.provers.separable.bound import Bound
from pyvarcomp.provers.separable.branch import Branching
from pyvarcomp.provers.separable.factors import eigenvalues_below, eliminate
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.verifier import separable as checker
from pyvarcomp.verifier.problem import Problem
from soak.reference import Dense, many_start_search
from soak.wide import scalars

SEEDS = 7, 13  # a balanced design, and an unbalanced one
SCHEMA = json.loads(files("pyvarcomp.storage").joinpath("certificate.schema.json").read_text())


def shrunk_coefficients():
    """Twelve covariates, each with a variance of its own on a factor with one level."""
    data, rng = factorial(1, (6, 2, 5), keep=0.9).assign(one="all"), np.random.default_rng(1)
    for i in range(12):
        data[f"x{i}"] = rng.normal(size=len(data)).round(2)
        data["y"] += (i % 4) * data[f"x{i}"]
    return "y ~ (1|a) + (0 + " + " + ".join(f"x{i}" for i in range(12)) + " || one)", data, None


MODELS = {
    "crossed slopes": ("y ~ x + (x||a) + (x||b)", factorial(2, (6, 5, 2), keep=0.8), None),
    "nested": ("y ~ z + (1|a/b)", factorial(3, (5, 3, 3), keep=0.8), None),
    "weights": (
        "y ~ 0 + (1|a) + (1|b)",
        factorial(4, (4, 5, 2), keep=0.8).eval("w = x*x + 1"),
        "w",
    ),
    "one level": shrunk_coefficients(),
}


def prove(surface, start=None, most_boxes=MAX_BOXES):
    degeneracy = Degeneracy(surface)
    degeneracy.settle()
    optima = Optima(surface, degeneracy.terms)
    with np.errstate(all="ignore"):
        optima.from_covariances(start, NEVER) if start else optima.from_default(NEVER)
        return Separable(degeneracy, lambda *_: None).prove(optima, most_boxes)


def certified(formula, data, **options):
    """By this prover, whichever would have come first."""

    def only_separable(model, likelihood, *_):
        surface = getattr(likelihood, "surface", None) or Surface(likelihood.statistics)
        return likelihood, prove(surface)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "prove", only_separable)
        return pvc.certify(formula, data, **options)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_the_minimum_is_that_of_the_dense_likelihood(name, reml, tmp_path):
    formula, data, weights = MODELS[name]
    certificate = certified(formula, data, reml=reml, weights=weights)
    assert (certificate.method, certificate.status) == ("separable", "proved")
    design = design_from_formula(formula, data, reml=reml, weights=weights)
    dense, (lower, upper) = Dense(design), certificate.criterion
    assert lower <= dense.at_theta(certificate.optimum.theta) <= upper
    if name != "one level":  # the reference's search is slow in thirteen variances
        assert min(map(dense.at_theta, many_start_search(design, 0, 1))) >= lower
    verification = verify(saved_document(certificate), tmp_path)
    assert verification.is_valid
    assert not [field for field in verification.unchecked if field.startswith("evidence")]


@pytest.mark.parametrize("name", ["crossed slopes", "nested"])
def test_each_table_is_below_the_dense_likelihood(name, monkeypatch):
    formula, data, _ = MODELS[name]
    design, tables, table_of = design_from_formula(formula, data, reml=True), {}, Bound.table

    def recorded(bound, *choices):
        tables[bound] = table_of(bound, *choices)
        return tables[bound]

    monkeypatch.setattr(Bound, "table", recorded)
    monkeypatch.setattr(Optima, "local", lambda *_: None)  # so that the boxes become small
    surface = Surface(statistics_of(design))
    assert prove(surface)
    dense, rng, gaps = Dense(design), np.random.default_rng(0), []
    for bound, values in list(tables.items())[:8]:
        terms = np.arange(len(bound.points))
        for pieces in rng.integers(0, values.shape[2], (6, len(terms))):
            left, right = bound.points[terms, pieces], bound.points[terms, pieces + 1]
            ratios = rng.uniform(left, np.minimum(right, 100 * left + 1))
            scale = surface.model.nu / bound.residual.gram.solve(ratios).residual
            if bound.scales[0] < scale < bound.scales[-1]:
                point = surface.original([fmpq_mat([[rational(t)]]) for t in ratios.tolist()])
                claimed = values[bound.scales.searchsorted(scale) - 1, terms, pieces].max()
                gaps.append(float(dense.at(point) - surface.constant) - claimed)
    assert len(gaps) >= 20
    assert 0 <= min(gaps) < 1e-2


def test_a_wrong_mode_does_not_close(monkeypatch):
    data = table("clinics_shifts")
    statistics = statistics_of(design_from_formula(SHIFTS_MODEL, data, reml=True))
    truth = pvc.certify(SHIFTS_MODEL, data, method="cells").criterion
    starts = [[fmpq_mat([[t]]), fmpq_mat([[0]])] for t in (0, 1000)]
    proofs = [prove(Surface(statistics), start) for start in starts]
    assert all(truth.lower <= proof.upper and proof.lower <= truth.upper for proof in proofs)
    monkeypatch.setattr(Branching, "_look_for_better", lambda *_: None)
    blind = [prove(Surface(statistics), start, 40) for start in starts]
    assert sorted(proof is None for proof in blind) == [False, True]


def test_the_boxes_close_without_a_neighbourhood(monkeypatch, tmp_path):
    formula, data, _ = MODELS["crossed slopes"]
    spared = certified(formula, data)
    monkeypatch.setattr(Optima, "local", lambda *_: None)
    alone = certified(formula, data)
    assert (alone.status, alone.neighbourhood) == ("proved", None)
    assert alone.criterion.upper == pytest.approx(spared.criterion.upper, abs=1e-7)
    assert verify(saved_document(alone), tmp_path).is_valid


@pytest.mark.parametrize("seed", SEEDS)
def test_the_soak_finds_no_fault(seed):
    outcome = scalars.run_trial(seed, 1)
    assert outcome.counts["inequalities"] and not outcome.faults


def test_the_soak_notices_a_false_bound(monkeypatch):
    table_of = Bound.table
    monkeypatch.setattr(Bound, "table", lambda *given: table_of(*given) + 1e3)
    assert "the separable bound rules out a better point" in scalars.run_trial(SEEDS[-1], 1).faults


def test_a_confounded_term_is_held_at_zero(tmp_path):
    data = factorial(5, (5, 4, 1), keep=0.9)
    flat = certified("y ~ x + (1|a) + (1|b) + (1|a:b)", data)
    without = pvc.certify("y ~ x + (1|a) + (1|b)", data, method="cells")
    assert (flat.status, flat.optimum.variances["a:b"]) == ("flat", 0)
    assert flat.criterion.upper == pytest.approx(without.criterion.upper, abs=1e-6)
    assert verify(saved_document(flat), tmp_path).is_valid


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ (x|a) + (1|b)", factorial(0, (4, 4, 2))),
        ("y ~ (x||a) + (x||b)", factorial(0, (3, 3, 1))),  # more random effects than rows
    ],
)
def test_other_models_are_declined(formula, data):
    assert prove(Surface(statistics_of(design_from_formula(formula, data, reml=True)))) is None


@pytest.mark.parametrize("formula", ["y ~ (0 + x|one)", "y ~ (1|a) + (1|one)", "y ~ (x|one)"])
@pytest.mark.parametrize("reml", [True, False])
def test_a_term_with_one_level_is_a_model(formula, reml, tmp_path):
    data = factorial(6, (4, 5), keep=0.9).assign(one="all").eval("y = y + 2*x")
    certificate = pvc.certify(formula, data, reml=reml, time_limit=0.2)
    design = design_from_formula(formula, data, reml=reml)
    best = min(map(Dense(design).at_theta, many_start_search(design, 0, 2)))
    assert certificate.criterion.upper == pytest.approx(best, abs=1e-4)
    assert verify(saved_document(certificate), tmp_path).is_valid


@pytest.mark.parametrize("side", [-1, 1])
def test_an_elimination_lies_on_its_side_of_the_exact_one(side):
    rng = np.random.default_rng(0)
    root = rng.integers(-9, 10, (8, 12)) * 10 ** rng.integers(0, 4, (8, 1)) + 1000
    matrix = root @ root.T
    (leading, border), (_, trailing) = (
        [fmpq_mat(block.tolist()) for block in np.hsplit(rows, [5])]
        for rows in np.vsplit(matrix, [5])
    )
    lower, rest = eliminate(matrix.astype(float), 5, side)
    exact = trailing - border.transpose() * leading.solve(border)
    differences = [exactly(rest) - exact, exactly(lower) * exactly(lower.T) - leading]
    for difference in differences:
        assert all(c > 0 for c in (difference * -side).charpoly().coeffs())
    square = exactly(lower) * exactly(lower.T)
    signs = [square.charpoly()(rational(x)) > 0 for x in eigenvalues_below(lower).tolist()]
    assert signs == [False, True, False, True, False]


def exactly(matrix):
    return fmpq_mat([list(map(rational, row)) for row in matrix.tolist()])


@pytest.fixture(scope="module")
def honest():
    formula, data, _ = MODELS["crossed slopes"]
    return saved_document(certified(formula, data))


def test_the_file_follows_the_schema(honest):
    jsonschema.validate(honest, SCHEMA)


def test_a_neighbourhood_serves_only_a_cover_of_its_own_terms():
    data = factorial(4, (4, 5, 2), keep=0.8)
    data["y"] -= data.groupby("b")["y"].transform("mean").round(2)
    certificate = certified("y ~ (1|a) + (1|b)", data)
    assert certificate.optimum.variances["b"] == 0
    document = saved_document(certificate)
    ratios = np.array([np.square(r).sum() for r in document["evidence"]["neighbourhood"]["roots"]])
    both, without_b = (checker.Box(ends, ends, (1, 2)) for ends in (ratios, ratios[1:]))
    with precision(256):
        cover = checker.Separable(Problem(document))
        assert cover._is_near(both, [0, 1])
        assert not cover._is_near(without_b, [1])  # b has more levels, so it is term 0


def box(document, number):
    return document["evidence"]["boxes"][number]


def raise_the_bound(document):
    document["criterion"]["lower"] += 2e-6


def drop_a_box(document):
    document["evidence"]["boxes"].pop()


def close_the_first_box(document):
    del box(document, 0)["kept"]


def shave_more(document):
    box(document, 0)["kept"][0][1] -= 2


def shave_the_scale(document):
    box(document, 0)["kept"][-1][1] -= 2


def stop_short_of_infinity(document):
    box(document, 0)["points"][0][-1] = 1e12


def skip_the_largest_scales(document):
    box(document, 0)["scales"].pop()


def lower_the_poles(document):
    box(document, 0)["poles"] = [pole * 0.9 for pole in box(document, 0)["poles"]]


def move_the_corner_inside(document):
    box(document, -1)["precisions"][0] *= 2


def leave_a_term_out_of_a_chain(document):
    box(document, 0)["falling"].pop()


def repeat_a_direction(document):
    step = box(document, 0)
    step["directions"][0].insert(0, step["directions"][0][0])
    step["poles"].insert(0, 1.0)
    step["tangents"] = [[0.0, *row] for row in step["tangents"]]


def call_a_large_box_near(document):
    document["evidence"]["boxes"] = [box(document, 0) | {"is_near": True}]


def shrink_the_neighbourhood(document):
    document["neighbourhood"]["radius"] = document["evidence"]["neighbourhood"]["radius"] = 1e-3


def drop_the_neighbourhood(document):
    document["neighbourhood"] = None
    del document["evidence"]["neighbourhood"]


def hide_the_relations(document):
    document["evidence"]["spans"] = []


def invent_a_relation(document):
    document["evidence"]["spans"][0]["null_vectors"].append({"columns": [0], "values": ["1"]})


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (raise_the_bound, "lower bound fails"),
        (drop_a_box, "do not cover"),
        (close_the_first_box, "not closed"),
        (shave_more, "open piece"),
        (shave_the_scale, "open piece"),
        (stop_short_of_infinity, "leave a gap"),
        (skip_the_largest_scales, "leave a gap"),
        (lower_the_poles, "positive definite"),
        (move_the_corner_inside, "corner"),
        (leave_a_term_out_of_a_chain, "chain"),
        (repeat_a_direction, "dependent"),
        (call_a_large_box_near, "not within the neighbourhood"),
        (shrink_the_neighbourhood, "not within the neighbourhood"),
        (drop_the_neighbourhood, "not within the neighbourhood"),
        (hide_the_relations, "lower bound fails"),
        (invent_a_relation, "relation"),
    ],
)
def test_forgeries_are_rejected(honest, forge, reason, tmp_path):
    forge(document := copy.deepcopy(honest))
    assert reason in rejection(document, tmp_path)
