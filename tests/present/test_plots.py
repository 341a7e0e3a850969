"""The numbers behind `Certificate.plot`, and the figure drawn from them. All data are simulated."""

import json
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from layouts import factorial
from matplotlib import pyplot
from scipy.optimize import minimize
from wide_examples import experiment

import pyvarcomp as pvc
from pyvarcomp.present.panels import panels as panels_of
from pyvarcomp.present.plot import as_svg

DATA = Path(__file__).parents[1] / "data"
CLINICS = "response ~ dose + (1|clinic)"

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def clinics():
    """With the estimates at which lmer stops."""
    table = pvc.load_example("clinics")
    return pvc.certify(CLINICS, table, variances={"clinic": 264.946}, residual_variance=0.249026)


def simulated(rows=96):
    random = np.random.default_rng(5)
    table = pd.DataFrame({name: random.integers(6, size=rows) for name in "abcd"})
    table["x"], table["z"], table["y"] = random.normal(size=(3, rows))
    for name in "abcd":
        table["y"] += random.normal(size=6)[table[name]]
    for name in "xz":
        table["y"] += random.normal(size=6)[table["a"]] * table[name]
    return table


def drawn(certificate):
    """The panels, once they have been drawn, and found to be plain data that R can take."""
    panels = panels_of(certificate._certified)
    assert json.loads(json.dumps(panels, allow_nan=False)) == panels
    for panel in panels:
        assert ElementTree.fromstring(as_svg(panel)).tag.endswith("svg")
    return panels


def roles(panel):
    return sorted(mark["role"] for mark in panel["marks"])


def test_one_ratio_shows_both_modes_with_each_mark_on_the_curve(clinics):
    (panel,) = drawn(clinics)
    assert roles(panel) == ["fit", "maximum", "minimum", "optimum"]
    for mark in panel["marks"]:
        height = np.interp(mark["at"][0], panel["axes"][0]["values"], panel["heights"])
        assert height == pytest.approx(mark["height"], abs=1e-4)
    legend = [text.get_text() for text in clinics.plot().legends[0].get_texts()]
    assert legend == ["global optimum", "fit", "local minimum", "local maximum"]


def test_an_optimum_at_zero_starts_a_rising_curve():
    table = pd.DataFrame({"g": list("aabbbcc"), "y": [1, 9, 4, 3, 8, 2, 8]})
    (panel,) = drawn(pvc.certify("y ~ (1|g)", table))
    assert [(mark["role"], mark["at"]) for mark in panel["marks"]] == [("optimum", [0])]
    assert (np.diff(panel["heights"]) > 0).all()
    assert panel["heights"][-1] > panel["heights"][0] + 2


def test_a_flat_criterion_is_a_line_across_the_middle():
    table = pd.DataFrame({"g": list("aabbbcc"), "y": [1, 2, 4, 3, 7, 5, 9]})
    certificate = pvc.certify("y ~ g + (1|g)", table)
    level = certificate.criterion.upper
    assert certificate.plot().axes[0].get_ylim() == pytest.approx((level - 1, level + 1))


def test_an_unbounded_criterion_falls_and_an_unattained_one_levels_off():
    (falling,) = drawn(pvc.certify("y ~ (1|g)", DATA / "no_within_variation.csv"))
    assert not falling["marks"]
    assert falling["heights"][-1] < falling["heights"][0] - 30
    table = pd.DataFrame({"g": list("abcde"), "x": [1, 2, 3, 4, 5], "y": [0.1, -2, 3.5, -6, 9]})
    certificate = pvc.certify("y ~ (0 + x|g)", table)
    assert certificate.status == "unattained"
    (level,) = drawn(certificate)
    assert level["heights"][-1] == pytest.approx(certificate.criterion.upper, abs=0.01)


def test_two_ratios_show_the_basin_of_a_fit_at_zero():
    certificate = pvc.certify(
        f"{CLINICS} + (1|shift)",
        DATA / "clinics_shifts.csv",
        variances={"clinic": 0, "shift": 0},
        residual_variance=7.75218,
    )
    (panel,) = drawn(certificate)
    heights = np.array(panel["heights"])
    assert (panel["kind"], roles(panel)) == ("contour", ["fit", "optimum"])
    assert heights.shape == tuple(len(axis["values"]) for axis in reversed(panel["axes"]))
    assert heights.min() == pytest.approx(certificate.criterion.upper, abs=1e-5)
    assert heights[0, 0] == pytest.approx(certificate.fit.criterion, abs=1e-5)
    assert (np.diff(heights[0, :6]) > 0).all()


