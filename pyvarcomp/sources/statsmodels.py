"""A statsmodels MixedLM result as a `Design` and a `Fit`. statsmodels itself is not imported."""

import copy
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat

from pyvarcomp.design import Design, Fit, Floats, RandomTerm, StartLayout, lme4_order
from pyvarcomp.errors import DataError, ModelMismatchError, UnsupportedModelError
from pyvarcomp.exact.covariance import theta_from_covariances
from pyvarcomp.numerics.precision import rational
from pyvarcomp.sources.collinear import refuse_collinear
from pyvarcomp.sources.mixedlm_names import INTERCEPT, component_parts, grouping_column
from pyvarcomp.sources.variances import exact_covariance

# statsmodels inverts the covariance. Beyond this condition its llf loses digits, then is infinite.
_SINGULAR = 1e-8
_UNCHECKED = (
    "The estimated covariance is singular or nearly so, where statsmodels' own log-likelihood is "
    "unreliable; it was not compared with ours."
)


class _Estimated(NamedTuple):
    term: RandomTerm
    covariance: Floats  # relative to the residual variance, as the optimiser left it
    reported: Floats  # as the result shows it
    places: tuple[int, ...]  # of its columns among all, in statsmodels' order


def is_mixedlm_result(value: object) -> bool:
    names = {kind.__name__ for kind in type(value).__mro__}
    return not names.isdisjoint({"MixedLMResults", "MixedLMResultsWrapper"})


def design_from_mixedlm(result: Any) -> tuple[Design, Fit]:
    """The model that MixedLM fitted, and where its optimiser stopped."""
    _refuse_other_problems(result)
    model = _as_fitted(result)
    response = np.asarray(model.endog, dtype=np.float64)
    fixed = np.asfortranarray(model.exog, dtype=np.float64)
    fixed_names = _column_names(fixed, model.exog_names)
    estimated = _estimated_terms(result, model)
    criterion = _own_criterion(result, model, estimated)
    if criterion is None:
        _refuse_changed_components(model)
    design = Design(
        response=response,
        fixed=fixed,
        fixed_names=fixed_names,
        terms=tuple(item.term for item in estimated),
        reml=result.method == "REML",
        formula=_formula(model, fixed_names, estimated),
        notes=() if criterion is not None else (_UNCHECKED,),
    )
    refuse_collinear(fixed, "statsmodels", "remove the redundant ones and fit again")
    scale = float(result.scale)
    if not 0 < scale < math.inf:
        raise DataError(f"this fit's residual variance is {scale}; certify its formula instead")
    covariances = tuple(_exact_ratio(item, scale) for item in estimated)
    with warnings.catch_warnings(action="ignore"):  # an indefinite Hessian gives NaN
        errors = tuple(map(float, result.bse_fe))
    return design, Fit(
        "statsmodels",
        tuple(theta_from_covariances(covariances)),
        residual_variance=scale,
        reported_criterion=criterion,
        covariances=covariances,
        fixed_effects=tuple(map(float, result.fe_params)),
        standard_errors=errors,
        start_layout=_start_layout(estimated, model.k_re) if model.use_sqrt else None,
        warnings=_warnings(result),
    )


def _as_fitted(result: Any) -> Any:
    """A copy of the result's model, as it was for this fit."""
    model = copy.copy(result.model)
    model.reml, model.cov_pen = result.method == "REML", None  # a later fit resets these
    # Its arrays may be the user's own, and changed since. It fits copies of them, by group.
    order = np.argsort(np.concatenate([model.row_indices[label] for label in model.group_labels]))
    for name in ("endog", "exog", *["exog_re"] * bool(model.k_re)):
        setattr(model, name, np.concatenate(getattr(model, f"{name}_li"))[order])
    return model


def _refuse_changed_components(model: Any) -> None:
    """Only a private copy of their matrices was fitted. The likelihood would show a change too."""
    for group, fitted in enumerate(getattr(model, "_aex_r", ()) if model.k_vc else ()):
        if abs(model._augment_exog(group) - fitted).sum():
            raise ModelMismatchError(
                "the matrices of exog_vc have changed since this model was made; make it again"
            )


