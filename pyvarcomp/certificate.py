"""The certificate: what was proved, and what a user can ask of it."""

import copy
import math
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from flint import fmpz_poly

from pyvarcomp.algebra.polynomials import GaloisProof, all_roots, as_sympy, symmetric_group_proof
from pyvarcomp.algebra.two_way import TwoWayAlgebra
from pyvarcomp.blas import one_blas_thread
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import DataError, UnsupportedModelError
from pyvarcomp.exact.two_way import TwoWayStatistics
from pyvarcomp.judge import check_tolerance, evaluate_fit, evaluate_other_fit, judge_fit
from pyvarcomp.present import notebook, text
from pyvarcomp.provers.choose import AnyStatistics, Likelihood, has_one_ratio, likelihood_of
from pyvarcomp.provers.descartes import sign_changes
from pyvarcomp.provers.one_ratio.generic import generic_degree
from pyvarcomp.provers.one_ratio.polynomial import rational_criterion
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.proof import Deadline, Proof
from pyvarcomp.results import Bounds, CriticalPoint, Estimates, FacePoint, JudgedFit
from pyvarcomp.sources.fits import design_and_fit
from pyvarcomp.sources.variances import fit_from_variances
from pyvarcomp.storage import files
from pyvarcomp.storage.document import build_document, current_software, take_apart