@pytest.mark.parametrize(
    ("terms", "variances", "correlations"),
    [("(x|a)", 2, 1), ("(1|a) + (1|b) + (1|c) + (1|d)", 4, 0), ("(x + z|a) + (1|b)", 4, 3)],
)
def test_each_parameter_has_a_curve_that_is_lowest_at_the_best_point(
    terms, variances, correlations
):
    certificate = pvc.certify(f"y ~ x + {terms}", simulated(), time_limit=1)
    panels = drawn(certificate)
    kinds = [panel["axes"][0]["label"].split()[0] for panel in panels]
    assert kinds == ["variance"] * variances + ["correlation"] * correlations
    assert [panel["marks"][0]["at"][0] for panel in panels[:variances]] == pytest.approx(
        list(certificate.optimum.ratios.values())
    )
    for panel in panels:
        assert min(panel["heights"]) == pytest.approx(certificate.criterion.upper, abs=1e-3)
        lowest = panel["axes"][0]["values"][np.argmin(panel["heights"])]
        assert lowest == pytest.approx(panel["marks"][0]["at"][0])
    assert len({ax.get_ylim() for ax in certificate.plot().axes}) == 1


def test_profiles_agree_with_a_dense_search_even_for_an_uncentred_slope():
    table = simulated().assign(year=lambda table: table["x"] + 50)
    formula = "y ~ x + (year|a)"
    y, fixed = table["y"].to_numpy(), np.c_[np.ones(96), table["x"]]
    own, together = np.c_[np.ones(96), table["year"]], np.equal.outer(*[table["a"].to_numpy()] * 2)

    def criterion(a, b, c):
        effects = own @ [[a, 0], [b, c]]
        root = np.linalg.cholesky(np.eye(96) + together * (effects @ effects.T))
        r = np.abs(np.linalg.qr(np.linalg.solve(root, np.c_[fixed, y]), mode="r").diagonal())
        volume = 2 * np.log([*root.diagonal(), *r[:2]]).sum()
        return volume + 94 * (1 + np.log(2 * np.pi * r[2] ** 2 / 94))

    certificate = pvc.certify(formula, table)
    a, b, c = certificate.optimum.theta
    slope = np.hypot(b, c)
    thetas = [
        (lambda ratio, b, c: [ratio**0.5, b, c], [b, c]),
        (lambda ratio, a, turn: [a, ratio**0.5 * np.cos(turn), ratio**0.5 * np.sin(turn)],
         [a, np.arctan2(c, b)]),
        (lambda rho, a, s: [abs(a), abs(s) * rho, s * (1 - rho**2) ** 0.5], [a, slope]),
    ]  # fmt: skip
    for panel, (theta, start) in zip(drawn(certificate), thetas, strict=True):
        rises = np.array(panel["heights"]) - certificate.criterion.upper
        for place in np.flatnonzero((rises > 1) & (rises < 8))[[0, -1]]:
            value = panel["axes"][0]["values"][place]
            found = minimize(
                lambda free, theta=theta, value=value: criterion(*theta(value, *free)),
                start,
                method="Nelder-Mead",
                options={"xatol": np.inf, "fatol": 1e-3},
            )
            assert panel["heights"][place] == pytest.approx(found.fun, abs=0.15)


@pytest.mark.parametrize(
    ("method", "formula", "table"),
    [
        ("spectral", "y ~ a + (a|g) + (1|h)", experiment(30)),
        ("strata", "y ~ (1|a) + (1|b) + (1|c) + (1|a:b) + (1|a:c)", factorial(1, (4, 3, 3, 2))),
        ("ridge", "y ~ z + (s + I(2*s + 1)|a)", factorial(1, (8, 4))),
        ("saturated", "y ~ x + (1|a) + (0 + x|a:s)", factorial(1, (5, 3))),
    ],
)
def test_each_kind_of_proof_has_curves_that_touch_its_minimum(method, formula, table):
    certificate = pvc.certify(formula, table)
    assert certificate.method == method
    for panel in panels_of(certificate._certified):
        lowest = np.nanmin(np.array(panel["heights"], float))
        assert lowest == pytest.approx(certificate.criterion.upper, abs=1e-2)


