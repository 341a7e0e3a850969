"""The certificate as users hold it. It does no work: each method hands over to one layer."""

import copy
import dataclasses
import os
from collections.abc import Mapping
from typing import Any

from pyvarcomp.algebra.of_model import ModelAlgebra
from pyvarcomp.algebra.polynomials import GaloisProof, all_roots, as_sympy, symmetric_group_proof
from pyvarcomp.algebra.two_way import TwoWayAlgebra
from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.judge import with_verdict
from pyvarcomp.present import notebook, text
from pyvarcomp.results import (
    Bounds,
    CriticalPoint,
    Estimates,
    FacePoint,
    JudgedFit,
    Neighbourhood,
    Result,
    VarianceBounds,
)
from pyvarcomp.sources.fits import fit_to_judge
from pyvarcomp.storage import document, files


class Certificate:
    """The result of `certify` or `load`; do not construct one yourself. It never changes.

    Each field of `pyvarcomp.results.Result` is an attribute. The main ones are listed here.
    """

    status: str
    explanation: str
    method: str
    criterion: Bounds
    optimum: Estimates | None
    singular: bool | None
    neighbourhood: Neighbourhood | None
    variance_bounds: VarianceBounds | None
    fit: JudgedFit | None
    critical_points: list[CriticalPoint] | list[FacePoint]
    boundary: CriticalPoint | None
    tied: bool
    notes: tuple[str, ...]

    def __init__(self, certified: Certified) -> None:
        self._certified, self._result = certified, certified.result
        self._algebra = ModelAlgebra(certified)

    @property
    def two_way(self) -> TwoWayAlgebra | None:
        """For a balanced two-way layout: its quartic, Gröbner basis and real solutions."""
        return self._algebra.two_way

    @property
    def polynomial(self) -> Any:
        """With one ratio t: the numerator of −d′(t) in lowest terms, as a SymPy `Poly`.

        It is built on demand, which for thousands of groups can take a minute.
        """
        return as_sympy(self._algebra.numerator, "t")

    @property
    def degree(self) -> int:
        """The degree of `polynomial`; 0 if the criterion is flat."""
        return max(0, self._algebra.numerator.degree())

    @property
    def sign_changes(self) -> int:
        """Descartes' bound on the positive roots of `polynomial`."""
        return self._algebra.sign_changes

    @property
    def generic_degree(self) -> int:
        """The degree for a generic response with this design. Special data have a lower one."""
        return self._algebra.generic_degree

    def roots(self) -> list[complex]:
        """All real and complex roots of `polynomial`, the real ones first."""
        return all_roots(self._algebra.numerator)

    def galois_proof(self) -> GaloisProof | None:
        """A proof that `polynomial` has the full symmetric group, if small primes give one."""
        return symmetric_group_proof(self._algebra.numerator)

    def judge(
        self,
        fit: Any = None,
        *,
        variances: Mapping[str, Any] | None = None,
        residual_variance: float | None = None,
        tolerance: float = 1e-4,
    ) -> "Certificate":
        """The same proof, with a verdict on another fit of this model, or on given variances."""
        model = self._certified.statistics.model
        design, estimates = fit_to_judge(model, fit, variances, residual_variance)
        return Certificate(with_verdict(self._certified, design, estimates, tolerance))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._result.as_json()

    def save(self, path: str | os.PathLike) -> None:
        """Write the certificate with its statistics and evidence, for `verify` and `load`."""
        files.write_atomically(path, self._text())

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion with the optimum and the fit; returns the matplotlib figure."""
        from pyvarcomp.present.panels import panels
        from pyvarcomp.present.plot import draw

        return draw(panels(self._certified), text.headline(self._result), ax)

    def __repr__(self) -> str:
        return text.summary(self._result, "python")

    def _repr_html_(self) -> str:
        return notebook.summary(self._result)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_text, (self._text(),)

    def _text(self) -> str:
        return files.as_text(document.build(self._certified))


def _attribute(name: str) -> property:
    """A copy, so that changing what is returned cannot change the certificate."""
    return property(lambda certificate: copy.deepcopy(getattr(certificate._result, name)))


for _field in dataclasses.fields(Result):
    if not hasattr(Certificate, _field.name):
        setattr(Certificate, _field.name, _attribute(_field.name))


def load(path: str | os.PathLike) -> Certificate:
    """Open a saved certificate. This checks that it is whole; `verify` checks that it is right."""
    return _from_document(files.read_document(path))


def _from_text(content: str) -> Certificate:
    """Every pickled certificate names this function, so it can never move."""
    return _from_document(files.parse_document(content))


def _from_document(saved: dict[str, Any]) -> Certificate:
    with files.refusing_malformed():
        certificate = Certificate(document.take_apart(saved))
        repr(certificate)  # a result that cannot be shown is refused now, not at some later use
    return certificate
