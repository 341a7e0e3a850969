"""Try the spectral bound with nested terms centred, on finer views, and on the plain terms."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.provers.local.gram import Gram, gram_of
from pyvarcomp.provers.neighbourhood.prove import Neighbourhood
from pyvarcomp.provers.proof import Deadline
from pyvarcomp.provers.spectral.closure import Attempts, Effort
from pyvarcomp.provers.spectral.evidence import evidence
from pyvarcomp.provers.spectral.nests import Nest, nests_of
from pyvarcomp.provers.spectral.null_space import Vector
from pyvarcomp.provers.spectral.setting import Setting
from pyvarcomp.provers.spectral.views import View, finer_views, plain_views, statistics_in

QUICK = (Effort(False, 1.8, 0.15),)
THOROUGH = (Effort(True, 1.6, 0.15), Effort(True, 2.5, 0.04), Effort(True, 3.0, 2.0))

# Gives all null vectors of [Z X] for some views, or for the plain terms.
NullVectors = Callable[[list[View] | None], list[Vector] | None]


class Spectral:
    """`whitened` gave `gram`, and `near` is a neighbourhood in that model."""

    def __init__(
        self, whitened: Statistics, gram: Gram, near: Neighbourhood, null_vectors: NullVectors
    ) -> None:
        self._whitened, self._gram, self._near = whitened, gram, near
        self._null_vectors = null_vectors
        self._attempts: dict[str, Attempts | None] = {}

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
        for kind in (self._nested, self._finer, self._plain):
            deadline.check()
            if kind.__name__ not in self._attempts:
                self._attempts[kind.__name__] = None
                if setting := kind():
                    self._attempts[kind.__name__] = Attempts(setting)
            if attempts := self._attempts[kind.__name__]:
                yield attempts

    def _nested(self) -> Setting | None:
        nests = nests_of(self._whitened)
        return self._plain(nests) if nests and not self._near.tilts else None

    def _finer(self) -> Setting | None:
        views = finer_views(self._whitened)
        if not views or (null_vectors := self._null_vectors(views)) is None:
            return None
        gram = gram_of(statistics_in(self._whitened, views))
        return Setting(self._near, views, gram, null_vectors)

    def _plain(self, nests: Sequence[Nest] = ()) -> Setting | None:
        if (null_vectors := self._null_vectors(None)) is None:
            return None
        return Setting(self._near, plain_views(self._whitened), self._gram, null_vectors, nests)