def test_a_flat_stretch_is_drawn_flat():
    certificate = pvc.certify("y ~ (1|a) + (1|e) + (1|b)", simulated().eval("e = a"))
    total = sum(certificate.optimum.ratios[name] for name in "ae")
    for panel in panels_of(certificate._certified)[:2]:
        heights = np.array(panel["heights"])[np.array(panel["axes"][0]["values"]) < 0.9 * total]
        assert np.ptp(heights) < 0.1


def test_a_profile_passes_through_a_fit_on_another_mode():
    table = pvc.load_example("clinics")
    spread = {"clinic": [[264.946, 0], [0, 0]]}
    certificate = pvc.certify(
        "response ~ dose + (dose|clinic)", table, variances=spread, residual_variance=0.249026
    )
    intercept, _, correlation = drawn(certificate)
    fit = next(mark for mark in intercept["marks"] if mark["role"] == "fit")
    height = np.interp(fit["at"][0], intercept["axes"][0]["values"], intercept["heights"])
    assert fit["height"] - 0.5 < height <= fit["height"] + 1e-3
    assert roles(correlation) == ["optimum"]  # the fit's slope does not vary


def test_a_model_too_large_to_profile_is_sliced_and_says_so(monkeypatch):
    certificate = pvc.certify("y ~ x + (x||a) + (1|b)", simulated())
    profiles = drawn(certificate)
    monkeypatch.setattr("pyvarcomp.present.panels._WORK", 0)
    for held, profile in zip(drawn(certificate), profiles, strict=True):
        assert held["label"].endswith("held") and profile["label"].endswith("profiled")
        (axis,), (other,) = held["axes"], profile["axes"]
        below = np.interp(axis["values"], other["values"], profile["heights"])
        assert (np.array(held["heights"]) > below - 0.5).all()
    assert "variance ratio of a.x" in [panel["axes"][0]["label"] for panel in profiles]


def test_a_balanced_layout_is_profiled_from_its_sums_of_squares():
    layout = pvc.certify_two_way(4, 3, 2, ssa=30, ssb=20, ssab=9, sse=6, interaction=True)
    lowest = [min(panel["heights"]) for panel in drawn(layout)]
    assert lowest == pytest.approx([layout.criterion.upper] * 3, abs=1e-3)


def test_a_narrow_basin_gets_points_of_its_own():
    random = np.random.default_rng(1)
    table = pd.DataFrame({"a": random.integers(1500, size=6000)})
    table["b"] = table["a"] % 5
    effects = random.normal(size=1500)[table["a"]] + table["b"]
    certificate = pvc.certify("y ~ (1|a) + (1|b)", table.assign(y=random.normal(effects)))
    (panel,) = panels_of(certificate._certified)
    across = np.min(panel["heights"], axis=0)
    assert (across < certificate.criterion.upper + 2).sum() >= 5


def test_plot_draws_on_given_axes(clinics):
    figure, axes = pyplot.subplots(1, 2)
    assert clinics.plot(axes[1]) is figure
    assert (axes[0].get_xlabel(), axes[1].get_xlabel()) == ("", "variance ratio of clinic")
    with pytest.raises(pvc.DataError, match="1 panel"):
        clinics.plot(axes)


def test_names_stay_text():
    name = "$x^{$ <b>&\x1b測"
    table = pvc.load_example("clinics").rename(columns={"clinic": name})
    (panel,) = drawn(pvc.certify(f"response ~ dose + (1|`{name}`)", table))
    assert "$x^{$ <b>&\\x1b測" in "".join(ElementTree.fromstring(as_svg(panel)).itertext())


def test_a_criterion_that_is_infinite_everywhere_has_no_plot():
    table = pd.DataFrame({"g": list("aabb"), "x": [1, 2, 3, 5], "y": [2, 4, 6, 10]})
    with pytest.raises(pvc.UnsupportedModelError, match="nothing to plot"):
        pvc.certify("y ~ x + (1|g)", table).plot()
