"""The verdict on a fit."""

from dataclasses import dataclass, field
from fractions import Fraction

from pyvarcomp.results.estimates import Estimates
from pyvarcomp.results.record import Record, added, inline

Matrix = tuple[tuple[Fraction, ...], ...]


@dataclass(frozen=True)
class JudgedPoint(Record):
    """The exact point that a verdict is about. None stands for the best value."""

    ratios: tuple[Matrix, ...] = field(repr=False)  # Γ, term by term
    residual_variance: float | None
    fixed_effects: tuple[float, ...] | None
    own_standard_errors: bool
    rounded_terms: tuple[str, ...] = added(())  # indefinite, within their printed digits


@dataclass(frozen=True)
class JudgedFit(Record):
    """How some program's estimates compare with the optimum."""

    verdict: str  # "global", "suboptimal" or "undecided"
    criterion: float | None  # our own evaluation at all the fit's estimates
    gap: float | None  # above the best point known; None if either is infinite
    tolerance: float
    diagnosis: str | None  # "another mode" or "stopped short": a guide, not part of the proof
    program: str
    is_profiled: bool = field(default=True, kw_only=True)
    estimates: Estimates | None = inline()  # the fit's own
    judged: JudgedPoint | None = added()
    effects_gap: float | None = added()  # what better fixed effects alone would gain
    start: tuple[float, ...] | None = added()  # the optimum, as the program takes a start
    departure: str | None = added()  # why a global fit is visibly elsewhere
    warnings: list[str] | None = added()  # the program's own
    impact: str | None = added()  # of a suboptimal fit: "negligible" or "material"
    is_local_optimum: bool | None = added()  # False only says that this is not proved