def _warnings(result: Any) -> tuple[str, ...]:
    """A result keeps no warnings, so these are read off its state, by fit()'s own conditions."""
    variances = [*np.diag(np.asarray(result.cov_re)), *result.vcomp]
    conditions = {
        "The optimisation did not converge.": not result.converged,
        "The estimate may be on the boundary: a variance is below 0.01.": min(variances) < 0.01,
        "The Hessian at the estimate is not positive definite.": (
            np.diag(np.asarray(result.cov_params())) < 0
        ).any(),
    }
    return tuple(text for text, holds in conditions.items() if holds)


def _exact_ratio(item: _Estimated, scale: float) -> fmpq_mat:
    """The result shows scale·Γ, rounded once more. Where it agrees with Γ, that is the better."""
    what = f"the estimated covariance of {item.term.name!r}"
    if np.array_equal(item.reported, scale * item.covariance):
        return exact_covariance(item.covariance, what)
    return exact_covariance(item.reported, what) / rational(scale)


def _start_layout(estimated: list[_Estimated], width: int) -> StartLayout:
    """start_params has cov_re's Cholesky factor row by row, and theta each column by column."""
    in_theta = [
        (row, column)
        for item in estimated
        for first, column in enumerate(item.places)
        for row in item.places[first:]
    ]
    entries = [(row, column) for row in range(width) for column in range(row + 1)]
    entries += sorted(entry for entry in in_theta if entry[0] >= width)
    order = (in_theta.index(entry) if entry in in_theta else None for entry in entries)
    return StartLayout(tuple(order), _SINGULAR)


def _refuse_other_problems(result: Any) -> None:
    if not is_mixedlm_result(result):
        raise UnsupportedModelError(
            f"{type(result).__name__} is not a MixedLM result; pass what MixedLM.fit() returns"
        )
    if result.model.endog is None or result.model.exog is None:
        raise DataError("remove_data() has emptied this result; fit the model again")
    # Only the result of fit_regularized() lacks `freepat`.
    penalties = (result.cov_pen, result.model.fe_pen)
    if not hasattr(result, "freepat") or any(penalty is not None for penalty in penalties):
        raise UnsupportedModelError(
            "this fit is penalised (fit_regularized, fe_pen= or cov_pen=), so it does not "
            "maximise the likelihood; use fit() without a penalty"
        )
    free = result.freepat
    if free is not None and not (np.all(free.fe_params) and np.all(free.vcomp)):
        raise UnsupportedModelError(
            "this fit holds a fixed effect or a variance component with free=, so it is the fit of "
            "a restricted model; only covariances may be held, at 0"
        )


def _blocks(result: Any) -> list[list[int]]:
    """The columns of cov_re that may be correlated with each other."""
    width = result.model.k_re
    if result.freepat is None:
        return [list(range(width))]
    is_free = np.tril(np.asarray(result.freepat.cov_re) != 0)
    is_free |= is_free.T
    if not is_free.diagonal().all() or not np.array_equal(is_free @ is_free, is_free):
        raise UnsupportedModelError(
            "this fit's free= holds a variance, or some covariances within a correlated block, so "
            "it is the fit of a restricted model; only a diagonal or block-diagonal pattern can "
            "be certified"
        )
    if np.asarray(result.cov_re)[~is_free].any():
        raise UnsupportedModelError(
            "a covariance that this fit's free= holds is not 0, because its start was not, or its "
            "optimiser ignores free=; fit again with the default start and method"
        )
    return [
        list(block) for block in sorted({tuple(np.flatnonzero(row).tolist()) for row in is_free})
    ]


def _estimated_terms(result: Any, model: Any) -> list[_Estimated]:
    relative = result.params_object
    groups = [np.asarray(model.row_indices[label]) for label in model.group_labels]
    estimated, name = [], grouping_column(model, None)
    if model.k_re:
        whole = _group_term(model, groups)
        name = whole.factor
        for number, block in enumerate(_blocks(result)):
            term = whole if len(block) == model.k_re else _part_of(whole, block, number)
            own, shown = (
                np.asarray(source.cov_re, dtype=np.float64)[np.ix_(block, block)]
                for source in (relative, result)
            )
            estimated.append(_Estimated(term, own, shown, tuple(block)))
    for index in range(len(model.exog_vc.names)):
        own, shown = (
            np.array([[source.vcomp[index]]], np.float64) for source in (relative, result)
        )
        term = _component_term(model, index, groups, name)
        estimated.append(_Estimated(term, own, shown, (model.k_re + index,)))
    return _in_lme4_order(estimated)


