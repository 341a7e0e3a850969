"""The certificates of several fits. Those of one model share one proof."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from pyvarcomp.certificate import Certificate
from pyvarcomp.certifying.alignment import find_places
from pyvarcomp.certifying.judge import with_verdict
from pyvarcomp.design import Design, Fit
from pyvarcomp.errors import ModelMismatchError, PyvarcompError
from pyvarcomp.present.comparison import comparison


class CertificateList(list[Certificate]):
    """For a list of fits. It prints as a table of their verdicts."""

    def __repr__(self) -> str:
        return comparison([(str(place), each._result) for place, each in enumerate(self)])


class CertificateDict(dict[Any, Certificate]):
    """For fits with names."""

    def __repr__(self) -> str:
        return comparison([(str(name), each._result) for name, each in self.items()])


def judged_by_any(
    proofs: Iterable[Certificate], design: Design, fit: Fit, tolerance: float
) -> Certificate | None:
    """The verdict on `fit`, if one of the proofs is of its very model."""
    for proof in proofs:
        if find_places(proof._certified.statistics, design):
            with contextlib.suppress(ModelMismatchError):
                return Certificate(with_verdict(proof._certified, design, fit, tolerance))
    return None


@contextlib.contextmanager
def naming_element(key: Any) -> Iterator[None]:
    """An error keeps its class."""
    try:
        yield
    except PyvarcompError as error:
        error.args = (f"element {key!r} of the fits: {error}",)
        raise
