"""What every prover returns, and what every likelihood can evaluate."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from flint import arb, fmpq_mat, fmpz_mat

from pyvarcomp.exact.statistics import Model
from pyvarcomp.numerics.precision import precision, round_down, round_up

Covariances = Sequence[fmpq_mat]  # Γ: each term's covariance over the residual variance
Progress = Callable[[int, float], None]  # the cells so far, and the gap that is left


@dataclass(frozen=True)
class Proof:
    """Bounds on the global minimum of the criterion, and the evidence for them."""

    status: str
    method: str
    explanation: str
    lower: float = -math.inf
    upper: float = -math.inf
    optimum: Covariances | None = None
    evidence: dict[str, Any] = field(default_factory=dict)  # this and `findings` are plain JSON
    findings: dict[str, Any] = field(default_factory=dict)  # one method's own keys of `Result`
    radius: float | None = None  # of the neighbourhood around `optimum`
    # Every optimum's residual variance, and then each of its variances, lie within these.
    variance_bounds: Sequence[tuple[float, float]] | None = None


@dataclass(frozen=True)
class Evaluation:
    """The model at one Γ. The fixed effects and their variances are only for display."""

    criterion: arb
    residual: arb  # r²
    fixed_effects: Sequence[arb]
    fixed_variances: Sequence[arb]  # the diagonal of (X′V⁻¹X)⁻¹
    # Encloses (y − Xβ)′V⁻¹(y − Xβ) at any β, if that comes cheaply and sharply.
    squares_at: Callable[[Sequence[float]], arb | None] = lambda effects: None


class OutOfTimeError(Exception):
    """A prover gave up at its deadline."""


class Deadline:
    """A moment, and some *grace*: the work that may still be started after it.

    Work is counted in rough nanoseconds, not timed, so a small model's answer at the limit does
    not depend on the machine.
    """

    def __init__(self, seconds: float) -> None:
        self._end, self._grace = time.monotonic() + seconds, 0.0

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end

    def with_grace(self, work: float) -> "Deadline":
        later = copy.copy(self)
        later._grace = work
        return later

    def check(self, work: float = 0) -> None:
        """Call it before a step, with its work. A step that would end far too late is refused."""
        if self.passed:
            self._grace -= work
            if self._grace <= 0:
                raise OutOfTimeError
        elif work > self._grace + 2e9 * (1 + self._end - time.monotonic()):
            raise OutOfTimeError


NEVER = Deadline(math.inf)
QUICK_WORK = 3e8  # the grace of a step that small models should never go without


def criterion_constant(nu: int, log_weights: tuple[float, float] = (0.0, 0.0)) -> arb:
    """ν(1 + log(2π/ν)) − Σ log w: the part of the criterion that no parameter moves."""
    return nu * (1 + (2 * arb.pi() / nu).log()) - arb(log_weights[0]).union(log_weights[1])


def bounds(ball: arb) -> dict[str, float]:
    with precision(128):
        return {"lower": round_down(ball), "upper": round_up(ball)}


def is_closed(lower: float, upper: float) -> bool:
    """Are the bounds near enough for `proved`?"""
    with precision(128):
        return bool(arb(upper) - lower <= 1e-6)


def as_text(matrix: fmpq_mat | fmpz_mat) -> list[list[str]]:
    return [list(map(str, row)) for row in matrix.tolist()]


def vectors_as_text(vectors: Iterable[Mapping[int, Any]]) -> list[dict[str, list[Any]]]:
    return [{"columns": list(v), "values": list(map(str, v.values()))} for v in vectors]


def lowest(values: Sequence[arb]) -> list[int]:
    """The positions of the balls that no other ball is proved to lie below."""
    return [i for i, value in enumerate(values) if not any(other < value for other in values)]


def unbounded(model: Model, method: str, cause: str, evidence: dict[str, Any]) -> Proof:
    likelihood = "REML likelihood" if model.reml else "likelihood"
    explanation = (
        f"The {likelihood} has no upper bound, so no estimate exists: {cause}, and the residual "
        "variance can shrink to 0 without limit."
    )
    return Proof("unbounded", method, explanation, evidence=evidence)
