"""The likelihood of any model."""

from collections.abc import Sequence

from pyvarcomp.design import Floats
from pyvarcomp.exact.statistics import Statistics
from pyvarcomp.numerics.precision import as_doubles
from pyvarcomp.provers.cells.degeneracy import Degeneracy
from pyvarcomp.provers.cells.prove import DESCENT_WORK, ByCells
from pyvarcomp.provers.cells.search import Search
from pyvarcomp.provers.cells.surface import Surface
from pyvarcomp.provers.general.local import Local
from pyvarcomp.provers.general.optima import local_optimum
from pyvarcomp.provers.general.order import InTurn
from pyvarcomp.provers.proof import NEVER, Covariances, Deadline, Evaluation, Progress, Proof


class General:
    """X and y must be independent."""

    def __init__(self, statistics: Statistics, deadline: Deadline = NEVER) -> None:
        self.model, self.surface = statistics.model, Surface(statistics, deadline)
        self.work = self.surface.layout.work

    def evaluate(self, covariances: Covariances) -> Evaluation | None:
        return self.surface.evaluate(covariances)

    def rough(self, roots: list[Floats]) -> Floats:
        """The criterion at each Γ = ΛΛ′, for pictures."""
        inverses = (as_doubles(basis.inv()) for basis in self.surface.basis.terms)
        whitened = [inverse @ root for inverse, root in zip(inverses, roots, strict=True)]
        with self.surface.watching(NEVER):
            return self.surface.at_roots(whitened) + float(self.surface.constant)

    def on_another_mode(self, start: Covariances, proof: Proof, tolerance: float) -> bool | None:
        """None if the deadline came before a descent from `start` showed it."""
        surface, level = self.surface, proof.upper + tolerance - float(self.surface.constant)
        search = Search(surface, tuple(range(len(self.model.terms))))
        with surface.watching(surface.deadline.with_grace(DESCENT_WORK)):
            falls = search.falls_to(surface.whitened(start), level)
        return None if falls is None else not falls

    def local_optimum(self, start: Covariances, deadline: Deadline) -> Local | None:
        """The optimum that a descent from `start` reaches, if `start` is in its neighbourhood."""
        found = local_optimum(self.surface, start, deadline)
        return found if found and found.holds(start) else None

    def prove(self, method: str, starts: Sequence[Covariances], progress: Progress) -> Proof:
        if method == "auto":
            return InTurn(self.surface, starts, progress).run()
        return ByCells(Degeneracy(self.surface), starts, progress).run()
