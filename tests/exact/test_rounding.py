"""Rounding must not decide a verdict: a computed model gives what its exact twin gives."""

import json

import numpy as np
import pandas as pd
import pytest
from flint import fmpz_mat

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.storage.files import checksum_of
from soak.models import with_last_bits_changed
from soak.trial import run_trial


def simulated(seed=1, rows=120):
    rng = np.random.default_rng(seed)
    g, h, f = (rng.permutation(rows) % levels for levels in (4, 5, 2))
    x = rng.choice([0, 1, 2, 4, 7, 11], rows) * 1.0
    table = pd.DataFrame({"g": g, "h": h, "f": f, "x": x, "u": rng.normal(size=rows).round(1)})
    table[["g", "h", "f"]] = table[["g", "h", "f"]].astype("category")
    table["y"] = (np.sin(3 * x) + 0.1 * x * g + 0.1 * rng.normal(size=rows)).round(2)
    table["w"], table["o"] = rng.uniform(0.5, 2, rows), rng.normal(size=rows).round(3)
    table["of_g"], table["of_h"] = np.array([3.0, 1, 8, 4])[g], np.array([2.0, 9, 5, 5, 1])[h]
    table["arm"] = 1.0 * (g < 2)
    table["partly"] = np.where(g < 2, table.of_g, x)
    table["printed"] = [float(f"{value:.15g}") for value in (x - x.mean()) / x.std()]
    return table


def ranks(formula, table, **options):
    """Of X and of [X y], beside each set of terms: all that decides what happens at infinity."""
    statistics = statistics_of(design_from_formula(formula, table, reml=True, **options))
    terms, width = statistics.model.terms, len(statistics.data)
    starts = np.cumsum([0, *(term.levels * term.width for term in terms)])
    gram = np.zeros((starts[-1] + width,) * 2, object)
    gram[-width:, -width:] = statistics.data
    for a, sums in enumerate(statistics.groups):
        gram[starts[a] : starts[a + 1], -width:] = sums.reshape(-1, width)
    for (a, b), overlap in statistics.overlaps.items():
        for (i, j), block in zip(overlap.levels, overlap.products, strict=True):
            i, j = starts[a] + i * terms[a].width, starts[b] + j * terms[b].width
            gram[i : i + terms[a].width, j : j + terms[b].width] = block
    gram = np.triu(gram) + np.triu(gram, 1).T
    found = []
    for chosen in np.ndindex(*[2] * len(terms)):
        random = [i for a in np.flatnonzero(chosen) for i in range(starts[a], starts[a + 1])]
        for size in (0, width - 1, width):
            columns = [*random, *range(starts[-1], starts[-1] + size)]
            found.append(fmpz_mat(gram[np.ix_(columns, columns)].tolist()).rank())
    return found


