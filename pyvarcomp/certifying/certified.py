"""What a certificate holds."""

from dataclasses import dataclass
from functools import cached_property

from pyvarcomp.exact.two_way import AnyStatistics
from pyvarcomp.provers.choose import Likelihood, likelihood_of
from pyvarcomp.provers.proof import Proof
from pyvarcomp.results import Result


@dataclass(frozen=True, eq=False)
class Certified:
    """A result, with the statistics that it is about and the proof that it rests on."""

    result: Result
    statistics: AnyStatistics
    proof: Proof

    @cached_property
    def likelihood(self) -> Likelihood | None:
        method = self.proof.method
        return likelihood_of(self.statistics, "auto" if method == "rank" else method)
