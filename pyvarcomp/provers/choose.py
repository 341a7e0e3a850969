"""Pick the prover for some statistics, and run it."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from pyvarcomp.errors import DataError, UnsupportedModelError
from pyvarcomp.exact.statistics import Model, Statistics
from pyvarcomp.exact.two_way import AnyStatistics, TwoWayStatistics, as_two_way
from pyvarcomp.exact.whitening import is_regular
from pyvarcomp.provers.general.likelihood import General
from pyvarcomp.provers.general.local import Local
from pyvarcomp.provers.one_ratio.doubles.prove import InDoubles, unless_too_coarse
from pyvarcomp.provers.one_ratio.in_arb import InArb
from pyvarcomp.provers.one_ratio.landscape import is_polynomial_dear
from pyvarcomp.provers.one_ratio.profile import Profile
from pyvarcomp.provers.one_ratio.prove import OneRatio
from pyvarcomp.provers.proof import (
    NEVER,
    QUICK_WORK,
    Covariances,
    Deadline,
    OutOfTimeError,
    Progress,
    Proof,
    unbounded,
)
from pyvarcomp.provers.strata.balanced import Balanced, as_balanced
from pyvarcomp.provers.two_way.prove import TwoWay

METHODS = ("auto", "polynomial", "balls", "cells")
# Beyond these, balls would take minutes where the cells' floats take seconds.
_MAX_COLUMNS, _MAX_POOLED_ENTRIES = 150, 10_000_000
_FEW_OPERATIONS = 2_000  # of one evaluation; up to here, Arb is as quick as doubles

Likelihood = OneRatio | TwoWay | Balanced | General


def has_one_ratio(statistics: AnyStatistics) -> bool:
    return [term.width for term in statistics.model.terms] == [1]


def reduced(statistics: Statistics, method: str) -> AnyStatistics:
    """A balanced two-way layout comes down to its sums of squares, unless cells are asked for."""
    return (method != "cells" and as_two_way(statistics)) or statistics


def likelihood_of(
    statistics: AnyStatistics, method: str, deadline: Deadline = NEVER
) -> Likelihood | None:
    """None if the fixed effects alone reproduce y, so that the criterion is −∞ everywhere."""
    if isinstance(statistics, TwoWayStatistics):
        return TwoWay(statistics)
    if _fixed_effects_span_response(statistics):
        return None
    if has_one_ratio(statistics) and method != "cells":
        return _of_one_ratio(statistics, method, deadline)
    if method in ("polynomial", "balls"):
        raise UnsupportedModelError(
            f'method="{method}" needs one scalar random term; use method="auto" for this model'
        )
    balanced = as_balanced(statistics, deadline) if method in ("auto", "strata") else None
    return balanced or General(statistics, deadline)


def _of_one_ratio(statistics: Statistics, method: str, deadline: Deadline) -> OneRatio | General:
    counts = Counter(filter(None, statistics.own(0).ravel().tolist())).values()
    width = len(statistics.data)

    def finer() -> OneRatio | General:
        is_affordable = width <= _MAX_COLUMNS and len(counts) * width**2 <= _MAX_POOLED_ENTRIES
        with suppress(OutOfTimeError):
            if is_affordable or method != "auto":
                return InArb(Profile(statistics, deadline.with_grace(QUICK_WORK)))
        return General(statistics, deadline)

    is_large = len(counts) * (width**2 + 10) + 3 * width**3 > _FEW_OPERATIONS
    if is_large and method != "polynomial" and is_polynomial_dear(counts, width):
        with suppress(OutOfTimeError), unless_too_coarse():
            return InDoubles(statistics, deadline.with_grace(QUICK_WORK), finer)
    return finer()


def prove(
    model: Model,
    likelihood: Likelihood | None,
    method: str,
    deadline: Deadline,
    starts: Sequence[Covariances],
    progress: Progress,
) -> tuple[Likelihood | None, Proof]:
    if likelihood is None:
        cause = "the fixed effects reproduce the response exactly"
        return None, unbounded(model, "rank", cause, {})
    if isinstance(likelihood, TwoWay):
        return likelihood, likelihood.prove()
    if isinstance(likelihood, OneRatio):
        try:
            if proof := likelihood.prove(method, deadline):
                return likelihood, proof
        except OutOfTimeError:
            pass
        except KeyboardInterrupt:
            deadline = Deadline(0)
        # The cells list no critical points, but they bound the minimum in whatever time is left.
        likelihood = General(likelihood.profile.statistics, deadline)
    return likelihood, likelihood.prove(method, starts, progress)


def local_optimum(
    statistics: AnyStatistics, likelihood: Likelihood, start: Covariances, deadline: Deadline
) -> Local | None:
    """A proved neighbourhood that holds `start`, if a descent from there finds one."""
    if isinstance(statistics, TwoWayStatistics):
        return None
    general = likelihood if isinstance(likelihood, General) else General(statistics, deadline)
    return general.local_optimum(start, deadline)


def _fixed_effects_span_response(statistics: Statistics) -> bool:
    if is_regular(statistics.data):
        return False
    if not is_regular(statistics.data[:-1, :-1]):
        raise DataError("the fixed-effect columns are linearly dependent; drop the redundant ones")
    return True