# (x + v) / 7 − x / 7 is v / 7, with a rounding error that differs from row to row.
TWINS = [
    ("y ~ scale(x) + (0+x|g)", "y ~ x + (0+x|g)"),
    ("y ~ printed + (0+x|g)", "y ~ x + (0+x|g)"),
    ("y ~ x + (0+I(x/7)|g)", "y ~ x + (0+x|g)"),
    ("y ~ I(x/7 + 1e4) + (0+I(x/3)|g)", "y ~ x + (0+x|g)"),
    ("y ~ I(x/7*1e-120) + (0+I(x/3*1e120)|g)", "y ~ x + (0+x|g)"),
    ("y ~ poly(x,3) + (0+I(x^2)|g)", "y ~ x + I(x^2) + I(x^3) + (0+I(x^2)|g)"),
    ("y ~ poly(x,2) + (x + I(x^2)|g)", "y ~ x + I(x^2) + (x + I(x^2)|g)"),
    ("y ~ x + I(x^2) + (poly(x,2)|g)", "y ~ x + I(x^2) + (x + I(x^2)|g)"),
    ("y ~ g*scale(x) + (0+x|g)", "y ~ g*x + (0+x|g)"),
    ("y ~ g*x + (0+I(x/7)|g)", "y ~ g*x + (0+x|g)"),
    ("y ~ f*scale(x) + (x|g) + (0+x|h)", "y ~ f*x + (x|g) + (0+x|h)"),
    ("y ~ f/scale(x) + (0+x|g) + (0+x|h)", "y ~ f/x + (0+x|g) + (0+x|h)"),
    ("y ~ g*scale(x) + (0+x|g) + (0+x|h)", "y ~ g*x + (0+x|g) + (0+x|h)"),
    ("y ~ arm*scale(x) + (x||g)", "y ~ arm*x + (x||g)"),
    ("y ~ of_g:I(x/7) + (0+x|g)", "y ~ of_g:x + (0+x|g)"),
    ("y ~ scale(x)*scale(u) + (0+x:u|g)", "y ~ x*u + (0+I(x*u)|g)"),
    ("y ~ I(x/7) + I((x+of_g)/7) + (1|g)", "y ~ x + I(x+of_g) + (1|g)"),
    ("y ~ I((x+of_g)/7-x/7) + (1|g/h)", "y ~ of_g + (1|g/h)"),
    ("y ~ I((of_g+of_h)/7) + (1|g) + (1|h)", "y ~ I(of_g+of_h) + (1|g) + (1|h)"),
    ("y ~ 1 + (x|g) + (0+scale(x)|h)", "y ~ 1 + (x|g) + (0+I(120*x-SUM)|h)"),
    ("y ~ 1 + (0+x|g) + (0+I(x/7)|g)", "y ~ 1 + (0+x|g) + (0+I(2*x)|g)"),
    ("y ~ 1 + (x + scale(x)|g)", "y ~ 1 + (x + I(2*x-1)|g)"),
    ("y ~ 1 + (I((x+of_g)/7-x/7)|g)", "y ~ 1 + (of_g|g)"),
    ("y ~ 1 + (I((x+partly)/7-x/7)|g)", "y ~ 1 + (partly|g)"),
    ("y ~ 1 + (0+I((x+of_h)/7-x/7)|g) + (1|g:h)", "y ~ 1 + (0+of_h|g) + (1|g:h)"),
    ("I(x/7 + 1/3) ~ x + (1|g)", "x ~ I(2*x) + (1|g)"),
    ("I(x/7 + of_g/3) ~ x + (1|g)", "I(x + of_g) ~ x + (1|g)"),
    ("I(x*of_g/7) ~ 1 + (x||g)", "I(x*of_g) ~ 1 + (x||g)"),
    ("I(of_g/7 + of_h/3) ~ u + (1|g) + (1|h) + (1|f)", "I(of_g+of_h) ~ u + (1|g) + (1|h) + (1|f)"),
    ("I(o + of_g/7) ~ offset(o) + (1|g)", "of_g ~ (1|g)"),
    ("I(o/7 + of_g) ~ offset(o/7) + x + (1|g)", "of_g ~ x + (1|g)"),
    ("y ~ scale(of_g)*scale(x) + (x||g) + (x|g:h)", "y ~ of_g*x + (x||g) + (x|g:h)"),
    (
        "y ~ scale(of_g)*scale(of_h) + (of_h|g) + (I(of_g/7)|h)",
        "y ~ of_g*of_h + (of_h|g) + (of_g|h)",
    ),
    (
        "y ~ I(of_g/7):I(of_h/3) + (0+I(of_h/3)|g) + (0+I((x+of_g)/7-x/7)|h)",
        "y ~ I(of_g/8):of_h + (0+of_h|g) + (0+of_g|h)",
    ),
    (
        "y ~ I(of_g/7)*I(of_h/3)*x + (x*I(of_h/3)|g) + (x*I(of_g/7)|h)",
        "y ~ of_g*of_h*x + (x*of_h|g) + (x*of_g|h)",
    ),
    ("y ~ (0+I(x*of_h/7)|g:h) + (0+x|g)", "y ~ (0+I(x*of_h)|g:h) + (0+x|g)"),
]


@pytest.mark.parametrize(("computed", "twin"), TWINS)
def test_computed_columns_have_the_dependences_of_their_exact_twins(computed, twin):
    table = simulated()
    expected = ranks(twin.replace("SUM", str(table.x.sum())), table)
    assert ranks(computed, table) == expected
    assert ranks(computed, with_last_bits_changed(table, 0), weights="w") == expected


@pytest.mark.parametrize(("computed", "twin"), [TWINS[i] for i in (0, 2, 5, 8, 20, 25, 26, 29)])
def test_computed_models_get_the_status_and_optimum_of_their_twins(computed, twin):
    found, expected = (
        pvc.certify(formula, simulated(), reml=False, weights="w") for formula in (computed, twin)
    )
    assert found.status == expected.status
    if expected.status != "unbounded":
        assert found.criterion.upper == pytest.approx(expected.criterion.upper, abs=1e-6)
    assert any("rounding" in note for note in found.notes)
    assert pvc.verify(found, simulated())


