"""Estimates from real statsmodels fits, and from variances typed in."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

import pyvarcomp as pvc
from pyvarcomp.errors import DataError, UnsupportedModelError
from pyvarcomp.exact.covariance import theta_from_covariances
from pyvarcomp.sources.formula import design_from_formula
from pyvarcomp.sources.statsmodels import design_from_mixedlm
from pyvarcomp.sources.variances import exact_covariance, fit_from_variances
from soak.reference import Dense

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(5)
    g, h = rng.integers(6, size=90), rng.integers(3, size=90)
    x = rng.integers(4, size=90).astype(float)
    effects = 2 * rng.normal(size=6)[g] + x * rng.normal(size=6)[g] + rng.normal(size=(6, 3))[g, h]
    return pd.DataFrame({"y": effects + rng.normal(size=90), "x": x, "g": g, "h": h, "all": 1})


def model(table, groups="g", **options):
    return MixedLM.from_formula("y ~ x", table, groups=groups, **options)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({}, [("g", ("(Intercept)",), 6)]),
        ({"re_formula": "1 + x"}, [("g", ("(Intercept)", "x"), 6)]),
        ({"re_formula": "0 + x"}, [("Group", ("x",), 6)]),
        (
            {"re_formula": "1", "vc_formula": {"h": "0 + C(h)"}},
            [("h", ("(Intercept)",), 18), ("g", ("(Intercept)",), 6)],
        ),
        (
            {"re_formula": "1", "vc_formula": {"slope": "0 + x"}},
            [("g", ("(Intercept)",), 6), ("slope", ("x",), 6)],
        ),
        (
            {"groups": "all", "vc_formula": {"g": "0 + C(g)", "h": "0 + C(h)"}, "use_sparse": True},
            [("g", ("(Intercept)",), 6), ("h", ("(Intercept)",), 3)],
        ),
    ],
    ids=["intercept", "block", "slope", "nested", "uncorrelated", "crossed"],
)
def test_llf_is_on_lme4s_scale(table, options, terms, reml):
    result = model(table, **options).fit(reml=reml)
    design, fit = design_from_mixedlm(result)
    assert [(term.name, term.columns, term.levels) for term in design.terms] == terms
    assert (design.reml, design.fixed_names) == (reml, ("(Intercept)", "x"))
    assert fit.reported_criterion == pytest.approx(-2 * result.llf, rel=1e-14)
    assert Dense(design).at_theta(fit.theta) == pytest.approx(-2 * result.llf, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "random"),
    [
        ({"vc_formula": {"part": "0 + C(h)"}}, "(1 | g:h)"),
        ({"re_formula": "1", "vc_formula": {"h": "0 + C(h)"}}, "(1 | g:h) + (1 | g)"),
        ({"re_formula": "1", "vc_formula": {"slope": "0 + x"}}, "(1 | g) + (0 + x | g)"),
        ({"vc_formula": {"g": "1", "s": "0 + C(h):x"}}, "(0 + x | g:h) + (1 | g)"),
        ({"re_formula": "0 + x"}, "(0 + x | g)"),
        ({"groups": "all", "vc_formula": {"a": "0 + C(g)", "b": "0 + C(h)"}}, "(1 | g) + (1 | h)"),
    ],
)
def test_the_printed_formula_is_the_model_that_was_fitted(table, options, random):
    design, fit = design_from_mixedlm(model(table, **options).fit(maxiter=2, method="bfgs"))
    assert design.formula == f"y ~ x + {random}"
    rebuilt = design_from_formula(design.formula, table, reml=True)
    assert Dense(rebuilt).at_theta(fit.theta) == pytest.approx(Dense(design).at_theta(fit.theta))


def test_a_model_made_of_arrays(table):
    fixed = np.column_stack([np.ones(90), table["x"]])
    result = MixedLM(table["y"].to_numpy(), fixed, table["g"].to_numpy(), exog_re=fixed).fit()
    design, fit = design_from_mixedlm(result)
    assert design.formula.startswith("y ~ 1 + x1 + (1 + ")
    assert Dense(design).at_theta(fit.theta) == pytest.approx(-2 * result.llf, abs=1e-6)


def test_a_later_fit_of_the_same_model_does_not_leak_in(table):
    shared = model(table)
    first = shared.fit(reml=True)
    shared.fit(reml=False)
    design, fit = design_from_mixedlm(first)
    assert design.reml
    assert Dense(design).at_theta(fit.theta) == pytest.approx(fit.reported_criterion, abs=1e-6)


def test_a_singular_fit_is_judged_without_its_llf(table):
    flat = table.assign(y=table["y"] - table.groupby("g")["y"].transform("mean"))
    result = model(flat).fit(method="powell", start_params=np.array([1e-9]))
    design, fit = design_from_mixedlm(result)
    assert fit.theta[0] < 1e-4
    assert fit.reported_criterion is None
    assert "singular" in design.notes[0]


def test_other_problems_are_refused_by_name(table):
    plain = MixedLM(table["y"].to_numpy(), np.ones(90), table["g"].to_numpy())
    held = MixedLMParams.from_components(np.ones(2), cov_re=np.diag([1, 0]))
    for result, cause in [
        (model(table, re_formula="1 + x").fit(free=held), "free="),
        (plain.fit_regularized(alpha=1.0), "penalised"),
        (model(table, vc_formula={"h": "C(h)"}).fit(), "'h' gives a row several effects"),
        (model(table), "not a MixedLM result"),
    ]:
        with pytest.raises(UnsupportedModelError, match=cause):
            design_from_mixedlm(result)


def theta_from_covariance(matrix):
    return theta_from_covariances([exact_covariance(matrix, "the matrix")])


def covariance_of(theta, size):
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = theta
    assert (upper.diagonal() >= 0).all()
    return upper.T @ upper


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_theta_reproduces_a_covariance_of_any_rank_and_scale(rank):
    rng = np.random.default_rng(rank)
    for _ in range(50):
        scales = rng.choice([0, 1e-9, 1, 1e9], size=(3, 1))
        root = scales * rng.normal(size=(3, rank))
        matrix = root @ root.T
        error = covariance_of(theta_from_covariance(matrix), 3) - matrix
        assert (abs(error) <= 1e-12 * np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))).all()


def test_a_printed_correlation_of_minus_one_is_accepted():
    theta = theta_from_covariance([[2.345, -0.538], [-0.538, 0.1234]])
    assert theta == pytest.approx((2.345**0.5, -(0.1234**0.5), 0))


TERMS = [
    SimpleNamespace(name="g", columns=("(Intercept)", "x")),
    SimpleNamespace(name="h", columns=("(Intercept)",)),
]


def test_variances_become_theta_in_the_order_of_the_terms():
    fit = fit_from_variances(TERMS, {"h": 36, "g": [[16, 8], [8, 40]]}, 4)
    assert (fit.program, fit.theta, fit.residual_variance) == ("given", (2, 1, 3, 3), 4)


@pytest.mark.parametrize(
    ("variances", "residual", "cause"),
    [
        ({"g": np.eye(2), "H": 1}, 1, "no random term 'H'; the model's terms are 'g', 'h'"),
        ({"g": np.eye(2)}, 1, "no variance is given for 'h'"),
        ([1, 1], 1, "as a dict"),
        ({"g": 1, "h": 1}, 1, "2 × 2 covariance matrix"),
        ({"g": [1, 1], "h": 1}, 1, "square matrix"),
        ({"g": np.eye(2), "h": "big"}, 1, "must be a number"),
        ({"g": np.eye(2), "h": -1}, 1, "negative"),
        ({"g": np.eye(2), "h": np.nan}, 1, "missing or infinite"),
        ({"g": [[1, 1.1], [1.1, 1]], "h": 1}, 1, "not positive semidefinite"),
        ({"g": [[1, 0], [0.5, 1]], "h": 1}, 1, "not symmetric"),
        ({"g": [[0, 0.1], [0.1, 1]], "h": 1}, 1, "beside a variance of 0"),
        ({"g": np.eye(2), "h": 1}, 0, "residual variance must be a positive number"),
        ({"g": np.eye(2), "h": 1}, None, "residual variance must be a positive number"),
    ],
)
def test_bad_variances_are_named(variances, residual, cause):
    with pytest.raises(DataError, match=cause):
        fit_from_variances(TERMS, variances, residual)


def free_pattern(cov_re):
    return MixedLMParams.from_components(np.ones(2), cov_re=np.array(cov_re, float))


@pytest.mark.parametrize(
    ("effects", "pattern", "random"),
    [
        ("1 + x", np.eye(2), "(1 | g) + (0 + x | g)"),
        (
            "1 + I(x ** 2) + x",
            [[1, 0, 1], [0, 1, 0], [1, 0, 1]],
            "(1 + x | g) + (0 + I(x ** 2) | g)",
        ),
    ],
)
def test_a_block_diagonal_free_is_a_term_for_each_block(table, effects, pattern, random):
    result = model(table, re_formula=effects).fit(free=free_pattern(pattern), maxiter=1)
    certificate = pvc.certify(result, time_limit=0)
    assert certificate.formula == f"y ~ x + {random}"
    assert certificate.fit.criterion == pytest.approx(-2 * result.llf)
    assert str(pvc.verify(certificate, table)).startswith("VERIFIED")


def test_the_start_for_a_diagonal_free_reaches_the_optimum(table):
    slopes, free = model(table, re_formula="1 + x"), free_pattern(np.eye(2))
    certificate = pvc.certify(slopes.fit(free=free, maxiter=1, method="cg"))
    assert certificate.fit.verdict == "suboptimal"
    mended = slopes.fit(free=free, start_params=np.array(certificate.fit.start))
    assert certificate.judge(mended).fit.verdict == "global"
    with pytest.raises(UnsupportedModelError, match="ignores free="):
        pvc.certify(slopes.fit(free=free, method="powell"))


@pytest.mark.parametrize("seed", range(4))
def test_arrays_that_change_after_the_fit_change_no_verdict(seed):
    rng, groups = np.random.default_rng(seed), np.tile(np.arange(8), 6)
    columns = np.c_[np.ones(48), rng.normal(size=48)]
    response = rng.normal(size=48) + rng.normal(size=8)[groups]
    result = MixedLM(response, columns, groups, exog_re=columns).fit(method="powell")
    before = pvc.certify(result).to_dict()
    response *= 2
    columns[:, 1] -= 3
    assert pvc.certify(result).to_dict() == before


def test_a_singular_fit_whose_components_have_changed_is_refused(table):
    result = model(table, re_formula="1", vc_formula={"h": "0 + C(h)"}).fit()
    result.vcomp[:] = result.params_object.vcomp[:] = 0
    design_from_mixedlm(result)
    result.model.exog_vc.mats[0][0] = 2 * result.model.exog_vc.mats[0][0]
    with pytest.raises(pvc.ModelMismatchError, match="exog_vc"):
        design_from_mixedlm(result)