def _part_of(term: RandomTerm, block: list[int], number: int) -> RandomTerm:
    name, columns = term.name + f".{number}" * bool(number), tuple(term.columns[j] for j in block)
    return RandomTerm(name, term.factor, columns, term.codes, term.values[:, block])


def _group_term(model: Any, groups: list[Any]) -> RandomTerm:
    values = np.asarray(model.exog_re, dtype=np.float64)
    codes = np.empty(len(values), np.intp)
    codes[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    labels = [str(label).removesuffix(" Var") for label in model.data.exog_re_names]
    columns = _column_names(values, labels)
    # A formula's grouping column survives only as the label of the random intercept.
    named = hasattr(model, "formula") and INTERCEPT in columns
    label = labels[columns.index(INTERCEPT)] if named else None
    name = label or "Group"
    if name in model.exog_vc.names:
        name += ".group"
    return RandomTerm(name, grouping_column(model, label), columns, codes, values)


def _component_term(model: Any, index: int, groups: list[Any], grouping: str) -> RandomTerm:
    """A variance component has effects of its own in each group, so it is nested in the groups.

    It is a scalar term if each row loads on at most one of its effects.
    """
    name, matrices = str(model.exog_vc.names[index]), model.exog_vc.mats[index]
    rows = len(model.endog)
    effects = np.full(rows, -1)
    values = np.zeros(rows)
    first_effect = 0
    for members, matrix in zip(groups, matrices, strict=True):
        matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else np.asarray(matrix)
        row, column = matrix.nonzero()
        if (row[1:] == row[:-1]).any():
            raise UnsupportedModelError(
                f"the variance component {name!r} gives a row several effects of one variance, "
                "which is not supported; write it without an intercept, as '0 + C(factor)' or "
                "'0 + x', with one component for each covariate"
            )
        if matrix.shape[1] == 1:
            effects[members] = first_effect
        if len(row):
            effects[members[row]] = first_effect + column
            values[members[row]] = np.asarray(matrix[row, column]).ravel()
        first_effect += matrix.shape[1]
    # A row with value 0 may join any level; a level of its own would be miscounted as a group.
    effects[effects < 0] = effects.max()
    codes = np.unique(effects, return_inverse=True)[1]
    is_nested = any(matrix.shape[1] > 1 for matrix in matrices)
    factors, covariate = component_parts(name, model.exog_vc.colnames[index], is_nested)
    # One group for all rows is how statsmodels is told of crossed factors.
    factor = ":".join(factors if len(groups) == 1 and factors else [grouping, *factors])
    columns = _column_names(values[:, None], [covariate])
    return RandomTerm(name, factor, columns, codes, values[:, None])


def _in_lme4_order(estimated: list[_Estimated]) -> list[_Estimated]:
    return [estimated[i] for i in lme4_order([item.term.levels for item in estimated])]


def _column_names(matrix: Floats, labels: list[str]) -> tuple[str, ...]:
    return tuple(
        INTERCEPT if (column == 1).all() else str(label)
        for column, label in zip(matrix.T, labels, strict=True)
    )


def _own_criterion(result: Any, model: Any, estimated: list[_Estimated]) -> float | None:
    """−2·llf at the best fixed effects. It has lme4's constants under both ML and REML."""
    for item in estimated:
        eigenvalues = np.linalg.eigvalsh(item.covariance)
        if eigenvalues[0] < _SINGULAR * max(eigenvalues[-1], 1):
            return None
    # `result.llf` is computed when first read, with the `reml` of the model's latest fit.
    criterion = -2 * float(model.loglike(result.params_object, profile_fe=True))
    return criterion if math.isfinite(criterion) else None


def _formula(model: Any, fixed_names: tuple[str, ...], estimated: list[_Estimated]) -> str:
    """A label for the reader: the fixed part as given, the random part in lme4's notation."""
    given = getattr(model, "formula", None)
    fixed = given if isinstance(given, str) else f"{model.endog_names} ~ {_sum(fixed_names)}"
    random = (f"({_sum(term.columns)} | {term.factor})" for term, *_ in estimated)
    return " + ".join([fixed, *random])


def _sum(columns: tuple[str, ...]) -> str:
    others = [name for name in columns if name != INTERCEPT]
    return " + ".join(["1" if INTERCEPT in columns else "0", *others])
