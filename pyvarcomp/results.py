"""The parts of a certificate, as Python values. Each mirrors a part of its JSON."""

import math
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any, NamedTuple


class Bounds(NamedTuple):
    """An enclosure, rounded outward."""

    lower: float
    upper: float

    @classmethod
    def _read(cls, record: dict[str, Any], missing_upper: float = math.inf) -> "Bounds":
        lower, upper = record["lower"], record["upper"]
        return cls(-math.inf if lower is None else lower, missing_upper if upper is None else upper)


@dataclass(frozen=True)
class Estimates:
    """A model's parameters under lme4's names."""

    residual_variance: float
    variances: dict[str, float]
    covariances: dict[str, float]
    fixed_effects: dict[str, float]
    standard_errors: dict[str, float]
    theta: tuple[float, ...]

    @property
    def ratios(self) -> dict[str, float]:
        """Each variance over the residual variance."""
        return {name: value / self.residual_variance for name, value in self.variances.items()}

    @property
    def ratio(self) -> float:
        """The variance ratio of a model that has only one."""
        if len(self.variances) != 1:
            raise AttributeError("this model has several variance ratios; use .ratios")
        return next(iter(self.ratios.values()))

    @classmethod
    def _read(cls, record: dict[str, Any]) -> "Estimates | None":
        if record["residual_variance"] is None:
            return None
        values = {field.name: record[field.name] for field in fields(cls)}
        values["theta"] = tuple(values["theta"])
        errors = values["standard_errors"].items()  # null where a program gave NaN
        values["standard_errors"] = {name: math.nan if e is None else e for name, e in errors}
        return cls(**values)


@dataclass(frozen=True)
class CriticalPoint:
    """A root of the criterion's slope in the variance ratio, or the boundary at ratio 0."""

    ratio: float
    interval: tuple[Fraction, Fraction]  # it holds this root and no other
    kind: str  # of the criterion: a "minimum" is a mode of the likelihood
    multiplicity: int  # 0 for a boundary where the slope is not 0
    criterion: Bounds
    is_global: bool

    @classmethod
    def _read(cls, record: dict[str, Any]) -> "CriticalPoint":
        low, high = map(Fraction, record["interval"])
        kind, criterion = (
            (record["kind"], record["multiplicity"]),
            Bounds._read(record["criterion"]),
        )
        return cls(record["ratio"], (low, high), *kind, criterion, record["is_global"])


@dataclass(frozen=True)
class FacePoint:
    """A two-way layout's stationary point, with the variances that are 0 held there."""

    ratios: tuple[float, ...]  # in the order of the terms
    kind: str  # "interior" or "face"
    criterion: Bounds
    is_global: bool

    @classmethod
    def _read(cls, record: dict[str, Any]) -> "FacePoint":
        criterion = Bounds._read(record["criterion"])
        return cls(tuple(record["ratios"]), record["kind"], criterion, record["is_global"])


@dataclass(frozen=True)
class JudgedFit:
    """How some program's estimates compare with the optimum."""

    verdict: str  # "global", "suboptimal" or "undecided"
    criterion: float | None  # our own evaluation at all the fit's estimates
    gap: float | None  # above the best point known; None if either is infinite
    tolerance: float
    diagnosis: str | None  # "another mode" or "stopped short": a guide, not part of the proof
    program: str
    estimates: Estimates | None  # the fit's own

    @classmethod
    def _read(cls, record: dict[str, Any]) -> "JudgedFit":
        names = [field.name for field in fields(cls)][:-1]
        return cls(**{name: record[name] for name in names}, estimates=Estimates._read(record))
