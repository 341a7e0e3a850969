"""The ways in."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, overload

from pyvarcomp.algebra.design_degree import DesignDegree, degrees_of
from pyvarcomp.certificate import Certificate, CertificateDict, CertificateList
from pyvarcomp.certifying.alignment import find_places
from pyvarcomp.certifying.judge import with_verdict
from pyvarcomp.certifying.pipeline import Options, from_design, from_statistics
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError, ModelMismatchError, PyvarcompError
from pyvarcomp.exact.accumulate import statistics_of
from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.present.progress import ProgressLine
from pyvarcomp.sources.fits import design_and_fit, several_fits
from pyvarcomp.sources.summary import one_way_statistics, two_way_statistics
from pyvarcomp.sources.variances import fit_from_variances


@overload
def certify(
    source: list | tuple, *, method: str = ..., tolerance: float = ..., time_limit: float = ...
) -> CertificateList: ...
@overload
def certify(
    source: Mapping, *, method: str = ..., tolerance: float = ..., time_limit: float = ...
) -> CertificateDict: ...
@overload
def certify(
    source: Any,
    data: Any = None,
    *,
    reml: bool | None = ...,
    weights: Any = None,
    variances: Mapping[str, Any] | None = None,
    residual_variance: float | None = None,
    method: str = ...,
    tolerance: float = ...,
    time_limit: float = ...,
) -> Certificate: ...
def certify(
    source: Any,
    data: Any = None,
    *,
    reml: bool | None = None,
    weights: Any = None,
    variances: Mapping[str, Any] | None = None,
    residual_variance: float | None = None,
    method: str = "auto",
    tolerance: float = 1e-4,
    time_limit: float = 120.0,
) -> Certificate | CertificateList | CertificateDict:
    """Find the global optimum of a linear mixed model's likelihood, with a proof.

    `source` is a formula in lme4's syntax, with `data` (a pandas, Polars or Arrow table, or a
    file's path), `reml` (True unless given) and `weights` (a column's name, or values). Or it is
    a fit, from `pyvarcomp.lme4.lmer`, rpy2 or statsmodels' MixedLM, which then gets a verdict.
    A list or a dict of fits gives one of certificates, with one proof for each model.
    To judge another program's estimates, give a formula with `variances` and `residual_variance`.

    A fit is `global` if it is proved within `tolerance` of the minimum of −2 log-likelihood.
    After `time_limit` seconds, or Ctrl-C, the status is `undecided` and the bounds still hold.
    `method` forces a prover: "polynomial" or "balls" for one ratio, or "cells", which proves no
    block beyond 2 × 2. "auto" has further provers to pick from.
    """
    options = Options(method, tolerance, time_limit)
    if not isinstance(source, str):
        for_formulas = data, reml, weights, variances, residual_variance
        several = several_fits(source)
        one = design_and_fit(source) if several is None else None
        if any(value is not None for value in for_formulas):
            raise DataError(
                "a fit carries its own data, weights, variances and choice of REML; "
                "leave those arguments out, or pass a formula instead"
            )
        return certify_design(*one, options) if one else _certify_several(several or [], options)
    design = _from_formula(source, data, True if reml is None else reml, weights)
    if variances is None and residual_variance is None:
        return certify_design(design, None, options)
    given = fit_from_variances(design.terms, variances, residual_variance)
    return certify_design(design, given, options)


def certify_summary(
    sizes: Iterable[int],
    means: Iterable[Any],
    within_ss: Any = None,
    *,
    sds: Iterable[Any] | None = None,
    reml: bool = True,
    method: str = "auto",
    time_limit: float = 120.0,
) -> Certificate:
    """Certify `y ~ 1 + (1|group)` from a published table.

    Give each group's size and mean, and either the total within-group sum of squares or each
    group's standard deviation. Numbers may be Fractions, or text such as "116487/421".

    >>> round(certify_summary([3, 4, 5], [1.5, 4, "13/2"], within_ss=12).optimum.ratio, 3)
    4.415
    """
    statistics = one_way_statistics(sizes, means, within_ss, sds, checked_flag("reml", reml))
    return certify_statistics(statistics, None, Options(method, time_limit=time_limit))


def certify_two_way(
    r: int,
    q: int,
    n: int,
    *,
    ssa: Any,
    ssb: Any,
    ssab: Any = None,
    sse: Any = None,
    interaction: bool = False,
    mean: Any = None,
    reml: bool = True,
) -> Certificate:
    """Certify a balanced layout of r × q cells with n rows each, from its analysis of variance.

    Factors A and B are random, and so is their `interaction` if asked for. The additive model
    needs only SSAB + SSE, which may be given as either. `mean` is reported as the intercept.
    """
    squares = {"ssa": ssa, "ssb": ssb, "ssab": ssab, "sse": sse}
    flags = checked_flag("interaction", interaction), checked_flag("reml", reml)
    return certify_statistics(two_way_statistics((r, q, n), squares, mean, *flags), None, Options())


def design_degree(formula: str, data: Any, *, weights: Any = None) -> DesignDegree:
    """The ML and REML degrees of a design with one scalar term, for a generic response."""
    return degrees_of(statistics_of(_from_formula(formula, data, False, weights)))


def certify_design(design: Design, fit: Fit | None, options: Options) -> Certificate:
    """For the other ways in, which have a design already. It is internal."""
    return Certificate(from_design(design, fit, options, ProgressLine))


def certify_statistics(statistics: AnyStatistics, fit: Fit | None, options: Options) -> Certificate:
    """The same, from statistics."""
    return Certificate(from_statistics(statistics, fit, options, ProgressLine))


def certify_sharing(
    design: Design, fit: Fit, options: Options, proofs: list[Certificate]
) -> Certificate:
    """One of `proofs` is used again if it is of this very model; else the new one joins them."""
    for proof in proofs:
        if find_places(proof._certified.statistics, design):
            with suppress(ModelMismatchError):
                return Certificate(with_verdict(proof._certified, design, fit, options.tolerance))
    proofs.append(certify_design(design, fit, options))
    return proofs[-1]


def _certify_several(
    fits: list[Any] | dict[Any, Any], options: Options
) -> CertificateList | CertificateDict:
    if not fits:
        raise DataError("the list holds no fit")
    read, found = {}, {}
    for key, fit in fits.items() if isinstance(fits, dict) else enumerate(fits):
        with _naming_element(key):
            read[key] = design_and_fit(fit)
    proofs: list[Certificate] = []
    for key in sorted(read, key=lambda key: _rank(read[key][1])):
        with _naming_element(key):
            found[key] = certify_sharing(*read[key], options, proofs)
    ordered = CertificateDict((key, found[key]) for key in read)
    return ordered if isinstance(fits, dict) else CertificateList(ordered.values())


@contextmanager
def _naming_element(key: Any) -> Iterator[None]:
    """An error keeps its class."""
    try:
        yield
    except PyvarcompError as error:
        error.args = (f"element {key!r} of the fits: {error}",)
        raise


def _rank(fit: Fit) -> float:
    """The best fit goes first, as the search starts from it. Last digits decide nothing."""
    return math.inf if fit.reported_criterion is None else round(fit.reported_criterion, 2)


def _from_formula(formula: str, data: Any, reml: bool, weights: Any) -> Design:
    # A fit needs neither the formula library nor pandas, which are slow to import.
    from pyvarcomp.sources.formula import design_from_formula
    from pyvarcomp.sources.table_for_model import table_for_model

    if data is None:
        raise DataError("a formula needs its data: call certify(formula, data)")
    if isinstance(data, str | os.PathLike):
        data = table_for_model(data, formula, weights)
    return design_from_formula(formula, data, reml=checked_flag("reml", reml), weights=weights)


def checked_flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise DataError(f"{name} must be True or False, not {value!r}")
    return bool(value)
