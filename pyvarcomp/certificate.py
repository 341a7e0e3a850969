"""The certificate as users hold it. It does no work: each method hands over to one layer."""

import copy
import dataclasses
import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyvarcomp.algebra.of_model import ModelAlgebra
from pyvarcomp.algebra.polynomials import GaloisProof, all_roots, as_sympy, symmetric_group_proof
from pyvarcomp.algebra.two_way import TwoWayAlgebra
from pyvarcomp.certifying.certified import Certified
from pyvarcomp.certifying.ratio_set import ratio_set
from pyvarcomp.certifying.same_model import judged_or_proved_again
from pyvarcomp.present import notebook, text
from pyvarcomp.present.answers.methods import Origin, methods_sentence
from pyvarcomp.present.blocks import Block, as_text
from pyvarcomp.present.comparison import comparison
from pyvarcomp.present.frame import as_frame
from pyvarcomp.present.progress import ProgressLine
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
from pyvarcomp.results.ratio_set import RatioSet
from pyvarcomp.sources.fits import fit_to_judge
from pyvarcomp.storage import document, files

if TYPE_CHECKING:
    import pandas as pd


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
    ratio_set: RatioSet | None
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

        It is built on demand, which is slow for thousands of groups.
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
        judged = judged_or_proved_again(self._certified, design, estimates, tolerance, ProgressLine)
        return Certificate(judged)

    def summary(self, width: int | None = None) -> str:
        """The long summary: what printing shows, with every estimate, the proof and its bounds."""
        width = text.check_width(width)
        return notebook.Summary.of(self._blocks("python", width, long=True), width)

    def methods_sentence(self) -> str:
        """What was proved, in a sentence for a paper, with the version and the digest."""
        return methods_sentence(self._certified, self._origin)

    def confint(self, level: float = 0.95) -> RatioSet:
        """With one variance ratio: its proved likelihood-ratio set, which may be in pieces."""
        return ratio_set(self._certified, level)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each estimate, with the optimum's value beside the fit's."""
        return as_frame(self._certified)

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
        return self._summary("python", text.terminal_width())

    def _repr_html_(self) -> str:
        return notebook.as_html(self._blocks("python", notebook.WIDTH))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_text, (self._text(),)

    def _text(self) -> str:
        return files.as_text(self._document)

    def _summary(self, language: str, width: int | None, long: bool = False) -> str:
        """With no `width`, each paragraph is one line, for R to wrap."""
        return as_text(self._blocks(language, width or 80, long), width)

    def _blocks(self, language: str, width: int, long: bool = False) -> list[Block]:
        return text.summary(self._certified, language, width, self._origin if long else None)

    @functools.cached_property
    def _document(self) -> dict[str, Any]:
        return document.build(self._certified)

    @property
    def _origin(self) -> Origin:
        return Origin(self._document["software"].get("pyvarcomp", ""), self._document["digest"])


def _attribute(name: str) -> property:
    """A copy, so that changing what is returned cannot change the certificate."""
    return property(lambda certificate: copy.deepcopy(getattr(certificate._result, name)))


for _field in dataclasses.fields(Result):
    if not hasattr(Certificate, _field.name):
        setattr(Certificate, _field.name, _attribute(_field.name))


class CertificateList(list[Certificate]):
    """For a list of fits. It prints as a table of their verdicts."""

    def __repr__(self) -> str:
        return comparison([(str(place), each._result) for place, each in enumerate(self)])


class CertificateDict(dict[Any, Certificate]):
    """For fits with names."""

    def __repr__(self) -> str:
        return comparison([(str(name), each._result) for name, each in self.items()])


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
