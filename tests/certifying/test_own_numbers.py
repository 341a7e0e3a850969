"""A fit is judged at all that it reports, and the advice on it works. The data are simulated."""

import json
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from statsmodels.regression.mixed_linear_model import MixedLM

import pyvarcomp as pvc
from pyvarcomp import lme4
from pyvarcomp.cli import main
from pyvarcomp.errors import DataError
from pyvarcomp.sources.r.lmer_fit import at_theta

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def simulated(seed=1, spread=1.0, origin=0.0):
    rng = np.random.default_rng(seed)
    g, h, x = np.repeat(np.arange(12), 8), np.tile(np.arange(4), 24), rng.integers(10, size=96)
    effects = (
        rng.normal(size=12)[g] + x * rng.normal(size=12)[g] / 3 + rng.normal(size=(12, 4))[g, h]
    )
    y = 10 + x / 2 + spread * effects + rng.normal(size=96)
    return pd.DataFrame({"y": y.round(3), "x": x + origin, "g": g, "h": h})


def words(certificate):
    return " ".join(repr(certificate).split())


def printed_start(certificate):
    return json.loads(re.search(r"start(?:=|_params=np\.array\()(\[.*?\])", words(certificate))[1])


def by_definition(y, fixed, covariance, effects, reml):
    inverse, residual = np.linalg.inv(covariance), y - fixed @ effects
    value = np.linalg.slogdet(2 * np.pi * covariance)[1] + residual @ inverse @ residual
    return value + reml * np.linalg.slogdet(fixed.T @ inverse @ fixed / (2 * np.pi))[1]


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("kind", ["one ratio", "block", "two-way"])
def test_the_criterion_is_that_of_the_reported_numbers(kind, reml):
    table = simulated().assign(all=0)
    same_g, same_h = (np.equal.outer(*[table[name].to_numpy()] * 2) for name in "gh")
    if kind == "two-way":
        parts = {"g": "0 + C(g)", "h": "0 + C(h)"}
        model = MixedLM.from_formula("y ~ 1", table, groups="all", vc_formula=parts)
    else:
        slopes = "1 + x" if kind == "block" else "1"
        model = MixedLM.from_formula("y ~ x", table, groups="g", re_formula=slopes)
    result = model.fit(reml=reml, method="powell")
    before = pvc.certify(result)
    assert (before.method == "two-way") == (kind == "two-way")
    assert before.to_dict()["fit"]["effects_gap"] < 1e-7
    result._results.fe_params = np.asarray(result.fe_params) + 0.25
    if kind == "two-way":
        covariance = result.vcomp[0] * same_g + result.vcomp[1] * same_h
    else:
        covariance = model.exog_re @ np.asarray(result.cov_re) @ model.exog_re.T * same_g
    covariance = covariance + result.scale * np.eye(96)
    effects = np.asarray(result.fe_params)
    after = before.judge(result)
    expected = by_definition(model.endog, model.exog, covariance, effects, reml)
    assert after.fit.verdict == "suboptimal"
    assert after.fit.criterion == pytest.approx(expected, abs=1e-6)
    assert pvc.verify(after)
    own = after.fit.estimates
    assert list(own.fixed_effects.values()) == effects.tolist()
    assert list(own.standard_errors.values()) == result.bse_fe.tolist()
    assert own.residual_variance == result.scale
    assert "fixed effects are not the best ones" in words(after)


def test_zeroed_effects_at_the_best_variances_are_no_global_fit_and_get_no_start():
    table = simulated()
    table["y"] -= table.groupby("g")["y"].transform("mean") - 10
    result = MixedLM.from_formula("y ~ 1", table, groups="g").fit(method="powell")
    result._results.fe_params = np.zeros(1)  # as statsmodels itself leaves them below 1e-10
    certificate = pvc.certify(result)
    assert certificate.fit.verdict == "suboptimal"
    assert certificate.optimum.fixed_effects["(Intercept)"] == pytest.approx(10)
    assert "start_params" not in words(certificate)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"re_formula": "1 + x"},
        {"re_formula": "1", "vc_formula": {"h": "0 + C(h)", "slope": "0 + x"}},
    ],
)
def test_the_start_for_statsmodels_reaches_the_optimum(options):
    model = MixedLM.from_formula("y ~ x", simulated(), groups="g", **options)
    certificate = pvc.certify(model.fit(method="nm", maxiter=2))
    assert certificate.fit.verdict == "suboptimal"
    mended = model.fit(start_params=np.array(printed_start(certificate)))
    assert certificate.judge(mended).fit.verdict == "global"


@pytest.mark.r
@pytest.mark.parametrize("origin", [0, 19_000, 200_000])
def test_the_start_for_lmer_reaches_the_optimum_with_dates(origin):
    table, formula = simulated(origin=origin), "y ~ x + (x | g)"
    certificate = pvc.certify(lme4.lmer(formula, table))
    certificate = certificate.judge(at_theta(lme4.lmer(formula, table), [1, 0, 1e-3]))
    assert certificate.fit.verdict == "suboptimal"
    mended = lme4.lmer(formula, table, start=printed_start(certificate))
    assert certificate.judge(mended).fit.verdict == "global"


