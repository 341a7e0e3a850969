"""Try the spectral bound on the plain terms and on their finer views, quickly or thoroughly."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.local.gram import Gram, gram_of
from pyvarcomp.provers.neighbourhood.prove import Neighbourhood
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.spectral.closure import Attempts, Effort
from pyvarcomp.provers.spectral.evidence import evidence
from pyvarcomp.provers.spectral.null_space import Vector
from pyvarcomp.provers.spectral.setting import Setting
from pyvarcomp.provers.spectral.views import View, finer_views, plain_views, statistics_in

QUICK = (Effort(False, 1.8, 0.15),)
THOROUGH = (Effort(True, 1.6, 0.15), Effort(True, 2.5, 0.04), Effort(True, 3.0, 0.6))

# Gives all null vectors of [Z X] for some views, or for the plain terms.
NullVectors = Callable[[list[View] | None], list[Vector] | None]


class Spectral:
    """`whitened` gave `gram`, and `near` is a neighbourhood in that model."""

    def __init__(
        self, whitened: Statistics, gram: Gram, near: Neighbourhood, null_vectors: NullVectors
    ) -> None:
        self._whitened, self._gram, self._near = whitened, gram, near
        self._null_vectors = null_vectors
        self._attempts: dict[bool, Attempts | None] = {}

    @property
    def loss(self) -> float:
        """How far the best attempt fell short; a guide."""
        return min((each.loss for each in self._attempts.values() if each), default=np.inf)

    def prove(self, efforts: tuple[Effort, ...], deadline: Deadline) -> dict[str, Any] | None:
        """Evidence that every Γ with d ≤ d₀ lies in the neighbourhood, if it can be shown."""
        for effort in efforts:
            # A float factorisation that fails only means that these choices were bad ones.
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                for attempts in self.settings(deadline):
                    if closed := attempts.closed(effort, deadline):
                        return evidence(*closed)
        return None

    def settings(self, deadline: Deadline) -> Iterator[Attempts]:
        for is_fine in (True, False):
            deadline.check()
            if is_fine not in self._attempts:
                self._attempts[is_fine] = None
                self._attempts[is_fine] = self._new_attempts(is_fine)
            if attempts := self._attempts[is_fine]:
                yield attempts

    def _new_attempts(self, is_fine: bool) -> Attempts | None:
        if not (views := (finer_views if is_fine else plain_views)(self._whitened)):
            return None
        if (null_vectors := self._null_vectors(views if is_fine else None)) is None:
            return None
        gram = gram_of(statistics_in(self._whitened, views)) if is_fine else self._gram
        return Attempts(Setting(self._near, views, gram, null_vectors))