def test_a_column_and_its_product_are_read_alike():
    table = simulated().assign(x=lambda t: np.where(t.g == 0, t.x / 7, t.x / 10))
    assert pvc.certify("y ~ g*x + (0+x|g)", table).status == "flat"


def test_last_bits_leave_the_statistics_of_short_decimals_alone():
    table, formula = simulated().assign(w=0.1), "y ~ x*u + offset(o) + (1|g)"
    first, second = (
        pvc.certify(formula, each, weights="w")
        for each in (table, with_last_bits_changed(table, 1))
    )
    assert first.criterion == second.criterion


@pytest.mark.parametrize(
    "formula",
    [
        "I(y + 1e12) ~ x + (1|g)",
        "I(y/7 + 1e13) ~ x + (1|g) + (1|h)",
        "I(y/7 + 1e11*of_g) ~ x + (1|g)",
        "I(x/7 + 1e-11*o) ~ x + (1|g)",
        "I(y/7 + 1e25*(of_g == 3)) ~ (1|g)",
        "y ~ I(x + 1e-11*o) + (0+x|g)",
        "y ~ x + (x + I(x + 1e-11*o)|g)",
        "I(y/7) ~ I(x/7) + I(x/7 + 1e-6*o) + (1|g)",
        "y ~ scale(x)*g + poly(u,2) + I(of_h/7) + (1|h) + (1|g)",
        "y ~ g*I(x/7) + (I(x/7)|g)",
    ],
)
def test_small_signals_and_exact_dependences_are_left_alone(formula):
    model = statistics_of(design_from_formula(formula, simulated(), reml=True)).model
    assert [mend for mend in model.rounding if mend.kind != "decimals"] == []


def test_the_order_of_the_rows_does_not_matter():
    table = simulated().assign(s=lambda t: t.x * t.of_g / 7)
    first, second = (
        statistics_of(design_from_formula("y ~ s + (0+x|g)", each, reml=True))
        for each in (table, table.sample(frac=1, random_state=0))
    )
    assert first.model.rounding and first.model == second.model
    assert (first.data == second.data).all()


def test_a_balanced_layout_without_residual_is_unbounded():
    g, h, copy = np.indices((3, 4, 2)).reshape(3, -1)
    table = pd.DataFrame({"g": g, "h": h, "y": (g**2 / 7 + copy / 3) + h / 3 - copy / 3})
    certificate = pvc.certify("y ~ (1|g) + (1|h)", table)
    assert (certificate.status, certificate.method) == ("unbounded", "two-way")
    assert (verification := pvc.verify(certificate))
    # Sums of squares cannot confirm the stated dependence.
    assert "model.rounding" in verification.unchecked


def test_the_search_can_be_stopped():
    def stop():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        statistics_of(design_from_formula(TWINS[0][0], simulated(), reml=True), stop)


@pytest.mark.r
@pytest.mark.parametrize("fixed", ["scale(x)", "poly(x, 1)", "I(x/7)"])
def test_a_good_lmer_fit_with_a_computed_column_is_global(fixed):
    table = simulated(rows=600).sort_values("x")
    certificate = pvc.certify(lme4.lmer(f"y ~ {fixed} + (0+x|g)", table))
    expected = pvc.certify("y ~ x + (0+x|g)", table)
    assert certificate.fit.verdict == "global"
    assert certificate.optimum.ratio == pytest.approx(expected.optimum.ratio, rel=1e-9)
    assert pvc.verify(certificate, table)


@pytest.mark.parametrize("forgery", ["coefficient", "level", "change"])
def test_the_verifier_rejects_a_false_record(forgery, tmp_path):
    path = tmp_path / "certificate.json"
    pvc.certify("y ~ of_g:I(x/7) + (0+x|g)", simulated()).save(path)
    assert pvc.verify(path)
    document = json.loads(path.read_text())
    (mend,) = document["model"]["rounding"]
    if forgery == "coefficient":
        mend["relation"][0]["coefficients"] = ["-1000000000000000001/1000000000000000000"]
    elif forgery == "level":
        mend["relation"][-1]["coefficients"].reverse()
    else:
        mend["change"] = 0.01
    path.write_text(json.dumps(document | {"checksum": checksum_of(document)}))
    assert mend["column"] in pvc.verify(path).reason


@pytest.mark.parametrize("seed", [-1, -6, -11, -16])
def test_soak_trials_with_computed_columns(seed):
    assert run_trial(seed, 0.3, False).faults == []
