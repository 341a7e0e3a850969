"""Neighbourhoods and spectral proofs: honest ones verify, and each forged piece is refused."""

import functools
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from forgery import both, change, for_each_forgery, verify
from wide_examples import experiment

import pyvarcomp as pvc
from pyvarcomp.provers.general import order
from pyvarcomp.verifier.matrices import exactly
from pyvarcomp.verifier.neighbourhood.region import verified_region
from pyvarcomp.verifier.problem import Problem
from soak import models
from soak.wide import scalar_models

MODELS = {
    "crossed": "y ~ x + (x|g) + (1|h)",
    "singular": "y ~ c + (c|g)",
    "views": "y ~ u + (u||g)",
    "narrow": "y ~ some + (some|g)",
    "held": "y ~ x + (x|g) + (1|same)",
    "nested": "y ~ a + (a|school) + (a|g)",
    "three levels": "y ~ a + (a|town/school/g)",
    "following": "y ~ a + b + x + (a + b|g)",
}


def simulated(groups=24):
    rng = np.random.default_rng(4)
    g, h, x = np.indices((groups, 8, 2)).reshape(3, -1)
    x, noise, a, b = x - 0.5, rng.normal(size=len(g)), *rng.normal(size=(2, groups))[:, g]
    y = a + b * x + rng.normal(size=8)[h] + noise
    frame = pd.DataFrame({"g": g, "h": h, "x": x, "y": y.round(2), "u": x + 1, "same": -g})
    return frame.assign(some=x * (g >= 6))


@functools.cache
def made(name):
    if name == "singular":
        return pvc.certify(MODELS[name], experiment(20), reml=False)._text()
    if name == "following":
        return pvc.certify(MODELS[name], experiment(16).eval("y = y + 0.4 * x * a"))._text()
    if name in ("nested", "three levels"):
        table = experiment(45).eval("school = g // 3").eval("town = g // 9")
        with_empty_slot = table.query("g != 4")
        chosen = with_empty_slot if name == "nested" else table
        return pvc.certify(MODELS[name], chosen, reml=name == "nested")._text()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(order, "_FEW_RATIOS", 0)  # or cells would take the scalar terms
        return pvc.certify(MODELS[name], simulated(80 if name == "narrow" else 24))._text()


def times(factor):
    return lambda values: (np.array(values) * factor).tolist()


def near(path, how):
    return change(f"evidence.neighbourhood.{path}", how)


def far(path, how):
    return change(f"evidence.spectral.{path}", how)


def stages(edit, first=0):
    """An edit of the stages at every τ."""

    def forge(document):
        for tau in document["evidence"]["spectral"]["taus"]:
            for stage in tau["stages"][first:]:
                edit(stage)

    forge.__name__ = f"stages.{edit.__name__}"
    return forge


def exchanges(edit):
    def in_stage(stage):
        for floor in stage["floors"]:
            if "exchange" in floor:
                edit(floor["exchange"])

    in_stage.__name__ = f"exchange.{edit.__name__}"
    return stages(in_stage)


def swapped(slots):
    slots[0][0], slots[-1][0] = slots[-1][0], slots[0][0]
    return slots


def following_at(kappa):
    def fix_kappa(stage):
        stage["kappa"] = kappa if stage["kappa"] is None else stage["kappa"]

    return stages(fix_kappa)


def exchange_at_once(document):
    floor = document["evidence"]["spectral"]["taus"][0]["stages"][0]["floors"][0]
    floor["exchange"] = {"root": [[0.0], [0.0]], "reach": None, "spend": 0.0, "keep": 0.0}


@pytest.mark.parametrize("name", MODELS)
def test_an_honest_proof_verifies_whole(name, tmp_path):
    document = json.loads(made(name))
    assert (document["method"], document["status"] == "flat") == ("spectral", name == "held")
    result = verify(document, tmp_path)
    assert result
    assert not [key for key in result.unchecked if key.startswith(("evidence.spe", "evidence.n"))]


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(("spread", "fixed"), [(70, "a + b"), (250, "b")])
def test_a_proof_at_a_large_ratio_survives_the_verifiers_own_rounding(spread, fixed, reml):
    table = experiment(15)
    effects = spread * np.random.default_rng(1).normal(size=15)[table.g] * (1 + table.a / 3)
    table["y"] = (table.y + effects).round(4)
    certificate = pvc.certify(f"y ~ {fixed} + (a + b|g)", table, reml=reml)
    assert (certificate.method, pvc.verify(certificate).reason) == ("spectral", None)


@pytest.mark.parametrize(
    ("source", "seed"), [(models, 4), (models, 10), (models, 79), (scalar_models, 0)]
)
def test_a_neighbourhood_verifies_beside_a_huge_variance(source, seed):
    case = source.random_case(seed)
    options = {"reml": case.reml, "weights": case.weights, "time_limit": 0}
    certificate = pvc.certify(case.formula, case.table, **options)
    assert certificate.neighbourhood
    assert max(certificate.optimum.theta) > 20
    assert pvc.verify(certificate).reason is None