@pytest.mark.r
def test_where_lme4_cannot_stay_at_the_optimum_only_a_refit_is_advised():
    fit = lme4.lmer("y ~ x + (x | g)", simulated(spread=5, origin=2_460_000))
    certificate = pvc.certify(fit)
    assert "No start is offered" in words(certificate)
    assert certificate.judge(lme4.refit(fit, certificate)).fit.verdict == "global"


@pytest.mark.r
def test_the_last_bit_of_a_large_intercept_does_not_spoil_a_fit():
    table = simulated()
    table["y"] += 1e9
    assert pvc.certify(lme4.lmer("y ~ x + (1|g)", table)).fit.verdict == "global"


def test_a_given_matrix_is_taken_exactly():
    """A shift of x is a change of basis, exact in integers but not in a Cholesky factor."""
    origin, formula = 2**25 + 1, "y ~ 1 + (x | g)"
    near = np.array([[3, 1], [1, 2]], object)
    shift = np.array([[1, -origin], [0, 1]], object)
    criteria = [
        pvc.certify(
            formula, table, variances={"g": matrix}, residual_variance=3, time_limit=0
        ).fit.criterion
        for table, matrix in [
            (simulated(), near),
            (simulated(origin=origin), (shift @ near @ shift.T).astype(float)),
        ]
    ]
    assert criteria[1] == pytest.approx(criteria[0], abs=1e-6)


@pytest.fixture(scope="module")
def block():
    return pvc.certify("y ~ x + (x | g)", simulated())


def test_an_indefinite_matrix_is_named(block):
    def judged(covariance, variances=(2.345, 0.1234)):
        matrix = [[variances[0], covariance], [covariance, variances[1]]]
        return block.judge(variances={"g": matrix}, residual_variance=1)

    assert "matrix given for g is not positive semidefinite" in words(judged(-0.538))
    assert "semidefinite" not in words(judged(-0.537))
    assert "semidefinite" not in words(judged(np.pi * np.e, (np.pi**2, np.e**2)))
    with pytest.raises(DataError, match="'g' is not positive semidefinite"):
        judged(np.pi * np.e * (1 + 1e-9), (np.pi**2, np.e**2))
    third = judged(Fraction(1, 3), (1, Fraction(1, 9))).to_dict()["fit"]["judged"]
    assert third["ratios"] == [[["1", "1/3"], ["1/3", "1/9"]]]


@pytest.mark.parametrize(("origin", "how"), [(19_000, "as printed"), (1e9, "even as doubles")])
def test_rounded_variances_that_miss_the_optimum_are_pointed_out(block, origin, how):
    assert "Rounded variances" not in words(block)
    certificate = pvc.certify("y ~ x + (x | g)", simulated(origin=origin))
    assert f"Rounded variances and covariances, {how}, do not attain" in words(certificate)
    best = certificate.optimum
    (first, second), (covariance,) = best.variances.values(), best.covariances.values()
    matrix = [[first, covariance], [covariance, second]]
    again = certificate.judge(variances={"g": matrix}, residual_variance=best.residual_variance)
    assert again.fit.gap == pytest.approx(
        certificate.to_dict()["rounding_gap"]["doubles"], abs=1e-6
    )


def test_a_near_tie_shows_both_modes():
    table = pd.read_csv(pvc.__path__[0] + "/data/clinics.csv")
    formula, means = "response ~ dose + (1 | clinic)", table.groupby("clinic")["response"]

    def modes(stretch):
        within = table["response"] - means.transform("mean")
        certificate = pvc.certify(
            formula, table.assign(response=table["response"] + stretch * within)
        )
        return certificate, [p for p in certificate.critical_points if p.kind == "minimum"]

    def lead(stretch):
        _, (low, high) = modes(stretch)
        return high.criterion.upper - low.criterion.upper - 2e-5

    certificate, (_, other) = modes(brentq(lead, -0.5, -0.3))

    def judged(scale):
        return certificate.judge(variances={"clinic": other.ratio * scale}, residual_variance=scale)

    scale = minimize_scalar(lambda s: judged(s).fit.criterion, bounds=(1e-3, 10)).x
    assert judged(scale).fit.verdict == "global"
    text = words(judged(scale))
    assert "another mode, which is almost as good" in text
    for side in (judged(scale).fit.estimates, certificate.optimum):
        assert f"{side.fixed_effects['dose']:.6g}" in text
    best = certificate.optimum
    same = certificate.judge(variances=best.variances, residual_variance=best.residual_variance)
    assert "differ" not in words(same)


def test_a_unique_optimum_of_confounded_terms_is_not_one_of_many():
    table = simulated().assign(copy=lambda t: t["g"])
    table["y"] -= table.groupby("g")["y"].transform("mean")
    certificate = pvc.certify(
        "y ~ (1|g) + (1|copy)",
        table,
        variances={"g": 0, "copy": 0},
        residual_variance=table.y.var(),
    )
    assert (certificate.status, certificate.fit.verdict) == ("flat", "global")
    assert "many" not in words(certificate)


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError, "out of memory"), (ZeroDivisionError, "ZeroDivisionError")]
)
def test_a_crash_exits_with_2(monkeypatch, capsys, error, message):
    def crash(*_, **__):
        raise error

    monkeypatch.setattr(pvc, "certify", crash)
    path = pvc.__path__[0] + "/data/clinics.csv"
    assert main(["certify", path, "response ~ (1|clinic)"]) == 2
    assert message in capsys.readouterr().err