class Certificate:
    """The result of `certify` or `load`; do not construct one yourself. It never changes."""

    def __init__(
        self,
        record: dict[str, Any],
        statistics: AnyStatistics,
        proof: Proof,
        software: dict[str, str] | None = None,
    ) -> None:
        self._record, self._statistics, self._proof = record, statistics, proof
        self._software = software or current_software()

    @property
    def status(self) -> str:
        """One of proved, flat, unbounded, unattained and undecided."""
        return self._proof.status

    @property
    def explanation(self) -> str:
        return self._proof.explanation

    @property
    def method(self) -> str:
        """The kind of proof: polynomial, balls, two-way, cells or rank."""
        return self._proof.method

    @property
    def criterion(self) -> Bounds:
        """Bounds on the global minimum of −2 log-likelihood, on lme4's scale."""
        return Bounds(self._proof.lower, self._proof.upper)

    @property
    def optimum(self) -> Estimates | None:
        """The estimates at the optimum, or at the best point found; None where there is none."""
        return Estimates._read(copy.deepcopy(self._record))

    @property
    def fit(self) -> JudgedFit | None:
        return (
            JudgedFit._read(copy.deepcopy(self._record["fit"])) if "fit" in self._record else None
        )

    @property
    def critical_points(self) -> list[CriticalPoint] | list[FacePoint]:
        """All of them, for one ratio or a balanced two-way layout. Cells list none."""
        if self.method == "two-way":
            return [FacePoint._read(point) for point in self._record["critical_points"]]
        return [CriticalPoint._read(point) for point in self._record["critical_points"]]

    @property
    def boundary(self) -> CriticalPoint | None:
        """With one ratio: the criterion at ratio 0, and whether that is a minimum."""
        return self._record["boundary"] and CriticalPoint._read(self._record["boundary"])

    @property
    def tied(self) -> bool:
        """Are there several optima whose criteria no precision that we tried could part?"""
        return bool(self._record["tied"])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data: rows and columns dropped, labels that look alike."""
        return self._statistics.model.notes

    @cached_property
    def two_way(self) -> TwoWayAlgebra | None:
        """For a balanced two-way layout: its quartic, Gröbner basis and real solutions."""
        statistics = self._statistics
        return TwoWayAlgebra(statistics) if isinstance(statistics, TwoWayStatistics) else None

    @property
    def polynomial(self) -> Any:
        """With one ratio t: the numerator of −d′(t) in lowest terms, as a SymPy `Poly`.

        It is built on demand, which for thousands of groups can take a minute.
        """
        return as_sympy(self._numerator, "t")

    @property
    def degree(self) -> int:
        """The degree of `polynomial`; 0 if the criterion is flat."""
        return max(0, self._numerator.degree())

    @property
    def sign_changes(self) -> int:
        """Descartes' bound on the positive roots of `polynomial`."""
        return sign_changes(self._numerator)

    @cached_property
    def generic_degree(self) -> int:
        """The degree for a generic response with this design. Special data have a lower one."""
        return generic_degree(self._profile.statistics)

    def roots(self) -> list[complex]:
        """All real and complex roots of `polynomial`, the real ones first."""
        return all_roots(self._numerator)

    def galois_proof(self) -> GaloisProof | None:
        """A proof that `polynomial` has the full symmetric group, if small primes give one."""
        return symmetric_group_proof(self._numerator)

    def judge(
        self,
        fit: Any = None,
        *,
        variances: Mapping[str, Any] | None = None,
        residual_variance: float | None = None,
        tolerance: float = 1e-4,
    ) -> "Certificate":
        """The same proof, with a verdict on another fit of this model, or on given variances."""
        if (fit is None) == (variances is None and residual_variance is None):
            raise DataError("give either a fit, or variances and residual_variance")
        if fit is not None:
            return self._judged(*design_and_fit(fit), tolerance)
        terms = self._statistics.model.terms
        return self._judged(
            None, fit_from_variances(terms, variances, residual_variance), tolerance
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return copy.deepcopy(self._record)

    def save(self, path: str | os.PathLike) -> None:
        """Write the certificate with its statistics and evidence, for `verify` and `load`."""
        files.write_atomically(path, self._text())

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion with the optimum and the fit; returns the matplotlib figure."""
        from pyvarcomp.present.plot import draw

        return draw(self._panels(), text.headline(self._record), ax)

    def __repr__(self) -> str:
        return text.summary(self._record, "python")

    def _repr_html_(self) -> str:
        return notebook.summary(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_text, (self._text(),)

    def _text(self) -> str:
        return files.as_text(
            build_document(self._record, self._statistics, self._proof, self._software)
        )

    @one_blas_thread()
    def _panels(self) -> list[dict[str, Any]]:
        from pyvarcomp.present.panels import panels

        return panels(self._record, self._statistics.model, self._likelihood)

    @one_blas_thread()
    def _judged(self, design: Design | None, fit: Fit, tolerance: float) -> "Certificate":
        model, likelihood = self._statistics.model, self._likelihood
        if design is None:
            evaluation = evaluate_fit(model, likelihood, fit)
        else:
            evaluation = evaluate_other_fit(self._statistics, likelihood, design, fit)
        verdict = judge_fit(
            self._statistics, likelihood, self._proof, fit, evaluation, check_tolerance(tolerance)
        )
        record = self._record | {"fit": verdict}
        return Certificate(record, self._statistics, self._proof, self._software)

    @cached_property
    def _likelihood(self) -> Likelihood | None:
        return likelihood_of(self._statistics, "auto" if self.method == "rank" else self.method)

    @cached_property
    def _profile(self) -> Profile:
        if isinstance(self._statistics, TwoWayStatistics) or not has_one_ratio(self._statistics):
            raise NoPolynomialError(
                "only a model with one variance ratio has a likelihood polynomial"
                + "; see .two_way for this layout's quartic" * (self.two_way is not None)
            )
        if self._likelihood is None:
            raise NoPolynomialError("the fixed effects reproduce y, so there is no polynomial")
        return Profile(self._statistics)

    @cached_property
    def _numerator(self) -> fmpz_poly:
        return rational_criterion(self._profile, Deadline(math.inf)).numerator()


class NoPolynomialError(UnsupportedModelError, AttributeError):
    """Also an AttributeError, so that `hasattr` and object inspectors work on any certificate."""


def load(path: str | os.PathLike) -> Certificate:
    """Open a saved certificate. This checks that it is whole; `verify` checks that it is right."""
    return _from_document(files.read_document(path))


def _from_text(content: str) -> Certificate:
    return _from_document(files.parse_document(content))


def _from_document(document: dict[str, Any]) -> Certificate:
    with files.refusing_malformed():
        certificate = Certificate(*take_apart(document), document["software"])
        repr(certificate)  # a record that cannot be shown is refused now, not at some later use
    return certificate