def test_many_groups_need_no_dense_matrix():
    certificate = pvc.certify("y ~ a + b + (a + b|g)", experiment(600))
    tracemalloc.start()
    try:
        assert (certificate.method, pvc.verify(certificate).reason) == ("spectral", None)
        assert tracemalloc.get_traced_memory()[1] < 8 * 1800**2
    finally:
        tracemalloc.stop()


FORGERIES = {
    "crossed": [
        (change("criterion.lower", lambda x: x + 3e-7), "lower bound"),
        (change("evidence.neighbourhood", None), "no neighbourhood"),
        (near("radius", 0.9), "not convex"),
        (near("radius", 1.5), "between 0 and 1"),
        (near("radius", lambda r: r / 2), "beyond the neighbourhood"),
        (near("bases.0", times(1.2)), "M below I"),
        (near("bases.1", times(1.2)), "M below I"),
        (near("bases.0", times(0)), "singular"),
        (near("whitening.1.0.0", "0"), "singular"),
        (near("roots.0", times(1.001)), ""),
        (near("multipliers.0", [[1e-3, 0], [0, 0]]), "lower bound"),
        (near("terms", [0, 0]), "twice"),
        (far("views", lambda v: v[:1]), "no view has a level"),
        (far("views", lambda v: [*v, v[0]]), "share a level"),
        (far("views.0.levels", lambda v: v[1:]), "no view has a level"),
        (far("views.0.terms", [0, 1]), "one factor"),
        (both(far("views.0.columns", [0]), far("views.0.basis", [[1.0]])), "do not span"),
        (far("views.0.basis", times(0)), "singular"),
        (far("views.0.basis", times(1.3)), ""),
        (far("views.0.multiplier", [[-1e-9, 0], [0, 0]]), "pull back"),
        (far("views.0.multiplier", [[1, 0.5], [0, 1]]), "symmetric"),
        (far("views.0.sizes", times(0.7)), "sizes do not bound"),
        (far("views.1.sizes", times(0.7)), "sizes do not bound"),
        (far("views.1.sizes.0", -1.0), "not positive"),
        (far("views.1.rotation", times(2)), "orthogonal"),
        (far("views.1.rotation", lambda r: np.fliplr(r).tolist()), "sizes do not bound"),
        (far("views.0.anchor", -1.0), "anchor is negative"),
        (far("views.0.anchor", lambda a: a + 1), "floor is not below"),
        (far("views.0.parts", lambda p: (np.array(p) + 0.1).tolist()), ""),
        (far("views.0.poles", times(0.5)), "noise"),
        (far("views.0.poles", times(-1)), "pole is not positive"),
        (far("views.0.grid.points", lambda p: p[1:]), "rise from 0"),
        (far("views.0.grid.points", lambda p: [0, p[2], p[1], *p[3:]]), "rise from 0"),
        (far("views.0.grid.points", lambda p: p[:3]), "ends too early"),
        (far("views.0.grid.pole", -1.0), "not positive"),
        (far("views.0.grid.rate", lambda r: r / 2), "more growth"),
        (far("views.0.grid.rate", lambda r: r * 30), "floor is not below"),
        (far("views.0.grid.width", lambda w: w * 1.1), "beyond the neighbourhood"),
        (far("views.0.grid.width", lambda w: -w), "not positive"),
        (far("null_vectors", lambda v: v[1:]), "positive definite"),
        (far("null_vectors", lambda v: [*v, v[0]]), "not its own"),
        (far("null_vectors.0.values.0", lambda x: str(int(x) * 2)), "null vector is false"),
        (far("nodes", lambda t: t[::-1]), "nodes do not rise"),
        (far("nodes", lambda t: t[:2]), "floor is not below"),
        (far("special_noise", -1.0), "noise"),
        (far("allowed", lambda x: x * 1.1), "more growth"),
        (far("allowed", lambda x: x / 100), "does not close"),
        (far("taus", lambda t: t[1:]), "rise from 0"),
        (far("taus", lambda t: t[:-1]), "end too early"),
        (far("taus", lambda t: [t[0], t[-1]]), "does not close"),
        (far("taus.3.goal", -1e4), "does not close"),
        (stages(change("floors.1.matrix.0.0", lambda y: y + 0.5)), "floor is not below"),
        (stages(change("floors.1.matrix.0.0", lambda y: y - 0.5)), ""),
        (stages(change("floors.0.matrix.0.1", lambda y: y + 1)), "symmetric"),
        (stages(change("kappa", 1.0)), "κ"),
        (stages(change("floors.0.confined", [[0, 0, 1.0]])), "no confinement"),
    ],
    "singular": [(near("multipliers.0", times(0)), "")],
    "views": [
        (far("views.0.multiplier", times(0)), "floor is not below"),
        (far("views.0.multiplier", lambda m: (np.array(m) - np.eye(2)).tolist()), "pull back"),
        (stages(change("kappa", 1.5), first=1), "κ"),
        (stages(change("floors.0.confined", [[0, 0, -1.0]]), first=1), "negative"),
        (stages(change("floors.0.confined", []), first=1), "floor is not below"),
        (far("taus", lambda t: [each | {"goal": 1e4} for each in t]), "far end"),
        (far("taus", lambda t: [each | {"stages": each["stages"][:1]} for each in t]), "not close"),
    ],
    "narrow": [
        (far("views.1.levels", lambda levels: levels[1:]), "no view has a level"),
        (far("views.1.levels", list(range(80))), "do not span"),
        (exchange_at_once, "first stage"),
        (exchanges(change("spend", lambda x: x * 0.9)), "spends too little"),
        (exchanges(change("spend", lambda x: x + 100)), "floor is not below"),
        (exchanges(change("root", times(1.1))), "spends too little"),
        (exchanges(change("root", times(0))), "floor is not below"),
        (exchanges(change("reach", None)), "no reach"),
        (exchanges(change("reach", 1.01)), "shows an exchange's reach"),
        (exchanges(change("reach", 1e-9)), "shows an exchange's reach"),
        (exchanges(change("keep", -1.0)), "negative growth"),
        (exchanges(change("keep", lambda x: x * 10)), "floor is not below"),
    ],
    "nested": [
        (far("nests.0.slots", swapped), "do not add up"),
        (far("nests.0.slots.0.0", -1), "each of the child's levels once"),
        (far("nests", lambda nests: nests * 2), "nested twice"),
        (far("views.0.multiplier", np.eye(2).tolist()), "only plain views"),
        (far("views.1.levels", lambda levels: levels[::-1]), "only plain views"),
        (far("views.0.parts", lambda p: (np.array(p) + 0.1).tolist()), ""),
        (far("views.1.parts", lambda p: (np.array(p) + 0.1).tolist()), ""),
        (far("null_vectors", lambda v: v[1:]), "positive definite"),
        (far("views.1.grid.width", lambda w: w * 1.2), "beyond the neighbourhood"),
        (far("ties", []), "floor is not below"),
        (far("ties.0.root", times(2)), ""),
        (far("ties.0.pole", lambda c: c / 100), "below its children's share"),
        (far("ties.0.child_poles", times(-1)), "not positive"),
    ],
    "three levels": [(far("nests", lambda nests: nests[::-1]), "after its parent")],
    "following": [
        (stages(change("kappa", None)), "κ"),
        (following_at(0.0), "does not close"),
        (following_at(1.0), "floor is not below"),
    ],
    "held": [
        (change("evidence.relations", []), "not the free ones"),
        (change("status", "proved"), "status"),
        (change("neighbourhood", {"radius": 0.01}), "leaves out a term"),
    ],
}


@for_each_forgery(FORGERIES)
def test_a_forgery_is_rejected_with_its_reason(name, edit, reason, tmp_path):
    document = json.loads(made(name))
    edit(document)
    result = verify(document, tmp_path)
    assert not result
    assert reason in result.reason


@pytest.mark.parametrize(
    "edit",
    [
        near("roots.0", [[1.0]]),
        near("roots.0.0.0", "1"),
        near("bases", []),
        near("terms", [0, 7]),
        far("views.0.levels.0", -1),
        far("views.0.sizes", [1.0]),
        far("views.0.parts.0", []),
        far("views.0.grid.points", list(range(30_000))),
        far("null_vectors.0.columns.0", 10**9),
        far("nodes", list(range(1, 1000))),
        far("taus", lambda t: t * 1000),
        far("taus.0.stages", []),
        stages(change("floors", lambda floors: floors[:1])),
    ],
    ids=lambda edit: edit.__name__,
)
def test_malformed_or_oversized_evidence_is_refused(edit, tmp_path):
    document = json.loads(made("crossed"))
    edit(document)
    with pytest.raises(pvc.CertificateError, match="malformed"):
        verify(document, tmp_path)


@pytest.mark.parametrize("size", [1e300, 1e-300])
@pytest.mark.parametrize("path", ["basis", "sizes", "parts", "poles", "grid.points"])
def test_overflow_proves_nothing(path, size, tmp_path):
    document = json.loads(made("crossed"))
    far(f"views.0.{path}", times(size))(document)
    assert not verify(document, tmp_path)


def test_a_region_knows_its_points():
    problem = Problem(json.loads(made("singular")))
    region = verified_region(problem)
    (frame,), (centre,) = region.frames, region.centre
    middle = np.array((frame.inv() * centre * frame.inv().transpose()).tolist(), float)
    steps = (
        region.radius * np.array([0, 0.99, -0.99, 1.01, -1.01])[:, None, None] * [[0, 1], [1, 0]]
    )
    inside = region.contains({0: exactly(middle + steps)}, [frame])
    assert inside.tolist() == [True, True, True, False, False]
    assert region.holds([centre * 101 / 100])
    assert not region.holds([centre * 3])
